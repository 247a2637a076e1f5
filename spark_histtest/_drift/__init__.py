"""The tasks `profile` and `drift`: has a table's distribution moved from a baseline, by how much, and where?

Start with `run.py`, which compares every column and group with the baseline that `baseline.py` gathers. `verdict.py`
makes one column's result. `samples/` parses a table's sampled rows into the `summaries/`, to which `statistics/` adds
what is counted on all the rows. `bounds/` bounds the distance between two summaries, and `findings/` describes it.
`profiles/` stores summaries, and reads them back.
"""
