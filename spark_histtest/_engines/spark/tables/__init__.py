"""The passes over a whole table, for `profile`, `drift` and `monitor`."""
