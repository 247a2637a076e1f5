"""Making a profile, and its stored form."""
