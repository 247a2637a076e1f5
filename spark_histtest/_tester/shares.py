"""How `delta` is divided. The error bounds rest on one thing here: each set of shares adds up to at most 1.

tests/statistics/test_shares.py checks that. Within it, the division was chosen to keep samples small.
"""

import math

# Among the scans of a table. One that a larger scan may follow takes this share of what is left.
SCAN = 0.9

# Among the parts of one scan. The method's rounds come first, and the rest is the review of their verdict.
ROUNDS = 0.8
CDF = 0.07  # the gap between distribution functions
WITNESSES = 0.06  # divided evenly among the kinds of shape
SCREENING = 0.02  # on a few rows, which has all these parts in turn
REFIT, CERTIFIED = 0.02, 0.02  # the upper bound on a refitted histogram; those at coarser resolutions, evenly
SHARE_OF_ROWS = 0.01  # of the rows that were left out as far or, in a comparison, that are missing

# Among the rounds of one scan: each takes a share of what is unspent, and the last takes the rest.
PLANNED_ROUNDS = (0.33, 0.42, 0.45)  # the first, the second and each later round that has its planned sample
EARLY_ROUND = 0.02

# Among the three kinds of claim in a round.
UPPER_BOUND, BETS, LOWER_BOUND = 0.6, 0.3, 0.1

# Among the three upper bounds of which the least counts.
TUNED_BOUND, FORGIVING_BOUND = 0.9, 0.05  # one of the first, two of the second

# Among the bets.
ALL_LEVELS, FINEST_LEVEL = 0.45, 0.35  # on windows: spread evenly over the levels, and once more on pairs of values
LEARNED_STEPS = 0.2


def of_k(k: int, most: int | None) -> float:
    """Among the values of k, when every one up to `most` may be tried: the harmonic sum is below 1 + log(most)."""
    return 1.0 if most is None else 1 / (k * (1 + math.log(most)))
