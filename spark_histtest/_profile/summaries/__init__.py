"""What is kept of a column's sample, in a bounded size. A profile stores this, and `drift` and `monitor` work from it.

Start with `sketch.py`, which holds the values and their counts, and then `summary.py`, which gathers all the parts.
`fingerprints.py` keeps rare labels as short hashes. `patterns.py` counts the rows in classes that are fixed in advance:
those of numbers and times are in `digits.py`, and those of labels in `label_patterns.py`.
"""
