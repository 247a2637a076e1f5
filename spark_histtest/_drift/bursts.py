"""Telling rows that come in bursts of one value, as an order's total does on its lines, from a change.

A burst lands in both folds, so single values seem to have come and gone. Rounding makes one side's values repeat more
than the other's. Bursts do that to both alike. Nothing here is a claim: it can only take a reject back.
"""

from __future__ import annotations

import statistics

import numpy as np

from spark_histtest._drift.sketch import Weighted
from spark_histtest._drift.summary import Side, Summary
from spark_histtest._types.arrays import Values

# Tuned with `python -m benchmarks.accuracy truths`, and on the flights and TPC-H's orders.
_STRETCHES, _STRETCH_VALUES = 32, 32  # these 1,024 values give a burst's size to about a tenth
_FEWEST_VALUES, _MANY_VALUES = 4, 128  # short of many, a few that changed their shares would look the same,
_MOSTLY_LONE = 0.3  # unless this share of each side's rows have values that the other side lacks
_HEAVY = 50  # rows: a value with more weighs only as much as one with these
_SMALLEST, _LARGEST = 1.5, 50  # rows in the burst of a typical row
_LARGEST_LONE = 25  # rows of a typical value that only one side has; more is a value of its own, and no burst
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


def burst_size(old: Side, new: Side) -> float | None:
    """The rows that come together, if both sides' values come and go in small bursts."""
    sizes = [_burst_size(day, new.folds.whole.exact) for day in old.days if day.stretches]
    found = [size for size in sizes if size is not None]
    return statistics.median(found) if 2 * len(found) >= len(sizes) > 0 else None


def _burst_size(old: Summary, new: Weighted) -> float | None:
    pairs = [pair for stretch in old.stretches if (pair := _counts_in(stretch, new))[1].any()]
    if 2 * len(pairs) < len(old.stretches):
        return None
    # Each stretch has its own ratio of the two sides, so a shift of the whole column adds nothing.
    ratio = np.concatenate([np.full(len(then), then.sum() / now.sum()) for then, now in pairs])
    then, now = (np.concatenate(side).astype(float) for side in zip(*pairs, strict=True))
    weight = np.minimum(_HEAVY / (then + now), 1)
    fewer, more = sorted([_extra_repeats(then, now * ratio, weight), _extra_repeats(now, then / ratio, weight)])
    if (
        len(then) < _MANY_VALUES
        and min(then[now == 0].sum() / then.sum(), now[then == 0].sum() / now.sum()) < _MOSTLY_LONE
    ):
        return None
    lone = np.concatenate([then[now == 0], now[then == 0]]).astype(int)
    is_small = more + 1 <= _LARGEST and (not len(lone) or np.median(np.repeat(lone, lone)) <= _LARGEST_LONE)
    return more + 1 if is_small and fewer + 1 >= _SMALLEST and more <= _UNEVEN * fewer else None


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
    """How many more rows share a row's value on its own side than the other side's counts make due."""
    return float((weight * own) @ (own - 1 - due) / (weight @ own))
