"""Statistics on numbers alone, which know nothing of columns, files or Spark.

Most work on an `Axis`, whose values are numbered from 0, and on `Steps`, which are histograms over it.
"""
