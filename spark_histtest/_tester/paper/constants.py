"""Every constant of the paper's method. `python -m benchmarks.calibrate` measures them."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    """The paper's own are proof devices. These keep its growth rates, and make one run err at most 1/3."""

    intervals: int = 16  # B = intervals * k; the paper has 32
    divide: float = 4.0  # Approx-Divide takes divide * B * log(B) draws
    batches: float = 0.35  # T = batches * log n, made odd and at least 5
    batch_size: float = 1.3  # b = batch_size * (K / eps^2 + sqrt(K n) / eps)
    deviation: float = 0.7  # the sieve flags |phi - p| > deviation * sqrt(p eps^2 / K); the paper has 1/2
    ratio: float = 6.0  # ... or phi / p > ratio * max(1, eps sqrt(n / K)), as in the paper
    bad_mass: float = 1 / 8  # sieving stops once the bad intervals hold bad_mass * eps
    mass_draws: float = 200.0  # that mass is estimated from mass_draws / eps draws
    fit: float = 0.35  # the learned measure must be within fit * eps of a k-histogram
    identity: float = 5.0  # the identity test takes identity * sqrt(n) / eps^2 draws
    chi_square: float = 1.0  # ... and accepts if its estimate of chi-square is at most chi_square * eps^2

    def batch_count(self, n: int) -> int:
        return max(5, int(self.batches * math.log(n)) | 1)

    def batch_draws(self, n: int, intervals: int, epsilon: float) -> float:
        return self.batch_size * (intervals / epsilon**2 + math.sqrt(intervals * n) / epsilon)

    def identity_draws(self, n: int, epsilon: float) -> float:
        return self.identity * (math.sqrt(n) + 4) / epsilon**2


CALIBRATED = Constants()
