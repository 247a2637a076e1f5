"""Reading tables from files and writing results to them, in pure Python. Both engines use this package.

Start with `request.py`, which holds what the user asked to have read. `places/` finds the files of that table, and
`formats/` reads each of them as Arrow arrays. `results_table.py` writes results as the rows of a Parquet table.
"""
