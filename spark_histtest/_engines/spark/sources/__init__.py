"""Turning the command line's source, which is a path, a URL or a table's name, into a DataFrame.

Start with `read.py`, which chooses a reader. For files, `storage.py` and `hadoop.py` list them, `pruning.py` drops the
partitions that --where rules out, and `files.py` unites the rest. `parquet.py`, `texts.py` and `python_readers.py` read
the formats, and `catalog.py` reads a named table. `filters.py` applies --where to the result.
"""
