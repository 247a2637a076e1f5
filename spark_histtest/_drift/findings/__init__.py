"""Describes a drift in words and plots, once `bounds/` has measured it. Nothing here changes a verdict.

Start with `description.py`, which gathers a column's evidence and notes. It draws on `label_evidence.py` for new and
vanished labels, on `pattern_evidence.py` for digits and forms, and on `causes.py` for likely causes. `changes.py` words
a change in a share for all of them. `reasons.py` writes the sentence that explains the verdict, and `plots.py` bins
the samples for a chart. `double_load.py` notices a table that holds every row twice.
"""
