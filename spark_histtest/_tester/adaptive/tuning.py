"""Every tuned number of the adaptive tester. They decide how soon it stops, and never whether it is right.

The error bounds hold for any values here; the numbers that they rest on are in `../shares.py`. These were set on the
families of benchmarks/families.py. `python -m benchmarks.accuracy families` shows what a change does.
"""

from typing import NamedTuple

import numpy as np

# The planned sample (forecast.py).


class _TestingCost(NamedTuple):
    collisions: float = 0.56  # times sqrt(n log(1 / alpha)) / epsilon^2
    large_epsilon: float = 3  # times epsilon^2: how much more that term needs when epsilon is large
    cuts: float = 0.2  # times sqrt(n k) / epsilon
    confidence: float = 1.5  # times log(1 / alpha) / epsilon^2
    pieces: float = 0.3  # times k / epsilon^2


TESTING = _TestingCost()
FIRST_BOUND_PARTS = 6  # the first upper bound gets about one part in this many of delta
LEARNING_FLAT = 0.02  # times sqrt(n) / epsilon^2
LEARNING_CUTS = 0.3  # times sqrt(n k) / epsilon
PILOT_MASSES, PILOT_BASE = 1.5, 4  # times k / epsilon^2, and 1 / epsilon^2
PILOT_CUTS = 8  # times k / epsilon
PILOT_PIECES = 8  # the k that the pilot is sized for, where the true one is not known
TYPICAL_TOTAL = 1.15  # times the planned sample
NEGLIGIBLE_MASS = 1 / 8  # of epsilon: so much of the thinnest mass adds nothing to the effective size

# The rounds (schedule.py).
PILOT_SHARE_FLAT, PILOT_SHARE_STEPS = 0.1, 0.4  # the most of all draws that the pilot takes, for k = 1 and above
GROWTH = (1.3, 1.3, 1.3, 1.35, 1.6, 2.0)  # from each round with a planned sample to the next
LARGEST_GROWTH = 8  # of the testing fold in one round; early rounds grow by just this
LEARN_FIRST = 1.5  # if the learning fold must grow by more than this, it does so before anything is tested
LEARN_AGAIN = 1.1  # if it would grow by less than this, the model stays
LAST_ROUND = 1.15  # a round takes all the draws if they are at most this multiple of what it wants
NEARLY_PLANNED = 0.99  # of the planned sample

# Giving up on an accept (stopping.py). Distances are in units of epsilon.
CLEARLY_HIGH = 0.75  # an estimate of the distance above this will not come down to an accept
CLEARLY_HIGH_LATE = 0.65  # the same, from this many planned samples on:
LATE = 3
NOISE_SIGMAS = 2.2  # taken off the chi-square estimate
FIT_ERROR, FAINT_SPIKES = 5, 0.5  # what each cut adds to the chi-square of a true k-histogram, in two ways
LARGE_LOWER_BOUND = 0.6
LARGE_SHORTFALL = 0.55
SHORTFALL_NOISE, SHORTFALL_FIT_NOISE = 2, 0.6  # standard deviations for the testing fold, and for the fit
EVERY_VALUE_SEEN = 4  # times (n + VALUES_A_PIECE k) / epsilon^2 draws: more would change nothing
VALUES_A_PIECE = 50
DENSE_ROWS = 20  # rows for each value, from which the distance itself can be measured
SMALL_DOMAIN = 2000  # up to this size, measuring the distance is cheap for a sampler too
LIGHT_HOLES = 0.7
SPIKE_WAITS = ((0.4, 8), (0.7, 2.8))  # spikes lighter than the first are worth the second, in planned samples
STANDS_OUT_SIGMAS, STANDS_OUT_COUNT = 6, 9  # above its mean, for a count to be no accident
ONE_SIDED_SIGMAS = 3

# One round for a profile (tester.py).
ONE_ROUND_LEARNING = 0.25  # of the draws
HOPELESSLY_FEW = 0.1  # of the planned sample
HOPELESS = 1.3  # times epsilon: with this bound for the learned histogram, no smaller k is tried
K_GUESSES = 4  # values of k that are tried

# The scores (scores.py).
RIPPLE = 0.6  # relative slack, in units of epsilon, that every region keeps for slight departures
LEAST_SLACK, MOST_SLACK, SLACKS_TRIED = 0.1, 3.0, 40  # relative; the least is in units of epsilon
FORGIVING_STRETCH = 2.5  # of the slack, in the second upper bound
CROWDED_COUNT, CROWDED_MASS = 0.3, 0.05  # the forgiving bounds are tried once this mass expects this count a value
MOST_EXPECTED = 1e6  # above this count the plain score is as good
LARGEST_S = 2.0
WINDOW_BELOW, WINDOW_ABOVE, WINDOW_EXTRA = 5.5, 7, 3.5  # the likely counts: standard deviations, and counts
NEGLIGIBLE_TILT = 0.01

# The sieve (sieve.py).
SHARP_CUT = 4.0  # the ratio of densities from which a cut gets a margin
MARGIN_DRAWS, MOST_MARGIN_GROWTH = 3, 8  # a margin's width in draws; it grows with the log of that ratio

# The bets (bets.py).
WINDOW_TILTS = 4.0 * 2.0 ** (-np.arange(24) / 2)  # in log-odds
STEP_TILTS = np.array([0.125, 0.25, 0.5, 0.75, 1.0])  # as shares of the learned step
LEVELS_A_BET = 4  # that one bet on scattered structure spans
STEP_PREFERENCE = 3  # a step is what is reported unless the windows' log evidence is this many times its own

# After the verdict (refit.py, certify.py). `python -m benchmarks.accuracy fits hashes` shows these.
RETEST_GROWTH, RETEST_SHARE = 2.5, 0.8  # a second testing fold: times the first, and at most this share of the rows
MOST_RELEARNING = 10  # times the first testing fold
CERTIFY_LEARNING_FLAT, CERTIFY_LEARNING_STEPS = 0.03, 0.25  # the learning fold's share, for k = 1 and above
CERTIFY_REACH = 1.3  # levels are tried if their planned sample is at most this multiple of the draws
FEWEST_BLOCKS, BLOCKS_A_PIECE = 16, 4  # an accept on fewer blocks would be empty
FIRST_LEVELS = 3
