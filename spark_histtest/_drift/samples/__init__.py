"""From an engine's sample of rows to a summary of each column and group."""
