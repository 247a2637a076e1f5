"""Findings: the facts that a rejected column's result lists as its `evidence`, such as a spike or a stuck bit.

A finding describes a fault so that a person can check it. It plays no part in the verdict. Each kind of fault is a
subclass of `Finding`, with its sentence and the SQL that selects its rows.
"""
