"""Column statistics: what a profile collects from every row of a table, and not from its sample alone.

Start with `collector.py`, which takes a column batch by batch. It feeds `extremes.py`, which finds the least and the
greatest value, and `hash_sample.py`, which samples the distinct values by the hash of `hashing.py`. From that sample,
`distinct.py` estimates the number of distinct values and of repeated rows.
"""
