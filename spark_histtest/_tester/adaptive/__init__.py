"""The default tester, which draws ever larger samples until a confidence bound settles the question.

Start with `tester.py` (`test` and `select`) or `compare.py`. `schedule.py` sizes the rounds, from the estimates in
`forecast.py`. In each round, `model.py` and `sieve.py` learn a histogram from one fold, and `folds.py` tests it on the
other. An accept rests on `upper_bound.py`, with `scores.py` and `supremum.py`. A reject rests on `bets.py`, once
`stopping.py` has given up on an accept. `refit.py` and `certify.py` run after the verdict, and `tuning.py` has the
tuned numbers. docs/method.md says why the bounds hold.
"""
