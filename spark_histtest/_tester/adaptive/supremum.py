"""The constant c of the upper bound: a supremum over every mean count mu, bounded from above with a proof.

Write U(r) for the sum of u(n) * Poisson(n; r) over a score table's window. Outside the window a score is at
least 0 and at least lam - n, so the exponent of which c is the supremum is at most

    log(1 + U(mu exp(-s/2)))                           with u(n) = exp(-s f(n)) - 1,           for mu >= lam,
    log(1 + U(mu exp(s/2))) + mu (2 sinh(s/2) - s)     with u(n) = exp(-s (f(n) - lam + n)) - 1,   for mu <= lam.

Poisson(n; r) rises up to r = n and then falls, so its least and greatest value on an interval of r are known.
They bound U on the interval. They also bound U'', which is the same sum over the second differences of u, and so
how far U can rise above its chord. Intervals are split until their bounds are near a value that is attained.
Stopping early would only make c larger.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices
from spark_histtest._tester.adaptive.scores import ScoreTable

TOLERANCE = 2e-3  # of s * slack: the search ends when its bound is this near the truth. Only tightness rests on it.
_ROUNDING = 1e-6  # of s * slack, added for floating point: the probabilities are good to about 1e-9
_MOST_ROUNDS = 12
_PARTS = np.linspace(0, 1, 4)  # an interval is split in three
_NEAR_PEAK = np.array([0, 0.7, 1, 1.4, 2.5])  # first edges, in slacks from lam: the scores touch at 1
_ONWARDS = np.linspace(0, 1, 5)[1:]


@dataclass(frozen=True, eq=False)
class _PoissonSums:
    """One function U a row. The window starts two counts early, where second differences are not yet 0."""

    counts: Floats
    log_factorial: Floats
    peak: Floats  # the greatest Poisson(n; r), over r
    terms: Floats  # u
    second_differences: Floats

    @classmethod
    def of(cls, table: ScoreTable, terms: Floats) -> _PoissonSums:
        """`terms` has two rows for each of the table's."""
        low = table.counts[:, :1]
        counts = np.hstack([low - 2, low - 1, table.counts])
        before = table.log_factorial[:, :1] - np.cumsum(np.log(np.maximum(low - np.arange(2), 1)), axis=1)
        log_factorial = np.where(counts < 0, np.inf, np.hstack([before[:, ::-1], table.log_factorial]))
        counts, log_factorial = np.tile(np.maximum(counts, 0), (2, 1)).astype(float), np.tile(log_factorial, (2, 1))
        peak = np.exp(counts * np.log(np.maximum(counts, 1)) - counts - log_factorial)
        padded = np.pad(terms, ((0, 0), (2, 2)))
        return cls(counts, log_factorial, peak, padded[:, :-2], np.diff(padded, 2))

    def poisson(self, row: Indices, rate: Floats) -> Floats:
        """Indexed by row, rate and count."""
        logs = np.log(np.maximum(rate, 1e-300))[:, :, None] * self.counts[row, None]
        logs -= rate[:, :, None]
        logs -= self.log_factorial[row, None]
        return np.exp(np.maximum(logs, -700, out=logs), out=logs)

    def on_intervals(self, row: Indices, edges: Floats) -> tuple[Floats, Floats]:
        """U at each edge, and an upper bound on U between each two neighbouring edges."""
        at_edges, counts = self.poisson(row, edges), self.counts[row, None]
        least, greatest = (end(at_edges[:, :-1], at_edges[:, 1:]) for end in (np.minimum, np.maximum))
        np.copyto(greatest, self.peak[row, None], where=(edges[:, :-1, None] < counts) & (counts < edges[:, 1:, None]))

        def most(terms: Floats) -> Floats:
            return _sums(greatest, np.maximum(terms, 0)) + _sums(least, np.minimum(terms, 0))

        values = _sums(at_edges, self.terms[row])
        bulge = np.maximum(most(-self.second_differences[row]), 0) * np.diff(edges) ** 2 / 2
        rise, higher = np.abs(np.diff(values)), np.maximum(values[:, :-1], values[:, 1:])
        over_chord = higher + np.maximum(bulge - rise, 0) ** 2 / (4 * np.maximum(bulge, 1e-300))
        return values, np.minimum(over_chord, most(self.terms[row]))


def _sums(probabilities: Floats, terms: Floats) -> Floats:
    return np.einsum("rmn,rn->rm", probabilities, terms)


def supremum(table: ScoreTable, s: float) -> Floats:
    """For each row of the table, a number that is at least c."""
    rows, lam = len(table.expected), table.expected[:, None]
    terms = np.expm1(-s * np.vstack([table.score, table.score - lam + table.counts]))
    sums = _PoissonSums.of(table, terms)
    tilt, slope = np.repeat([math.exp(-s / 2), math.exp(s / 2)], rows), np.repeat([0, 2 * math.sinh(s / 2) - s], rows)
    row, edges = np.arange(2 * rows), _first_edges(table, s)
    # Past the last edge every probability in the window falls.
    beyond = _sums(sums.poisson(row[:rows], edges[:rows, -1:] * tilt[0]), np.maximum(sums.terms[:rows], 0))
    proved, attained = np.log1p(beyond[:, 0]), np.zeros(rows)  # the exponent tends to 0 as mu grows
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        values, bounds = (
            np.log1p(np.maximum(each, -0.999999)) + slope[row, None] * edges[:, -each.shape[1] :]
            for each in sums.on_intervals(row, edges * tilt[row, None])
        )
        owner = row % rows
        np.maximum.at(attained, owner, values.max(axis=1))
        is_open = (bounds > (attained + TOLERANCE * s * table.slack)[owner, None]) & (rounds_left > 0)
        np.maximum.at(proved, owner, np.where(is_open, 0, bounds).max(axis=1))
        at, interval = np.nonzero(is_open)
        if not len(at):
            break
        row, edges = row[at], _split(edges[at, interval, None], edges[at, interval + 1, None])
    return proved + _ROUNDING * s * table.slack


def _first_edges(table: ScoreTable, s: float) -> Floats:
    """Values of mu: from lam to far past the window for each row, and then from 0 to lam for each."""
    lam, slack, top = table.expected[:, None], table.slack[:, None], table.counts[:, -1:]
    above, below = lam + slack * _NEAR_PEAK, np.maximum(lam - slack * _NEAR_PEAK, 0)
    far = np.maximum((top + 8 * np.sqrt(top) + 40) * math.exp(s / 2), 2 * above[:, -1:])
    upwards = np.hstack([above, above[:, -1:] * (far / above[:, -1:]) ** _ONWARDS])
    downwards = np.hstack([below, below[:, -1:] * (1 - _ONWARDS)])
    return np.vstack([upwards, downwards[:, ::-1]])


def _split(low: Floats, high: Floats) -> Floats:
    """Evenly; or by equal ratios, where the ends differ by a large one."""
    by_ratio = low * (high / np.maximum(low, 1e-100 * high + 1e-300)) ** _PARTS
    edges = np.where((low > 0) & (high > 4 * low), by_ratio, low + (high - low) * _PARTS)
    edges[:, :1], edges[:, -1:] = low, high
    return edges
