"""The tester on a random sample of a table's files, with bounds that hold however the rows are laid out."""
