"""The two engines that read a table's rows: `local/` in this process, and `spark/` on a cluster.

Each implements `Table` of `_tester/run/scans.py` for the histogram tester, `Table` of
`_table/table.py` for profiles and drift, and `TimedTable` of `_monitor/backfill.py` for monitoring.
Start with `choice.py`, which hands the data to the right engine. `nightly.py` does the same for `monitor`.
"""
