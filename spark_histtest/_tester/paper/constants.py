"""The constants of the paper's method, and the sample sizes that follow from them.

The paper leaves most constants as "sufficiently large", or sets them for ease of proof. `CALIBRATED` keeps its growth
rates, with constants at which one run errs with probability at most 1/3 in simulation.
`python -m benchmarks.calibrate` measures that.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

_FEWEST_BATCHES = 5  # for the median trick
_SMALL_DOMAIN_ALLOWANCE = 4  # added to sqrt(n), so that the identity test has enough draws on a small domain


@dataclass(frozen=True)
class Constants:
    """One setting of the constants. The comments use the paper's symbols, with eps for epsilon after mixing."""

    # Approx-Sub-Divide (Algorithm 6)
    intervals: int = 16  # B = intervals * k; the paper has 32
    divide: float = 4.0  # it takes divide * B * log(B + 1) draws in the intervals that it divides

    # Interval-Mass-Estimate (Algorithm 1)
    batches: float = 0.35  # T = batches * log n, made odd and at least 5; the paper has 6 log(n / delta)
    batch_size: float = 1.3  # b = batch_size * (K / eps^2 + sqrt(K n) / eps)

    # Learn-And-Sieve (Algorithm 3) flags an interval if either of these holds for some Q inside it:
    deviation: float = 0.7  # |phi(Q) - p_hat(Q)| > deviation * sqrt(p_hat(Q) eps^2 / K); the paper has 1/2
    ratio: float = 6.0  # phi(Q) / p_hat(Q) > ratio * max(1, eps sqrt(n / K)), as in the paper

    # Divide-And-Learn-And-Sieve (Algorithm 4)
    bad_mass: float = 1 / 8  # the loop ends once r <= bad_mass * eps, as in the paper
    mass_draws: float = 200.0  # r is estimated from l = mass_draws / eps draws
    fit: float = 0.35  # p_bar must be within a distance of fit * eps of a k-histogram

    # Tolerant-Identity-Test (Lemma 1)
    identity: float = 5.0  # it takes m = identity * (sqrt(n) + 4) / eps^2 draws
    chi_square: float = 1.0  # it accepts if its estimate of chi-square is at most chi_square * eps^2

    def batch_count(self, n: int) -> int:
        """T: the number of batches over which Interval-Mass-Estimate takes its median."""
        odd_count = int(self.batches * math.log(n)) | 1
        return max(_FEWEST_BATCHES, odd_count)

    def batch_draws(self, n: int, K: int, epsilon: float) -> float:
        """b: the mean size of each of those batches, for a partition into K intervals."""
        return self.batch_size * (K / epsilon**2 + math.sqrt(K * n) / epsilon)

    def divide_draws(self, B: int, mass: float) -> float:
        """The mean number of draws for Approx-Sub-Divide, if the intervals that it divides hold this mass."""
        return self.divide * B * math.log(B + 1) / mass

    def identity_draws(self, n: int, epsilon: float) -> float:
        """m: the mean number of draws for Tolerant-Identity-Test."""
        return self.identity * (math.sqrt(n) + _SMALL_DOMAIN_ALLOWANCE) / epsilon**2


CALIBRATED = Constants()
