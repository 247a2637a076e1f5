"""Divide and learn: the steps that the counts support, by penalised likelihood.

Nothing here has to be right for a verdict to be sound. A poor fit only costs draws.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices
from spark_histtest._stats.steps import Steps

_LOOKBACK = 400  # cells that one piece may span in one pass of the dynamic programme
_PROBES = 24  # places tried at once when a cut is moved
_STEPS = np.append(0, np.linspace(-1, 1, _PROBES + 1))  # to those places, as shares of the reach
# Tuned on benchmarks/families.py; `python -m benchmarks.accuracy fits` shows the fits that they give.
_PENALTY = 1.5  # nats for a cut, beyond the Bayesian information criterion's
_PASSES = (0.6, 1.0, 1.0)  # of the penalty: the first pass keeps doubtful cuts until they have been moved


class _Cells:
    """Fine cells, with the log-likelihood of any run of them as one flat piece."""

    def __init__(self, counts: Steps) -> None:
        self.axis, self.starts = counts.axis, counts.starts
        self.ends = self.axis.ends(self.starts)
        self.below = np.append(0, np.cumsum(counts.mass))

    def score(self, first: Indices, stop: Indices) -> Floats:
        return _likelihood(self.below[stop] - self.below[first], self.width(first, stop))

    def width(self, first: Indices, stop: Indices) -> Floats:
        return self.axis.span(self.starts[first], self.ends[stop - 1])


def _likelihood(count: Floats, width: Floats) -> Floats:
    return count * np.log(np.maximum(count, 1e-9) / width)


def segment(counts: Steps, most: int) -> Steps:
    """At most `most` pieces, with their counts. A cut must gain about half of log(draws) nats."""
    cells = _Cells(counts)
    # A value drawn once is no sign of a spike, so it starts out joined to the gap before it.
    lone = (counts.mass == 1) & (cells.starts == cells.ends)
    lone[0] = False
    cuts = _merge(cells, np.append(np.flatnonzero(~lone), len(counts)), most)
    penalty = 0.5 * math.log(cells.below[-1] + 2) + _PENALTY
    for share in _PASSES:
        cuts = _move(cells, _prune(cells, cuts, share * penalty)) if len(cuts) > 2 else cuts
    return Steps(counts.axis, counts.starts[cuts[:-1]], np.diff(cells.below[cuts]))


def _merge(cells: _Cells, cuts: Indices, most: int) -> Indices:
    """Remove the cuts that matter least, never two neighbours in one round."""
    count, width = np.diff(cells.below[cuts]), cells.width(cuts[:-1], cuts[1:])
    parity = 0
    while (pieces := len(count)) > most:
        left, right = slice(parity, pieces - 1, 2), slice(parity + 1, pieces, 2)
        loss = _likelihood(count[left], width[left]) + _likelihood(count[right], width[right])
        loss -= _likelihood(count[left] + count[right], width[left] + width[right])
        drop = min(max(len(loss) - 2 * most, len(loss) // 3, 1), pieces - most)
        gone = parity + 1 + 2 * np.argpartition(loss, drop - 1)[:drop]
        count[gone - 1] += count[gone]
        width[gone - 1] += width[gone]
        kept = np.ones(pieces + 1, dtype=bool)
        kept[gone] = False
        cuts, count, width, parity = cuts[kept], count[kept[:-1]], width[kept[:-1]], 1 - parity
    return cuts


def _prune(cells: _Cells, cuts: Indices, penalty: float) -> Indices:
    """The subset of the cuts with the best penalised likelihood."""
    pieces = len(cuts) - 1
    back = min(pieces, _LOOKBACK)
    best, previous = np.zeros(pieces + 1), np.zeros(pieces + 1, dtype=int)
    for base in range(1, pieces + 1, _LOOKBACK):
        stops = np.arange(base, min(base + _LOOKBACK, pieces + 1))[:, None]
        firsts = np.maximum(stops - np.arange(1, back + 1), 0)
        for stop, first, score in zip(stops[:, 0], firsts, cells.score(cuts[firsts], cuts[stops]), strict=True):
            total = best[first] + score
            winner = total.argmax()
            best[stop], previous[stop] = total[winner] - penalty, first[winner]
    kept = [pieces]
    while kept[-1]:
        kept.append(previous[kept[-1]])
    return cuts[kept[::-1]]


def _move(cells: _Cells, cuts: Indices) -> Indices:
    """Move each cut to its best place between its neighbours, searching at ever finer steps around it."""
    cuts = cuts.copy()
    for parity in (1, 2):
        index = np.arange(parity, len(cuts) - 1, 2)
        if not len(index):
            continue
        left, right = cuts[index - 1, None], cuts[index + 1, None]
        reach = (right - left).astype(float)
        while True:
            tried = np.minimum(np.maximum(cuts[index, None] + np.rint(reach * _STEPS).astype(int), left + 1), right - 1)
            best = (cells.score(left, tried) + cells.score(tried, right)).argmax(axis=1)
            cuts[index] = tried[np.arange(len(index)), best]
            if reach.max() <= _PROBES / 2:
                break
            reach = np.maximum(reach / 4, _PROBES / 2)
    return cuts
