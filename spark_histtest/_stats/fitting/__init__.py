"""Fits histograms to counts, and bounds the distance of the counts from every k-histogram. All runs on the driver.

`segment.py` merges finely cut counts into a few hundred steps, and `nearest.py` finds the k-histogram nearest to those.
`lower_bound.py` bounds the distance from below, and `search.py` finds the smallest k that a test accepts. `cells.py`
has the sizes that they work with, and `inside_buckets.py` deals with cuts that fall inside a bucket. `shares.py` sets
a histogram's masses to the shares of more rows, and `equi_depth.py` makes the finer histogram that gives quantiles.
"""
