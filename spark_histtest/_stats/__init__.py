"""Statistics on numbers alone, which know nothing of columns, files or Spark. The tester and `drift` build on them.

Read `arrays.py` (names for array types) and `steps.py` (domains and histograms) first. `sampling/` draws samples and
counts them, and `fitting/` fits histograms to the counts. `margins.py` has confidence bounds for one sample, and
`two_samples.py` for the difference between two. `outliers.py` and `seeds.py` stand alone.
"""
