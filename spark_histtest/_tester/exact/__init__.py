"""The exact method: verdicts on the table from the count of every value, with a bracket that involves no chance.

Read `tester.py` first, for the verdicts. `counts.py` computes the distances that they rest on, and `queries.py`
summarises the counts where the rows lie, so that the driver never holds one count for each value.
"""
