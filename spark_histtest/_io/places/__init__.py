"""Finding the files that make up a table, with their partition values, on any file system."""
