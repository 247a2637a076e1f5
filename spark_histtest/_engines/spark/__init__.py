"""The Spark engine: it counts and samples rows in the JVM, and sends only small answers to the driver.

For the tester, read `for_tester.py`, `first_pass.py` and `scan.py`, and then `small_jobs.py` and `large_jobs.py`.
For `profile`, `drift` and `monitor`, read `for_drift.py` and then `tables/`. `sources/` turns a path or a table's name
into a DataFrame. All of them run Python on the executors through `streams.py`, and name columns as in `aliases.py`.

A *job* here is the tester's `Job`, which is one column of one group. One of Spark's own is called a *Spark job*.
"""
