"""Results and profiles as plain text for a terminal. It is made from the records alone, without the data.

The HTML reports use the same sentences, so that the two never disagree.
"""
