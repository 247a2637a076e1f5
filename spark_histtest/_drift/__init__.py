"""The two-sample test behind `drift`: what is kept of a sample, and bounds on the share of rows that moved."""
