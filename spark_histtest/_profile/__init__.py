"""Profiles: bounded summaries of a table's columns, which `drift` and `monitor` compare."""
