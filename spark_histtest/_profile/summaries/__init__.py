"""What is kept of a column's sample, in a bounded size. A profile stores it; `drift` and `monitor` work from it."""
