"""The metrics of `monitor`: numbers that are computed from each period's profile, and returned as `Series`.

Read `column.py` first, for the `ColumnHistory` that most functions here take. `common.py` has the metrics that suit any
column. `labels.py` chooses the metrics of text, and `ordered.py` those of numbers, dates and times. They leave columns
that move with the calendar to `stamps.py` and `clocks.py`. `row_counts.py` has the number of rows.
"""
