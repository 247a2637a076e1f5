"""What a run returns, and how it is stored, printed and drawn. Nothing here reads a table or computes a verdict.

Read `model.py` first, for the fields of a result, and `profile_model.py` for those of a profile. `codec.py` writes both
as JSON and reads them back. `result.py` and `histogram.py` hold the public classes. `text/` makes what the terminal
shows, and `pages/` the HTML reports.
"""
