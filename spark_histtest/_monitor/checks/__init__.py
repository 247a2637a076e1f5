"""The checks behind the results of `monitor`: one for each row count, and one for each column of each group.

Read `base.py` first, for what a `Check` is. `rows.py` and `columns.py` make the checks. `schema.py` and
`double_load.py` hold the rules for three faults that need no scores: a vanished column, a changed type and a double
load.
"""
