"""The number of rows. A period without any is a fact of its own, and says nothing of how many a load has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.forecasts import RECENT
from spark_histtest._monitor.gauges import RowCounts
from spark_histtest._monitor.metrics.column import FEWEST_PERIODS
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.series import Series, Subject
from spark_histtest._stats.arrays import Indices, Mask

_SMALLEST = np.log(1.15)  # change that is worth an alarm
_BY_CHANCE = 12  # rows: a smaller load may be empty by chance, and its zeros are counts like any other
_IRREGULAR = 0.25  # of the periods that should have rows: where so many have none, the feed comes when it likes


class EmptyAsUsual(NamedTuple):
    """Today has no rows, and nor had `empty` of the periods that are like it."""

    empty: int
    like: Mask  # among the earlier periods


def rows_series(counts: Sequence[int], at: Indices) -> Series:
    rows = np.array(counts, float)
    if _has_gaps(rows):
        is_kept = np.append(rows[:-1] > 0, True)
        rows, at = rows[is_kept], at[is_kept]
    return Series("rows", at, rows[None], RowCounts(), _SMALLEST, lambda _: Subject("Rows"))


def empty_as_usual(counts: Sequence[int], at: Indices, window: Window) -> EmptyAsUsual | None:
    """On a weekday that mostly has no rows, or in a feed that often has none. One that stays empty is never usual."""
    rows = np.array(counts, float)
    if rows[-1] or not _has_gaps(rows):
        return None
    is_empty, phases = rows[:-1] == 0, np.zeros(len(at)) if window.phases is None else window.phases[at]
    counts_as_history = np.arange(len(is_empty)) < np.flatnonzero(rows)[-1]
    in_phase = phases[:-1] == phases[:, None]  # for each period, the earlier ones of its phase
    is_closed = 2 * (in_phase & counts_as_history & is_empty).sum(axis=1) >= (in_phase & counts_as_history).sum(axis=1)
    if is_closed[-1] and (in_phase[-1] & counts_as_history).any():
        return EmptyAsUsual(int(is_empty[in_phase[-1]].sum()), in_phase[-1])
    is_due = counts_as_history & ~is_closed[:-1]
    longest_gap = np.diff(np.flatnonzero(rows)).max()
    is_irregular = is_empty[is_due].sum() >= _IRREGULAR * is_due.sum() and (~counts_as_history).sum() <= 2 * longest_gap
    return EmptyAsUsual(int(is_empty.sum()), np.ones(len(is_empty), bool)) if is_irregular else None


def empty_since(counts: Sequence[int], at: Indices) -> int | None:
    """The period from which on there have been no rows, if that is for longer than chance or earlier gaps explain."""
    filled = np.flatnonzero(counts)
    if not len(filled):
        return None
    empty, longest_gap = len(counts) - 1 - filled[-1], np.diff(filled).max(initial=1) - 1
    rows_due = empty * np.mean(counts[: filled[-1] + 1])
    has_stopped = empty >= RECENT and empty > 2 * longest_gap and rows_due >= _BY_CHANCE
    return int(at[filled[-1] + 1]) if has_stopped else None


def _has_gaps(rows: np.ndarray) -> bool:
    filled = rows[:-1][rows[:-1] > 0]
    return len(filled) >= FEWEST_PERIODS and bool(np.median(filled) >= _BY_CHANCE)
