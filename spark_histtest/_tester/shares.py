"""How the error probability `delta` is divided among all the claims that a run of the tester makes.

Each constant is the share that one claim gets of the error probability one level above it. By the union bound, the run
errs with probability at most `delta` as long as each set of shares adds up to at most 1, which a test checks. Within
that limit, the shares were chosen to keep samples small.
"""

import math

# With `sample_files`: the sampled files take this share, and a reading of the whole table after them takes the rest.
SAMPLED_FILES = 0.5
# Within that share, either an accept is tried or a reject. Both need a bound on the share of rows that have a value.
VALUED_SHARE = 0.03  # and `compare` has its SHARE_OF_ROWS besides
FILE_MARGIN, SAMPLED_ROWS = 0.6, 0.36  # an accept: the margin for the files, and `compare` on their rows
SHAPES_OF_FILES = 0.42  # a reject: the shape tests' margins for the files get this, and so do those for the rows
ONE_SHARE_OF_FILES = 0.02  # and each of six more: files and rows, for one set and both ends of the share outside

# Among the scans of a table. A scan that a larger one may follow takes this share of what is left.
SCAN = 0.9

# Among the parts of one scan. The method's rounds get most; the screening and the post-hoc analysis share the rest.
ALL_ROUNDS = 0.8
CDF = 0.05  # the lower bound from the gap between distribution functions
ALL_COUNTS = 0.02  # the lower bound from the counts of all the sampled rows, on a small domain
WITNESSES = 0.06  # the shape tests; divided evenly among the kinds of shape
SCREENING = 0.02  # a whole test on a small sample, which divides its share in this same way
REFIT = 0.02  # the upper bound on a refitted histogram
CERTIFIED = 0.02  # the upper bounds at coarser resolutions; divided evenly among them
SHARE_OF_ROWS = 0.01  # the bounds on the share of rows that lie outside the domain or, for `compare`, are missing

# Among the rounds of one scan: each takes a share of what is unspent, and the last takes the rest.
PLANNED_ROUNDS = (0.33, 0.42, 0.45)  # the first, the second and each later round that has its planned sample
EARLY_ROUND = 0.02  # a round with a smaller sample than planned

# Among the three kinds of claim in a round.
UPPER_BOUND, BETS, LOWER_BOUND = 0.6, 0.3, 0.1

# Among the two upper bounds of a round, of which the lesser is reported.
TUNED_BOUND = 0.9  # the one that is tuned to epsilon
PLAIN_BOUND = 0.1  # the one with plain scores, which forgives large departures on few values

# Among the bets.
ALL_LEVELS = 0.45  # those on aligned windows; divided evenly among the levels
FINEST_LEVEL = 0.35  # an extra share for the windows of two values
LEARNED_STEPS = 0.2  # those around the learned cuts


def of_k(k: int, most: int | None) -> float:
    """The share of one k, when `select` may try every k up to `most`. With `most` None, k is the only one.

    The shares are in proportion to 1 / k, and the harmonic sum is at most 1 + log(most).
    """
    return 1.0 if most is None else 1 / (k * (1 + math.log(most)))
