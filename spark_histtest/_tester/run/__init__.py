"""Runs `test`, `select` or `compare` on a table: what to sample, which method decides, and what the result says.

Start with `run`, the main loop. Each column of each group is a `Subject`, with a `Job` that says how many rows it
needs. `decide` runs a method on the job's sample, then the post-hoc analysis, and `present` makes the result.
"""
