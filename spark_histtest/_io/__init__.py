"""Reading tables by path, name or URL, and storing results. Used by the command line."""
