"""Results and profiles as plain text for a terminal. It is made from the records alone, without the data.

Start with `summary.py`, which prints one result. `drift.py` and `monitor.py` print all the results of `drift` and
of `monitor`, and `profiles.py` prints a profile. `common.py`, `brackets.py` and `sparklines.py` serve those. The HTML
reports of `pages/` take their sentences from here too.
"""
