"""The checks behind the results of `monitor`: one for each row count, and one for each column of each group."""
