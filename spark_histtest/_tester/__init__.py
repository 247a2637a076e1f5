"""`test`, `select` and `compare`: the paper's tester, its adaptive form, and exact counts."""
