"""Estimates the design effect of rows that come in bursts of one value, as an order's total does on its lines.

The design effect is the number of rows that are worth one independent draw: 1 without bursts, and about the size of a
typical row's burst with them. There are two kinds of evidence.

- **Runs.** The rows of a burst are written together, so neighbours are equal more often than chance makes them.
- **Counts.** In any order of the rows, a value's count differs between the sides by more than Poisson noise.

Values that were really replaced, such as a list of codes, make such counts too. So where the counts are the only
evidence, and look like those of a list, bursts are possible but not *likely*. The estimate carries no error
probability, and is used only to take a reject back.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._profile.summaries.fingerprints import FULL_BITS
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._profile.summaries.summary import EqualRuns, Side, fingerprints_in, stretches_of
from spark_histtest._stats.arrays import Floats

# All tuned with `python -m benchmarks.accuracy bursts truths`, and on the flights and TPC-H's orders.
_SIGMAS = 3  # an excess within this many standard errors of 0 is noise
_LARGEST_BURST = 300  # rows: a value or a run with more is no burst, and is left out

# The evidence of runs.
_FEWEST_RUNS = 8  # fewer runs are just the parts that the table was put together from
_LARGEST_MEAN_BURST = 50  # rows: runs that average more are partitions, or parts that were sorted
_SORTED = 0.9  # a column is sorted, and its runs say nothing, if this share of its changes go in one direction

_FEWEST_VALUES = 128  # among fewer, a few values that changed their shares would look like bursts
# Fewer values will do if each side has this many that the other lacks, and they hold this share of its rows.
_FEWEST_UNSHARED, _UNSHARED_ROWS = 8, 0.3
# Bursts make values repeat on both sides, while values that were rounded repeat on one. So the estimate is capped at
# this multiple of the smaller side's.
_MOST_ASYMMETRY = 4

# Telling bursts from a list of values.
_LARGE_BURST = 40  # rows: if it would take larger bursts, even fractional values may be a list, such as one of prices
_POISSON_MEAN, _POISSON_DISPERSION = 5, 1.3  # Poisson-like counts: the least mean, and most variance over the mean
_PERSISTENT = 0.25  # if the two sides' counts correlate by more, some values are always commoner: a list


class Bursts(NamedTuple):
    """An estimate of the design effect."""

    design_effect: float
    are_likely: bool  # false if a list of values that was replaced would explain the evidence as well


class _PairedCounts(NamedTuple):
    """The old and the new count of each value that either side has within the stretches, in the values' order."""

    old: Floats
    new: Floats
    ratio: Floats  # of the old rows to the new, in each value's stretch


def ordered_bursts(old: Side, new: Side, kind: ColumnType) -> Bursts:
    """The design effect in a column of numbers or times."""
    new_counts = new.folds.whole.exact
    old_stretches = [summary.stretches for summary in old.summaries]
    is_whole = kind.units.kind == "integer" or (kind.is_float and not np.any(new_counts.values % 1))
    return _bursts(old_stretches, new_counts, new.summaries[-1].runs, labels=False, whole_numbers=is_whole)


def label_bursts(old: Side, new: Side) -> Bursts:
    """The design effect in a column of labels. Their fingerprints give them an order, and so stretches."""
    old_prints = [fingerprints_in(summary).whole for summary in old.summaries]
    old_stretches = [stretches_of(sketch.exact) for sketch in old_prints if not sketch.unlisted]
    new_counts = new.fingerprints(FULL_BITS).whole.exact
    return _bursts(old_stretches, new_counts, new.summaries[-1].runs, labels=True, whole_numbers=False)


def _bursts(
    olds: Sequence[Sequence[WeightedValues]],
    new: WeightedValues,
    runs: EqualRuns | None,
    *,
    labels: bool,
    whole_numbers: bool,
) -> Bursts:
    """The larger of the two estimates. `olds` has each old sample's stretches; `new` and `runs` are today's."""
    paired = [_paired_counts(stretches, new) for stretches in olds]
    usable = [counts for counts in paired if counts is not None]
    by_counts = 1 + statistics.median(map(_excess_by_counts, usable)) if usable else 1.0
    by_runs = 1 + _excess_by_runs(new, runs) if runs else 1.0
    if by_runs > 1 or by_counts == 1:
        return Bursts(max(by_runs, by_counts), are_likely=True)
    latest = usable[-1]
    may_be_a_list = whole_numbers or by_counts > _LARGE_BURST
    is_a_list = labels or (may_be_a_list and (_look_poisson(latest) or _same_values_stand_out(latest)))
    return Bursts(by_counts, are_likely=not is_a_list)


def _beyond_noise(excess: float, error: float) -> float:
    """The excess, shrunk by Breiman's garrote: 0 within the noise, then rising without a jump to nearly all of it."""
    return excess - (_SIGMAS * error) ** 2 / excess if excess > _SIGMAS * error else 0.0


def _excess_by_runs(counted: WeightedValues, runs: EqualRuns) -> float:
    """The design effect less 1, estimated from the runs of equal values.

    The number of runs shows it best where one value is common, and their lengths otherwise.
    """
    changes = runs.rises + runs.falls
    if changes < _FEWEST_RUNS or max(runs.rises, runs.falls) >= _SORTED * changes:
        return 0.0
    rows = counted.total
    shares = counted.counts / rows
    mean_burst = _mean_burst(shares, rows, changes)
    if mean_burst > _LARGEST_MEAN_BURST:
        return 0.0
    # Bursts of geometric sizes with the mean m have the design effect 2 m - 1, and those of one size have m.
    # As a rule of thumb, this goes from the second to the first as one value comes to hold most of the rows.
    by_number = (mean_burst - 1) * (1 + float(shares @ shares))
    return max(by_number, _excess_by_lengths(shares, rows, runs.lengths))


def _mean_burst(shares: Floats, rows: float, changes: int) -> float:
    """The mean size of a burst: the changes of value that a random order would have, over those that there are.

    The mean and the variance for a random order are those of the Wald-Wolfowitz runs test.
    """
    equal_pairs = float(np.sum(shares**2))
    equal_triples = float(np.sum(shares**3))
    expected = rows * (1 - equal_pairs)
    variance = rows * max(equal_pairs + equal_pairs**2 - 2 * equal_triples, 0)
    return expected / (expected - _beyond_noise(expected - changes, math.sqrt(variance)))


def _excess_by_lengths(p: Floats, rows: float, lengths: WeightedValues) -> float:
    """The design effect less 1, estimated from the sum of the squared run lengths.

    In a random order, the runs of a value with the share p have geometric lengths.
    """
    bursts = lengths.subset(lengths.values <= _LARGEST_BURST)
    squares = float(bursts.counts @ bursts.values**2)
    expected = rows * float(np.sum(p * (1 + p) / (1 - p)))
    # The second moment of length * (length - 1), summed over the runs, which is at least its variance.
    variance = rows * float(np.sum(4 * p**2 * (1 + 4 * p + p**2) / (1 - p) ** 3))
    return _beyond_noise(squares - expected, math.sqrt(variance)) / expected


def _paired_counts(stretches: Sequence[WeightedValues], new: WeightedValues) -> _PairedCounts | None:
    """One old sample's stretches beside today's counts in the same ranges, or None if they have too few values."""
    parts = []
    for stretch in stretches:
        start = np.searchsorted(new.values, stretch.values[:1])[0]
        stop = np.searchsorted(new.values, stretch.values[-1:], "right")[0]
        values = np.union1d(stretch.values, new.values[start:stop])
        old_counts, new_counts = stretch.at(values), new.at(values)
        may_be_burst = np.maximum(old_counts, new_counts) <= _LARGEST_BURST
        old_counts, new_counts = old_counts[may_be_burst], new_counts[may_be_burst]
        if old_counts.any() and new_counts.any():
            ratio = np.full(len(old_counts), old_counts.sum() / new_counts.sum())
            parts.append(np.array([old_counts, new_counts, ratio]))
    if not parts:
        return None
    counts = _PairedCounts(*np.concatenate(parts, axis=1))
    sides_differ = _has_many_unshared(counts.old, counts.new) and _has_many_unshared(counts.new, counts.old)
    return counts if len(counts.old) >= _FEWEST_VALUES or sides_differ else None


def _has_many_unshared(counts: Floats, other_counts: Floats) -> bool:
    """Whether many of one side's values, with a good part of its rows, do not occur on the other side."""
    unshared = counts[other_counts == 0]
    return len(unshared) >= _FEWEST_UNSHARED and bool(unshared.sum() >= _UNSHARED_ROWS * counts.sum())


def _excess_by_counts(counts: _PairedCounts) -> float:
    """The design effect less 1, estimated from the overdispersion of the counts. Both sides must show some."""
    old = _extra_repeats(counts.old, counts.new, counts.ratio)
    new = _extra_repeats(counts.new, counts.old, 1 / counts.ratio)
    return min(max(old, new), _MOST_ASYMMETRY * min(old, new))


def _extra_repeats(counts: Floats, other_counts: Floats, ratio: Floats) -> float:
    """How many more rows share a typical row's value on its own side than the other side's counts would predict.

    What a value gained together with its neighbours is a move of their range, and does not count.
    """
    # A burst raises a value's count above both its neighbours' and the other side's, so the product of the two
    # differences measures it. Poisson noise alone adds the count itself to that product, and is subtracted.
    standing_out = _above_neighbours(counts)
    surplus = counts - ratio * other_counts
    excess = float(np.sum(standing_out * surplus - counts) / counts.sum())
    error = math.sqrt(standing_out**2 @ (counts + ratio**2 * other_counts)) / float(counts.sum())
    return _beyond_noise(excess, error)


def _above_neighbours(counts: Floats) -> Floats:
    """Each count less the mean of its two neighbours."""
    return counts - np.convolve(np.pad(counts, 1, "reflect"), [0.5, 0, 0.5], "valid")


def _look_poisson(counts: _PairedCounts) -> bool:
    """Whether today's counts look like those of equally likely values. Those of bursts rarely do."""
    positive = counts.new[counts.new > 0]
    if positive.mean() < _POISSON_MEAN:
        return False
    dispersion = positive.var() / positive.mean()
    return bool(1 / _POISSON_DISPERSION <= dispersion <= _POISSON_DISPERSION)


def _same_values_stand_out(counts: _PairedCounts) -> bool:
    """Whether the same values exceed their neighbours on both sides. Bursts would fall on other values each time."""
    old, new = _above_neighbours(counts.old), _above_neighbours(counts.new)
    return bool(old @ new > _PERSISTENT * math.sqrt((old @ old) * (new @ new)))
