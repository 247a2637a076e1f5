"""Describing where a column departs from flatness, for any method."""
