"""Reading one file as Arrow arrays, in each of the formats that Python can read.

Start with `detection.py`, which names a table's format, and `readers.py`, which has a `Reader` for each. `fields.py`
merges the schemas of several files. The typed formats are in `parquet.py` and `orc.py`, and `spark_written.py` has
what Spark adds to both. Text passes through `decoding.py` and `code_pages.py`, and then `json_lines.py` or the `csv_`
modules, of which `csv_cells.py` is the entry. `workbook.py` turns a spreadsheet into CSV.
"""
