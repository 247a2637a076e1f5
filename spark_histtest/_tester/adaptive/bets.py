"""The adaptive tester's evidence for a reject: an e-value against every k-histogram, from testing by betting.

If the target is a k-histogram, the e-value exceeds 1 / alpha with probability at most alpha.

A range without a breakpoint splits its draws between its two parts binomially, in proportion to their widths. A bet
pays the likelihood ratio of a more lopsided split, so its expected payoff is 1. Among disjoint ranges, a k-histogram
has a breakpoint in at most k - 1, so the k - 1 best bets are dropped. The product of the other payoffs is an e-value.

The bets on windows are fixed in advance, so over the ranges without a breakpoint they form a martingale. By Ville's
inequality they may use the draws of both folds, and be checked any number of times.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Mask
from spark_histtest._stats.sampling.halves import Splits
from spark_histtest._stats.sampling.queries import Terms
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.findings.of_ranges import Step


@dataclass(frozen=True)
class BetOutcome:
    """The evidence against every k-histogram, and where it came from."""

    log_e: float  # minus the log of a p-value
    level: int | None  # the level of windows that gave most of it; None if the bets on the learned cuts did


class _Payoffs(NamedTuple):
    """The results of bets on some disjoint ranges. Ranges that had the same result are listed once."""

    logs: Floats  # the log payoffs, with a row for each size of bet and a column for each result
    times: Counts  # the number of ranges with each result

    def without_best(self, dropped: int) -> Floats:
        """For each size of bet, the log of the product of the payoffs, without the `dropped` largest winning ones."""
        if not dropped:
            return self.logs @ self.times
        best_first = np.argsort(-self.logs, axis=1, kind="stable")
        logs = np.take_along_axis(self.logs, best_first, axis=1)
        times = self.times[best_first]
        better_ranges = np.cumsum(times, axis=1) - times
        times_dropped = np.clip(dropped - better_ranges, 0, times) * (logs > 0)
        return (logs * (times - times_dropped)).sum(axis=1)


def _payoffs(left: Counts, right: Counts, share: Floats, tilt: Floats) -> Floats:
    """The log likelihood ratio of a split, if the log-odds of the left part are `tilt` higher than `share` gives."""
    return tilt * left - (left + right) * np.log1p(share * np.expm1(tilt))


def _window_payoffs(splits: Splits, level: int) -> _Payoffs:
    """The bets on the windows of one level. Each puts half of its stake on either half being the heavier."""
    at_level = splits.level == level
    left, right, share = splits.left[at_level], splits.right[at_level], splits.share[at_level]
    tilts = tuning.WINDOW_TILTS[:, None]
    on_left = _payoffs(left, right, share, tilts)
    on_right = _payoffs(left, right, share, -tilts)
    return _Payoffs(np.logaddexp(on_left, on_right) - math.log(2), splits.times[at_level])


def _log_mean(log_e: Floats) -> float:
    """The log of the mean of some e-values, which is an e-value too."""
    return float(np.logaddexp.reduce(log_e) - math.log(len(log_e)))


class Bets:
    """The bets of one round: on the aligned windows of every level, and around each cut that was learned.

    `splits` are of both folds, `learned` has the learning fold's counts, and `terms` are of the testing fold.
    """

    def __init__(self, splits: Splits, learned: Steps, terms: Terms, levels: int) -> None:
        self._windows = [_window_payoffs(splits, level) for level in range(levels)]
        self._steps = _StepBets(learned, terms)

    def against(self, k: int, share: float) -> BetOutcome:
        """The evidence against every k-histogram, which is valid over all rounds together. It falls as k grows.

        The windows have four fifths of the error probability. The cuts are learned anew for each round, so their bets
        have only this round's `share` of the rest.
        """
        if not self._windows:
            return BetOutcome(0.0, None)
        of_steps = _log_mean(self._steps.payoffs.without_best(k - 1)) + math.log(shares.LEARNED_STEPS * share)
        by_level = np.array([payoffs.without_best(k - 1) for payoffs in self._windows])
        of_windows = _mixture_over_levels(by_level)
        # A step says more to a reader than the windows around it, which have the advantage of more draws.
        is_step = of_steps > max(of_windows / tuning.STEP_PREFERENCE, 0)
        level = None if is_step else int(by_level.max(axis=1).argmax())
        return BetOutcome(max(of_steps, of_windows), level)

    def strongest_steps(self, most: int) -> list[Step]:
        """Findings for the learned cuts whose bets won most, the best first."""
        return self._steps.findings(most)


def _mixture_over_levels(by_level: Floats) -> float:
    """The log e-value of all the bets on windows, from the log e-value of each level (row) and size of bet (column)."""
    # Bets at successive levels may be multiplied. Scattered structure fades by a factor of sqrt(2) a level, which is
    # one column of the tilts.
    multi_level = by_level.copy()
    for depth in range(1, tuning.LEVELS_PER_BET):
        multi_level[:-depth, :-depth] += by_level[depth:, depth:]
    log_e = np.array([_log_mean(np.append(one, many)) for one, many in zip(by_level, multi_level, strict=True)])
    weights = np.full(len(by_level), shares.ALL_LEVELS / len(by_level))
    weights[0] += shares.FINEST_LEVEL
    return float(np.logaddexp.reduce(log_e + np.log(weights)))


class _StepBets:
    """Bets that the testing fold steps where the learning fold did.

    There is one range around each learned cut, from the middle of one piece to the middle of the next.
    """

    def __init__(self, learned: Steps, terms: Terms) -> None:
        axis = learned.axis
        halves = refine(axis.split(learned.starts, 2))
        right_half = np.searchsorted(halves, learned.starts[1:])  # of each cut's range, as an index into `halves`
        has_bet = _disjoint_ranges(right_half)
        right_half = right_half[has_bet]
        left_half = right_half - 1
        self.first, self.cut, self.last = halves[left_half], halves[right_half], axis.ends(halves)[right_half]

        counts, widths = terms.counts(halves), axis.widths(halves)
        self.left, self.right, self.all_draws = counts[left_half], counts[right_half], terms.total
        range_width = widths[left_half] + widths[right_half]
        self.left_share = widths[left_half] / range_width
        right_share = widths[right_half] / range_width

        log_density = np.log((learned.mass + 0.5) / axis.widths(learned.starts))  # half a draw, so that none is 0
        tilt = tuning.STEP_TILTS[:, None] * -np.diff(log_density)[has_bet]
        # This is `_payoffs`, in a form that stays accurate if the two widths are very unequal.
        log_normaliser = np.logaddexp(np.log(self.left_share) + tilt, np.log(right_share))
        logs = tilt * self.left - (self.left + self.right) * log_normaliser
        self.payoffs = _Payoffs(logs, np.ones(len(right_half), np.int64))

    def findings(self, most: int) -> list[Step]:
        """A finding for each of the `most` best bets, if it won."""
        best_payoff = self.payoffs.logs.max(axis=0)
        steps = []
        for i in np.argsort(-best_payoff, kind="stable")[:most]:
            if best_payoff[i] > 0:
                first, cut, last = int(self.first[i]), int(self.cut[i]), int(self.last[i])
                draws = int(self.left[i] + self.right[i])
                shorter_side = min(cut - first, last - cut + 1)
                observed, expected = self.left[i] / draws, self.left_share[i]
                steps.append(Step(first, last, shorter_side, observed, expected, draws, cut, all_draws=self.all_draws))
        return steps


def _disjoint_ranges(right_half: Indices) -> Mask:
    """Which cuts get a bet, so that no two ranges overlap.

    A piece of one value cannot be halved. It goes whole to the range on its left, and the cut on its right has no bet.
    """
    has_bet = np.ones(len(right_half), dtype=bool)
    for i in np.flatnonzero(np.diff(right_half) == 1) + 1:
        has_bet[i] = not has_bet[i - 1]
    return has_bet
