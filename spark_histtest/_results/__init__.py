"""What a run returns, and how it is stored, printed and drawn. Nothing here reads a table or computes a verdict.

A result is a `Record` and a profile a `ProfileRecord`. Their JSON, their text and their reports are made from those
alone, so a stored one shows just as a new one does.
"""
