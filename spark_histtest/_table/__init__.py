"""What an engine offers of a table: a selection of its columns, their groups and counts, and the limits."""
