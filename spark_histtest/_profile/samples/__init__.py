"""Turns an engine's sample of a table's rows into a summary of each column and group.

A column is given its type and parsed, then summarised, and then completed with what is known of the whole table. Two
summaries whose tables differ in format or in type are made comparable.
"""
