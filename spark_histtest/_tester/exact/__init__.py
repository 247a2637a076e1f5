"""The exact method: verdicts on the table from the count of every value, with a bracket that involves no chance.

The counts are summarised where the rows lie, so that the driver never holds one count for each value.
"""
