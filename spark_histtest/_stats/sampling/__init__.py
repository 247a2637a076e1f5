"""Samples, and the statistics that are computed on them, in the same way in this process and on Spark's executors.

A tester draws batches from a `Sample`, and asks it a `Query`. The draws come from a sampler function (`StreamSample`),
or from the rows that a scan of a table kept (`PoolSample`).
"""
