"""Finding the files that make up a table.

`storage.py` defines the interface to a file system, and `arrow_storage.py` implements it for remote ones. `paths.py`
resolves a path or a glob to data files, and `partitions.py` adds their partition values. `lakes.py` recognises Delta,
Hudi, Iceberg and Hive tables, whose files must not be read plainly. `delta.py` and `stream_log.py` read the logs that
say which files belong to a Delta table and to the output of a Spark stream.
"""
