"""What the values of a column mean: their type, their units, and the bucket that each falls into.

A column becomes an Arrow array, then its numeric form (`ColumnType`), and then offsets in a `Domain`. Nothing here
imports Spark, so both engines read a value in the same way.
"""
