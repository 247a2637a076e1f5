"""Runs `test`, `select` or `compare` on a table: what to sample, which method decides, and what the result says.

Start with `scans.py`, the main loop, and `interface.py`, which is what it needs of an engine. Then follow one column:

1. `plan.py` makes a `subject.py` for each column and group, and a `job.py` that says how many rows it needs
   (`budget.py`). `baselines.py` reads what `compare` sets it against.
2. `single_values.py` summarises what buckets would hide, and `screening.py` says whether to try a small sample first.
3. `decide.py` runs a method on the job's sample, and then the analysis of `post_hoc.py`. `outside.py` and
   `missing_share.py` allow for the rows that no method samples.
4. `present.py` makes the result, with its sentences from `reason.py` and `notes.py`, and with `heavy_values.py`.

`of_sample.py` is a short way through the same steps for a profile, whose sample is in memory already.
"""
