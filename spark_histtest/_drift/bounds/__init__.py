"""The two-sample test: bounds on the share of the rows that moved."""
