"""Type inference and parsing for text that holds numbers, dates or times, such as the columns of a CSV file.

A *spelling* is one format for a type, such as `decimal-comma` or `day-first`. Read the folder in this order:

1. `spellings` and `durations`: a regular expression and a parser for each spelling.
2. `parse`: the argument by which the user settles what the text leaves open.
3. `spelling_counts`: which spellings the cells of a column fit.
4. `inference`: the choice of one spelling and one type from those counts.
5. `reading`: the conversion of the text in that spelling.
6. `strays`: the lenient variant for `profile` and `drift`, where a few cells may fit no spelling.
"""
