"""The public functions: they check their arguments, and hand the data to an engine."""
