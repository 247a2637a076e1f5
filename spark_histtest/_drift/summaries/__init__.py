"""What is kept of a column's sample, in a bounded size."""
