"""Column statistics: what is collected from every row of a table, and not from its sample alone."""
