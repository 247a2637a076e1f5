"""Change-point detection: merges finely cut counts into the few flat pieces that the data support.

The pieces are chosen by penalised likelihood. This is the "divide and learn" step of the adaptive tester. It first
merges neighbours greedily, and then alternates between dropping cuts and moving them. No verdict needs the result to be
right: a poor fit only costs draws.

Here `cuts` are indices of the fine cells at which pieces begin, followed by the number of cells.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, positions_of_smallest
from spark_histtest._stats.steps import Steps

_LOOKBACK = 400  # the most pieces that one pass of the dynamic programme can join into one
_PROBES = 24  # positions that are tried at once when a cut is moved
_PROBE_SHIFTS = np.append(0, np.linspace(-1, 1, _PROBES + 1))  # as shares of the search radius; ties stay in place
_ZOOM = 4  # the factor by which the search radius shrinks at each step
_TINY_COUNT = 1e-9  # keeps log(0) out of an empty piece's likelihood
# Tuned on benchmarks/families.py; `python -m benchmarks.accuracy fits` shows the fits that they give.
_EXTRA_PENALTY = 1.5  # nats for a cut, beyond the Bayesian information criterion's
_PENALTY_BY_PASS = (0.6, 1.0, 1.0)  # as factors: the first pass keeps doubtful cuts until they have been moved


class _Segments:
    """The fine cells, with prefix sums that give the log-likelihood of any run of them as one flat piece."""

    def __init__(self, counts: Steps) -> None:
        self.axis, self.starts = counts.axis, counts.starts
        self.ends = self.axis.ends(self.starts)
        self.draws_below = np.append(0, np.cumsum(counts.mass))

    def log_likelihood(self, first: Indices, stop: Indices) -> Floats:
        return _log_likelihood(self.draws_below[stop] - self.draws_below[first], self.width(first, stop))

    def width(self, first: Indices, stop: Indices) -> Floats:
        return self.axis.span(self.starts[first], self.ends[stop - 1])


def _log_likelihood(count: Floats, width: Floats) -> Floats:
    """The log-likelihood of flat pieces with these counts and widths, without the terms that no cut changes."""
    return count * np.log(np.maximum(count, _TINY_COUNT) / width)


def segment(counts: Steps, most: int) -> Steps:
    """The counts merged into at most `most` pieces. A cut is kept if it gains about log(draws) / 2 nats or more."""
    cells = _Segments(counts)
    # A value drawn once is no sign of a spike, so it starts out joined to the gap before it.
    is_single_draw = (counts.mass == 1) & (cells.starts == cells.ends)
    is_single_draw[0] = False
    cuts = np.append(np.flatnonzero(~is_single_draw), len(counts))
    cuts = _merge_greedily(cells, cuts, most)
    penalty = 0.5 * math.log(cells.draws_below[-1] + 2) + _EXTRA_PENALTY
    for factor in _PENALTY_BY_PASS:
        if len(cuts) > 2:
            cuts = _best_subset(cells, cuts, factor * penalty)
            cuts = _move_cuts(cells, cuts)
    return Steps(counts.axis, counts.starts[cuts[:-1]], np.diff(cells.draws_below[cuts]))


def _merge_greedily(cells: _Segments, cuts: Indices, most: int) -> Indices:
    """Remove the cuts that add least to the likelihood, until at most `most` pieces are left.

    Each pass pairs the pieces up, from an even or an odd one in turn, so it never removes two neighbouring cuts.
    """
    count = np.diff(cells.draws_below[cuts])
    width = cells.width(cuts[:-1], cuts[1:])
    parity = 0
    while len(count) > most:
        pieces = len(count)
        left, right = slice(parity, pieces - 1, 2), slice(parity + 1, pieces, 2)
        loss = _log_likelihood(count[left], width[left]) + _log_likelihood(count[right], width[right])
        loss -= _log_likelihood(count[left] + count[right], width[left] + width[right])
        # Merge all but 2 * most of the pairs, and at least a third of them, but no more than needed.
        merges = min(max(len(loss) - 2 * most, len(loss) // 3, 1), pieces - most)
        removed = parity + 1 + 2 * positions_of_smallest(loss, merges)
        count[removed - 1] += count[removed]
        width[removed - 1] += width[removed]
        is_kept = np.ones(pieces + 1, dtype=bool)
        is_kept[removed] = False
        cuts, count, width = cuts[is_kept], count[is_kept[:-1]], width[is_kept[:-1]]
        parity = 1 - parity
    return cuts


def _best_subset(cells: _Segments, cuts: Indices, penalty: float) -> Indices:
    """The subset of the cuts with the highest penalised likelihood, by dynamic programming (optimal partitioning)."""
    pieces = len(cuts) - 1
    lookback = min(pieces, _LOOKBACK)
    best = np.zeros(pieces + 1)  # the highest penalised likelihood of everything before each cut
    previous = np.zeros(pieces + 1, dtype=int)  # the cut before it, in that solution
    for chunk_start in range(1, pieces + 1, _LOOKBACK):  # likelihoods are computed for a chunk of cuts at a time
        stops = np.arange(chunk_start, min(chunk_start + _LOOKBACK, pieces + 1))[:, None]
        firsts = np.maximum(stops - np.arange(1, lookback + 1), 0)
        likelihoods = cells.log_likelihood(cuts[firsts], cuts[stops])
        for stop, first, of_last_piece in zip(stops[:, 0], firsts, likelihoods, strict=True):
            total = best[first] + of_last_piece
            winner = total.argmax()
            best[stop] = total[winner] - penalty
            previous[stop] = first[winner]
    kept = [pieces]
    while kept[-1]:
        kept.append(previous[kept[-1]])
    return cuts[kept[::-1]]


def _move_cuts(cells: _Segments, cuts: Indices) -> Indices:
    """Move each cut to its likeliest position between its neighbours, by a coarse-to-fine search around it."""
    cuts = cuts.copy()
    for parity in (1, 2):  # every other cut moves at once, while its neighbours stay
        moving = np.arange(parity, len(cuts) - 1, 2)
        if not len(moving):
            continue
        left, right = cuts[moving - 1, None], cuts[moving + 1, None]
        radius = (right - left).astype(float)
        while True:
            probes = cuts[moving, None] + np.rint(radius * _PROBE_SHIFTS).astype(int)
            probes = np.minimum(np.maximum(probes, left + 1), right - 1)
            best = (cells.log_likelihood(left, probes) + cells.log_likelihood(probes, right)).argmax(axis=1)
            cuts[moving] = probes[np.arange(len(moving)), best]
            if radius.max() <= _PROBES / 2:  # the probes were at most one cell apart
                break
            radius = np.maximum(radius / _ZOOM, _PROBES / 2)
    return cuts
