"""From a path, a URL or a table's name to a DataFrame."""
