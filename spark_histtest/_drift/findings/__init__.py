"""What moved where, in words."""
