"""Findings: the facts that a rejected column's result lists as its `evidence`, such as a spike or a stuck bit.

A finding describes a fault so that a person can check it. It plays no part in the verdict.
Read `finding.py` first, for the base class. `of_ranges.py`, `of_patterns.py` and `of_rows.py` have one subclass for
each kind of fault, with its sentence. `conditions.py` writes the SQL that selects a finding's rows, and `explain.py`
makes findings from the counts of a sample.
"""
