"""Evidence that holds against every k-histogram.

A range without a breakpoint splits its draws between its two parts binomially, in proportion to their
widths. A bet on a lopsided split therefore has expected payoff 1. Among disjoint ranges, a k-histogram
explains the k - 1 best bets at most; the product of the others is an e-value, and exceeds 1/alpha with
probability at most alpha.

The bets on windows are fixed in advance, so over the ranges without a breakpoint they form a martingale.
By Ville's inequality they may use every draw, and be looked at any number of times.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats
from spark_histtest._stats.sampling.halves import Splits
from spark_histtest._stats.sampling.queries import Terms
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.findings.of_ranges import Step


@dataclass(frozen=True)
class BetOutcome:
    log_e: float
    level: int | None  # where the windows gave most of it; None if the learned steps did


def _payoffs(left: Counts, right: Counts, share: Floats, tilt: Floats) -> Floats:
    """The log likelihood ratio of a split with its log-odds moved by `tilt`."""
    return tilt * left - (left + right) * np.log1p(share * np.expm1(tilt))


def _unexplained(payoffs: Floats, times: Counts, explained: int) -> Floats:
    """Per row, the sum of the log payoffs without the `explained` largest positive ones."""
    if not explained:
        return payoffs @ times
    order = np.argsort(-payoffs, axis=1)
    payoffs, times = np.take_along_axis(payoffs, order, axis=1), times[order]
    struck = np.clip(explained - (np.cumsum(times, axis=1) - times), 0, times) * (payoffs > 0)
    return (payoffs * (times - struck)).sum(axis=1)


def _mean(log_e: Floats) -> float:
    return float(np.logaddexp.reduce(log_e) - math.log(len(log_e)))


class Bets:
    """Bets on the aligned windows of every scale, and on the steps that the learning fold showed."""

    def __init__(self, splits: Splits, learned: Steps, terms: Terms, levels: int) -> None:
        self._windows = []
        for level in range(levels):
            at = splits.level == level
            ways = (
                _payoffs(splits.left[at], splits.right[at], splits.share[at], sign * tuning.WINDOW_TILTS[:, None])
                for sign in (1, -1)
            )
            self._windows.append((np.logaddexp(*ways) - math.log(2), splits.times[at]))
        self._steps = _StepBets(learned, terms)

    def against(self, k: int, share: float) -> BetOutcome:
        """Minus the log of a p-value that holds over all rounds. It falls as k grows.

        The windows have four fifths of the error probability. The steps are learned anew for each round,
        and have this round's `share` of the rest.
        """
        steps = _mean(_unexplained(self._steps.payoffs, np.ones(self._steps.payoffs.shape[1], np.int64), k - 1))
        if not self._windows:
            return BetOutcome(0.0, None)
        single = np.array([_unexplained(payoffs, times, k - 1) for payoffs, times in self._windows])
        # Bets at successive levels multiply. Scattered structure fades by a factor sqrt(2) a level.
        deep = single.copy()
        for depth in range(1, tuning.LEVELS_A_BET):
            deep[:-depth, :-depth] += single[depth:, depth:]
        weights = np.full(len(single), shares.ALL_LEVELS / len(single))
        weights[0] += shares.FINEST_LEVEL
        levels = np.array([_mean(np.append(*both)) for both in zip(single, deep, strict=True)]) + np.log(weights)
        steps, windows = steps + math.log(shares.LEARNED_STEPS * share), float(np.logaddexp.reduce(levels))
        # A step says more to a reader than the windows around it, which have seen more draws.
        level = None if steps > max(windows / tuning.STEP_PREFERENCE, 0) else int(single.max(axis=1).argmax())
        return BetOutcome(max(steps, windows), level)

    def strongest_steps(self, most: int) -> list[Step]:
        return self._steps.findings(most)


class _StepBets:
    """One range around each learned cut, from the middle of one piece to the middle of the next."""

    def __init__(self, learned: Steps, terms: Terms) -> None:
        axis = learned.axis
        # A piece of one value goes whole to the range on its left; its right cut makes no bet.
        halves = refine(axis.split(learned.starts, 2))
        cut = np.searchsorted(halves, learned.starts[1:])
        free = np.ones(len(cut), dtype=bool)
        for i in np.flatnonzero(np.diff(cut) == 1) + 1:
            free[i] = not free[i - 1]
        cut, counts, widths = cut[free], terms.counts(halves), axis.widths(halves)
        self.first, self.split, self.last = halves[cut - 1], halves[cut], axis.ends(halves)[cut]
        self.left, self.right = counts[cut - 1], counts[cut]
        both = widths[cut - 1] + widths[cut]
        self.share = widths[cut - 1] / both
        rate = np.log((learned.mass + 0.5) / axis.widths(learned.starts))  # half a draw, so that none is 0
        tilt = tuning.STEP_TILTS[:, None] * -np.diff(rate)[free]
        scale = np.logaddexp(np.log(self.share) + tilt, np.log(widths[cut] / both))
        self.payoffs = tilt * self.left - (self.left + self.right) * scale

    def findings(self, most: int) -> list[Step]:
        found = []
        for i in np.argsort(-self.payoffs.max(axis=0), kind="stable")[:most]:
            if self.payoffs[:, i].max() > 0:
                first, split, last = int(self.first[i]), int(self.split[i]), int(self.last[i])
                draws = int(self.left[i] + self.right[i])
                scale = min(split - first, last - split + 1)
                found.append(Step(first, last, scale, self.left[i] / draws, self.share[i], draws, split))
        return found
