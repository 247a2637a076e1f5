"""Answers whether a column is a k-histogram, for the commands `test`, `select` and `compare`.

There are three methods, and each returns an `Outcome` (`outcome.py`): `paper/` is the published algorithm, `adaptive/`
is the default, and `exact/` counts every row. `run/` plans the sample, calls a method, and builds the result; start
there to follow a whole run. After a reject, `shapes/` finds and sizes the fault, and `findings/` describes it.
`shares.py` divides the error probability among all these, and `baseline.py` holds what `compare` compares with.
"""
