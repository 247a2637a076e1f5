"""Telling rows that come in bursts of one value, as an order's total does on its lines, from a change.

A burst lands in both folds, so single values seem to have come and gone. Rounding makes one side's values repeat more
than the other's. Bursts do that to both alike. Nothing here is a claim: it can only take a reject back.
"""

from __future__ import annotations

import statistics
from collections.abc import Sequence

import numpy as np

from spark_histtest._drift.summaries.sketch import Weighted
from spark_histtest._stats.arrays import Values

# Tuned with `python -m benchmarks.accuracy truths`, and on the flights and TPC-H's orders.
_STRETCHES, _STRETCH_VALUES = 32, 32  # these 1,024 values give a burst's size to about a tenth
_FEWEST_VALUES, _MANY_VALUES = 4, 128  # short of many, a few that changed their shares would look the same,
_MOSTLY_LONE = 0.3  # unless this share of each side's rows have values that the other side lacks
_HEAVY = 50  # rows: a value with more weighs only as much as one with these
_SMALLEST, _LARGEST = 1.5, 50  # rows in the burst of a typical row
_SOME_LONE, _LARGEST_LONE = 0.05, 25  # where this share has such values, one with more rows is no burst, but a change
_UNEVEN = 4  # the most by which the two sides' extra repeats may differ, as a factor


def stretches_of(counted: Weighted) -> tuple[Weighted, ...]:
    """Runs of neighbouring values, spread evenly over the rows."""
    blocks = -(-len(counted.values) // _STRETCH_VALUES)
    if len(counted.values) < _FEWEST_VALUES:
        return ()
    chosen = np.arange(blocks)
    if blocks > _STRETCHES:
        ranks = (np.arange(_STRETCHES) + 0.5) / _STRETCHES * counted.total
        places = np.searchsorted(np.cumsum(counted.counts), ranks)
        chosen = np.unique(np.minimum(places // _STRETCH_VALUES, blocks - 1))
    return tuple(counted.subset(slice(at * _STRETCH_VALUES, (at + 1) * _STRETCH_VALUES)) for at in chosen.tolist())


def burst_size(olds: Sequence[Sequence[Weighted]], new: Weighted) -> float | None:
    """The rows that come together, if both sides' values come and go in small bursts. `olds` is by day."""
    sizes = [_burst_size(stretches, new) for stretches in olds if stretches]
    found = [size for size in sizes if size is not None]
    return statistics.median(found) if 2 * len(found) >= len(sizes) > 0 else None


def _burst_size(stretches: Sequence[Weighted], new: Weighted) -> float | None:
    pairs = [pair for stretch in stretches if (pair := _counts_in(stretch, new))[1].any()]
    if 2 * len(pairs) < len(stretches):
        return None
    then, now = (np.concatenate(side).astype(float) for side in zip(*pairs, strict=True))
    ratio = np.concatenate([np.full(len(old), old.sum() / own.sum()) for old, own in pairs])
    weight = np.minimum(_HEAVY / (then + now), 1)
    fewer, more = sorted([_extra_repeats(then, now * ratio, weight), _extra_repeats(now, then / ratio, weight)])
    if not (fewer + 1 >= _SMALLEST and more + 1 <= _LARGEST and more <= _UNEVEN * fewer):
        return None
    lone = then[now == 0], now[then == 0]
    lone_shares = lone[0].sum() / then.sum(), lone[1].sum() / now.sum()
    if len(then) < _MANY_VALUES and min(lone_shares) < _MOSTLY_LONE:
        return None
    sizes = np.concatenate(lone).astype(int)
    are_large = max(lone_shares) > _SOME_LONE and np.median(np.repeat(sizes, sizes)) > _LARGEST_LONE
    return None if are_large else more + 1


def _counts_in(stretch: Weighted, new: Weighted) -> tuple[Values, Values]:
    """The old and the new rows of each value that either side has there."""
    first, stop = (
        np.searchsorted(new.values, stretch.values[:1]),
        np.searchsorted(new.values, stretch.values[-1:], "right"),
    )
    inside = new.subset(slice(first[0], stop[0]))
    values = np.union1d(stretch.values, inside.values)
    return stretch.at(values), inside.at(values)


def _extra_repeats(own: Values, due: Values, weight: Values) -> float:
    """How many more rows share a row's value on its own side than the other side's counts make due.

    What a value gained together with its neighbours is a move of their range, and does not count.
    """
    neighbours = np.convolve(np.pad(own, 1, "reflect"), [0.5, 0, 0.5], "valid")
    return float(weight @ ((own - neighbours) * (own - due) - own) / (weight @ own))
