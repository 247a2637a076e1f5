"""Every tuned number of the adaptive tester. They decide how soon it stops, and never whether it is right.

The error bounds hold for any values here. These were set on planted families of distributions, and `python -m
benchmarks.accuracy families` shows what a change does. The "planned sample" is the size of testing fold that an accept
is expected to need.
"""

import numpy as np

# The planned sample. Most of these are the constant factors of the terms named beside them.
TESTING_COLLISIONS = 0.56  # the testing fold: times sqrt(n log(1 / alpha)) / epsilon^2
LARGE_EPSILON = 3  # that term is multiplied by 1 + LARGE_EPSILON * epsilon^2
TESTING_CUTS = 0.2  # the testing fold: times sqrt(n k) / epsilon
TESTING_CONFIDENCE = 1.5  # the testing fold: times log(1 / alpha) / epsilon^2
TESTING_PIECES = 0.3  # the testing fold: times k / epsilon^2
FIRST_BOUND_PARTS = 6  # the first round's upper bound gets an alpha of about delta divided by this
LEARNING_FLAT = 0.02  # the learning fold: times sqrt(n) / epsilon^2
LEARNING_CUTS = 0.3  # the learning fold: times sqrt(n k) / epsilon
PILOT_MASSES, PILOT_BASE = 1.5, 4  # the pilot sample: times k / epsilon^2, and times 1 / epsilon^2
PILOT_CUTS = 8  # the pilot sample: times k / epsilon
PILOT_PIECES = 8  # the k that the pilot sample is sized for, where the true one is not known
TYPICAL_TOTAL = 1.15  # the draws of a typical run, as a multiple of the two planned folds
NEGLIGIBLE_MASS = 1 / 8  # times epsilon: this much of the thinnest mass adds nothing to the effective size

# The rounds.
PILOT_SHARE_FLAT, PILOT_SHARE_STEPS = 0.1, 0.4  # the pilot sample's largest share of all draws, for k = 1 and above
GROWTH = (1.3, 1.3, 1.3, 1.35, 1.6, 2.0)  # of the folds, after each undecided round that had its planned sample
LARGEST_GROWTH = 8  # of the testing fold in one round; early rounds grow by just this
LEARN_FIRST = 1.5  # if the learning fold must grow by more than this factor, it does so before anything is tested
LEARN_AGAIN = 1.1  # if it would grow by less than this factor, it does not, and the model is kept
LAST_ROUND = 1.15  # a round takes all the draws if they are at most this multiple of what it wants
NEARLY_PLANNED = 0.99  # a testing fold with this share of the planned sample counts as having it
# A sampler is hopeless if all its draws could not show even this distance. It then gives only so many, which serve
# the shape tests, the count of repeats, and a coarser resolution.
HOPELESS_DISTANCE, HOPELESS_DRAWS = 0.5, 2_000_000

# Giving up on an accept. Distances and masses are in units of epsilon.
CLEARLY_HIGH = 0.75  # an estimate of the distance above this will not come down to an accept
NOISE_SIGMAS = 2.2  # standard deviations that are taken off the chi-square estimate first
FIT_ERROR = 5  # each cut adds this, over the learning draws, to the chi-square of a true k-histogram
LARGE_LOWER_BOUND = 0.6  # a proved distance above this is rejected without waiting for more draws
LARGE_DIRECT_DISTANCE = 0.55  # a `Folds.direct_distance` above this confirms the chi-square
DIRECT_NOISE, DIRECT_FIT_NOISE = 2, 0.6  # standard deviations taken off it: for the testing fold, and for the fit
DENSE_ROWS = 20  # with this many rows for each value, later rounds can measure the distance directly
SMALL_DOMAIN = 2000  # up to this size, measuring the distance directly is cheap for a sampler too
LIGHT_HOLES = 0.7  # holes that lack less mass than this may still be accepted, so they are worth a wait
SPIKE_WAITS = ((0.4, 8), (0.7, 2.8))  # (mass, planned samples): lighter spikes are worth a wait up to that size
STANDS_OUT_SIGMAS, STANDS_OUT_COUNT = 6, 9  # a count above mean + SIGMAS * standard deviation + COUNT is no accident
ONE_SIDED_SIGMAS = 3  # the significance at which a departure counts as spikes alone, or as holes alone

# `select` in a single round, for a profile.
ONE_ROUND_LEARNING = 0.25  # the learning fold's share of the draws
HOPELESSLY_FEW = 0.1  # with less than this share of the planned sample, nothing is tested
K_GUESSES = 4  # values of k that are guessed before the search falls back on bisection

# The scores. The slack is the departure of a value's mean count at which its score is exact.
RIPPLE = 0.6  # times epsilon: the relative slack that every region keeps for slight departures
LEAST_SLACK, MOST_SLACK = 0.1, 3.0  # the range of relative slacks that are tried; the least is in units of epsilon
SLACKS_TRIED = 40
# The bound with plain scores is tried once this share of the mass lies on values that each expect more than this count.
CROWDED_MASS, CROWDED_COUNT = 0.05, 0.3
MOST_EXPECTED = 1e6  # above this expected count, the plain score is as good as a chi-square term
LARGEST_S = 2.0  # of the exponent s in Markov's inequality
# A value's likely counts reach this many standard deviations below and above its mean, and this many counts further up.
WINDOW_BELOW, WINDOW_ABOVE, WINDOW_EXTRA = 5.5, 7, 3.5
NEGLIGIBLE_TILT = 0.01  # by how much the plain score in each tail may change the slope of the score's mean

# The sieve.
SHARP_CUT = 4.0  # a cut gets a margin if the densities on its two sides differ by more than this ratio
MARGIN_DRAWS = 3  # a margin's least width, in draws of the denser side
MOST_MARGIN_GROWTH = 8  # the log of the ratio is added to that, up to this

# The bets.
WINDOW_TILTS = 4.0 * 2.0 ** (-np.arange(24) / 2)  # the changes in log-odds that are bet on
STEP_TILTS = np.array([0.125, 0.25, 0.5, 0.75, 1.0])  # the same around a learned cut, as shares of the learned change
LEVELS_PER_BET = 4  # the levels that one bet on scattered structure spans
STEP_PREFERENCE = 3  # a step is what is reported, unless the windows' log evidence is this many times its own

# The masses that are reported.
MASS_SIGMAS = 2.0  # an accepted histogram's masses are within this many standard errors of their pieces' shares
REFIT_SIGMAS = (0.0, 0.5, 1.0, MASS_SIGMAS)  # the refit takes the first of these that the upper bound allows

# After the verdict. `python -m benchmarks.accuracy fits hashes` shows these.
RETEST_GROWTH, RETEST_SHARE = 2.5, 0.8  # a second testing fold: times the first, and at most this share of the rows
MOST_RELEARNING = 10  # a second learning fold is at most this many times the first testing fold
CERTIFY_LEARNING_FLAT, CERTIFY_LEARNING_STEPS = 0.03, 0.25  # the learning fold's share, for k = 1 and above
CERTIFY_REACH = 1.3  # a width is tried if its planned sample is at most this multiple of the draws
FEWEST_BLOCKS, BLOCKS_PER_PIECE = 16, 4  # an accept on fewer blocks, in all or for each piece, would mean nothing
FEW_PIECES = 40  # for `select`: with more, the pieces still follow single teeth and spikes, and a wider block says more
FURTHEST_WIDTH = 2  # times the finest width: up to here, wider blocks are tried for the sake of fewer pieces
