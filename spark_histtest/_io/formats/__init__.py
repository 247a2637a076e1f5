"""What a file holds: a reader for each format."""
