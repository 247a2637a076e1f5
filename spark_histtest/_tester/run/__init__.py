"""Runs `test`, `select` or `compare` on a table: what to sample, which method decides, and what the result says.

Start with `scans.py`, the main loop, and `interface.py`, which is what it needs of an engine. Then follow one column:

1. `plan.py` makes a `subject.py` for each column and group, and a `job.py` that says how many rows it needs
   (`budget.py`). `baselines.py` reads what `compare` sets it against.
2. `screening.py` says whether a small sample should be tried first.
3. `decide.py` runs a method on the job's sample, and then the analysis of `post_hoc.py` and `excluded_rows.py`.
4. `present.py` makes the result, with its sentences from `reason.py` and `notes.py`.

`of_sample.py` is a short way through the same steps for a profile, whose sample is in memory already.
"""
