"""Findings: the facts that a rejected column's result lists as its `evidence`, such as a spike or a stuck bit.

A finding describes a fault so that a person can check it. It plays no part in the verdict.
Read `finding.py` first, for the base class. `of_ranges.py` and `of_patterns.py` have one subclass for each kind of
fault, with its sentence. `explain.py` makes findings from the counts of a sample.
"""
