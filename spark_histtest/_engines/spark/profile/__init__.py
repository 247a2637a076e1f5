"""The Spark passes over all columns of a table, for `profile`, `drift` and `monitor`. `../for_drift.py` runs them.

Read `columns.py`, and then the passes in their order: `counts.py` counts the rows, `pilot.py` summarises the sample on
the executors, `statistics.py` scans text and keys, and `fetching.py` brings the sample to the driver. Before all these,
`periods.py` selects the rows of the periods that `monitor` needs.
"""
