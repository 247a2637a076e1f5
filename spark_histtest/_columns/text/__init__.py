"""Type inference and parsing for text that holds numbers, dates or times, such as the columns of a CSV file.

A *spelling* is one format for a type, such as `decimal-comma` or `day-first`. The cells that fit each spelling are
counted (`SpellingCounts`), one spelling is chosen from those counts (`choose_reading`), and a `Reading` then converts
the text.
"""
