"""The local engine, which reads a table as Arrow batches in this process and starts no JVM.

Start with `source.py`, which defines a `Source` of batches and implements it for tables in memory; `file_source.py`
does so for files. A source is offered to the histogram tester by `for_tester.py`, to profiles and drift by
`for_drift.py`, and to monitoring by `periods.py`. `groups.py`, `reservoir.py` and `statistics.py` serve those.
`sampler.py` stands apart: it runs the tester on a function that draws values, in place of a table.
"""
