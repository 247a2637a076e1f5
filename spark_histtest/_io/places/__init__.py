"""Where files are: file systems, globs, partition folders and lake tables."""
