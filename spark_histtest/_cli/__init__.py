"""The `histtest` command line."""
