"""Fits histograms to counts, and bounds the distance of the counts from every k-histogram. All runs on the driver.

Finely cut counts are first merged into a few hundred steps (`segment`), so that the dynamic programmes that follow take
a time that does not grow with the domain.
"""
