"""The Spark passes over all the columns of a table, for `profile`, `drift` and `monitor`."""
