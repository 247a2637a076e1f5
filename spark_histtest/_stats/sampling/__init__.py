"""Samples, and the statistics that are computed on them, in the same way in this process and on Spark's executors.

Start with `sample.py`: a tester draws batches from a `Sample`, and asks it a `Query`. Every query takes a `Tally`
(`tally.py`); the queries are in `queries.py`, `halves.py`, `dispersion.py` and `subsample.py`. There are two kinds of
sample. `stream.py` calls a sampler function. `pool.py` draws from the rows that a scan of a table kept (`thinning.py`),
which are stored in blocks (`block.py`).
"""
