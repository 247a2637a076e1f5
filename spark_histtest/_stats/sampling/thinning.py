"""Bernoulli sampling, and the seeds of the package's random choices.

A sample of an implausible size gives away a table that changed between two reads.
"""

from __future__ import annotations

import hashlib
import math

import numpy as np

from spark_histtest._stats.arrays import Counts, Indices, Offsets

_SPARSE_RATE = 0.3  # below it, drawing the gaps between kept rows is quicker than a draw for each row
_SPARE_GAPS_FACTOR, _SPARE_GAPS = 1.1, 16  # more gaps are drawn than expected, so one round nearly always suffices
# Chance alone practically never takes a binomial count further from its mean. The rows allow for small counts.
_PLAUSIBLE_SIGMAS, _PLAUSIBLE_ROWS = 8, 10


def thin(
    values: Offsets, weights: Counts | None, rate: float, rng: np.random.Generator
) -> tuple[Offsets, Counts | None]:
    """The values and weights that are left if each row is kept with probability `rate`.

    A value with a weight stands for that many rows, so its weight is thinned instead, and may become 0.
    """
    if rate >= 1:
        return values, weights
    if weights is None:
        return values[kept_rows(len(values), rate, rng)], None
    return values, rng.binomial(weights, rate)


def kept_rows(rows: int, rate: float, rng: np.random.Generator) -> Indices:
    """The sorted indices of a sample that keeps each of `rows` rows with probability `rate`."""
    if rate > _SPARSE_RATE:
        return np.flatnonzero(rng.random(rows) < rate)
    # The gaps between kept rows are geometric: exponential variables, rounded up.
    gaps_at_once = int(_SPARE_GAPS_FACTOR * rate * rows) + _SPARE_GAPS
    kept = np.full(1, -1, np.intp)  # the first gap is counted from just before row 0
    while kept[-1] < rows:
        waits = rng.standard_exponential(gaps_at_once) / -math.log1p(-rate)
        gaps = np.minimum(waits, rows).astype(np.intp) + 1
        kept = np.append(kept, kept[-1] + np.cumsum(gaps))
    return kept[1 : np.searchsorted(kept, rows)]


def is_plausible_sample(kept: int, rows: int, rate: float) -> bool:
    """Whether keeping each of `rows` rows with probability `rate` could well have kept `kept` of them."""
    deviation = math.sqrt(rate * (1 - rate) * rows)
    return abs(kept - rate * rows) <= _PLAUSIBLE_SIGMAS * deviation + (_PLAUSIBLE_ROWS if rate < 1 else 0)


def seed_for(purpose: str, seed: int) -> int:
    """A seed that has nothing in common with the user's own, nor with that of another purpose.

    Users make data from small seeds too. Numbers drawn row by row from the same seed would repeat that data, and a row
    would be chosen by its value. Adding a constant to the seed would not help: Spark's `rand` adds each partition's
    number to it, and numpy treats [seed, 0] as the seed itself.
    """
    digest = hashlib.sha256(f"spark-histtest {purpose} {seed}".encode()).digest()
    return int.from_bytes(digest[:7], "big")  # within a Java long, with room for the partition's number
