"""Turning the command line's source, which is a path, a URL or a table's name, into a DataFrame."""
