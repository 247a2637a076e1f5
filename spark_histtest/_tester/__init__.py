"""Answers whether a column is a k-histogram, for the commands `test`, `select` and `compare`.

There are three methods: the paper's algorithm, an adaptive one that is the default, and an exact one that counts every
row. Each returns an `Outcome`. After a reject, the shape tests find and size the fault, and findings describe it.
"""
