"""The two-sample test behind `drift`: confidence bounds on the total variation distance between two sources.

Start with `bracket.py`, which divides the error probability among the bounds and combines them. The lower bounds are in
`witnesses.py`, and the upper bounds in `upper_bounds.py` and `closeness.py`. Several of them group the values into the
cells of `cells.py`. `bursts.py` estimates the design effect of rows that are not independent. `scores.py` computes the
customary drift scores, such as the PSI, on which no verdict rests.
"""
