"""What the values of a column mean: their type, their units, and the bucket that each falls into.

Both engines use this folder. It works on Arrow arrays and never imports Spark. Read it in this order:

1. `units` and `column_type`: what a key is, and what is known of a column's type.
2. `arrays`, `objects`, `identifiers`, `text/`, `missing` and `converter`: from the user's data to the numeric form.
3. `statistics`: the row counts and the range of a column.
4. `bulk`, `grid`, `bucketing` and `domain_choice`: how a `domain` is chosen from those statistics.
5. `mapping`: from the numeric form to bucket numbers (offsets).

`names`, `selection`, `group_names` and `spans` identify columns, groups and periods.
"""
