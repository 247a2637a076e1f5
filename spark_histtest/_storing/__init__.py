"""Keeping results: in files, and in a results table."""
