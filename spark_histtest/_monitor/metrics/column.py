"""One column of one group over the window, and the figures that every column has."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import value_text
from spark_histtest._drift.samples.summarise import SummarisedColumn
from spark_histtest._drift.summaries.patterns import Pattern
from spark_histtest._drift.summaries.sketch import Sketch, Weighted
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._monitor.gauges import Shares
from spark_histtest._monitor.periods import Period, Window
from spark_histtest._monitor.series import Series, Subject
from spark_histtest._stats.arrays import Floats, Indices, Mask

# The smallest changes that are worth an alarm, as shares of the rows.
SMALLEST_DEFECT = 0.003  # of missing values, stray cells and labels that are spelt another way
SMALLEST_SHARE = 0.01  # of one value or label
SMALLEST_SHAPE = 0.06  # of a pattern
SMALLEST_MOVE = 0.1  # past a quantile
SMALLEST_FACTOR = 1.3  # the same for a typical size
FEWEST_PERIODS = 8  # that must have a figure, for it to be judged
_HEAVY_ROWS = 4  # that a value needs in some period, to be watched by itself
_PLACEHOLDER = re.compile(r"(0|-1|-99|-?9{3,})(\.0*)?")  # numbers that programs put where they have no value
_PLACEHOLDERS = 10  # about so many of them are in use
_KEY = 0.02  # of its values at most repeat another, in a column that is watched as a key


@dataclass(frozen=True, eq=False)
class Column:
    """In the periods in which it has values, and in one type."""

    type: ColumnType
    window: Window
    at: Indices
    days: Sequence[Summary]

    @property
    def sketches(self) -> list[Sketch]:
        return [day.folds.whole for day in self.days]

    @property
    def periods(self) -> list[Period]:
        return [self.window.periods[at] for at in self.at]

    @functools.cached_property
    def commonest(self) -> list[Any]:
        """Each period's commonest value."""
        return [next(iter(sketch.points.commonest(1).values.tolist()), "") for sketch in self.sketches]

    def only(self, has_it: Mask | Sequence[bool]) -> Column | None:
        """None if today lacks it, or too many other periods do."""
        kept = np.flatnonzero(has_it)
        if not has_it[-1] or len(kept) < FEWEST_PERIODS:
            return None
        return replace(self, at=self.at[kept], days=[self.days[at] for at in kept.tolist()])

    def shares(self, kind: str, counts: Sequence[Any], smallest: float, subject: Callable[[int], Subject]) -> Series:
        """`counts` has, for each period, the rows of each figure."""
        rows = np.array([sketch.present for sketch in self.sketches], float)
        figures = np.array(counts, float).reshape(len(rows), -1).T / rows
        return Series(kind, self.at, figures, Shares(rows), smallest, subject)


def defects(days: Sequence[SummarisedColumn], at: Indices) -> Iterator[Series]:
    """Of all the rows, in every period that has the column."""
    sketches = [day.summary.folds.whole for day in days]
    gauge = Shares(np.array([sketch.rows for sketch in sketches], float))
    missing = np.array([[1 - day.rows.inside / max(day.rows.total, 1) for day in days]])
    yield Series("missing", at, missing, gauge, SMALLEST_DEFECT, lambda _: Subject("Missing values"), is_defect=True)
    if any(sketch.stray for sketch in sketches):
        quoted = tuple(days[-1].summary.strays.commonest(3).values)
        name = f"Cells of another type, such as {', '.join(map(repr, quoted))}" if quoted else "Cells of another type"
        strays = np.array([[sketch.share(sketch.stray) for sketch in sketches]])
        yield Series(
            "stray", at, strays, gauge, SMALLEST_DEFECT, lambda _: Subject(name, labels=quoted or None), is_defect=True
        )


def heavy_values(column: Column, most: int) -> Iterator[Series]:
    """Those among the `most` commonest of any period.

    Each placeholder has a series of its own: other values may come and go in bursts, and must not make it routine.
    """
    heavy = []
    for sketch in column.sketches:
        is_heavy = sketch.exact.counts >= max(_HEAVY_ROWS, SMALLEST_SHARE * sketch.present)
        heavy.append(sketch.exact.subset(is_heavy).commonest(most))
    values, is_ordered = Weighted.pooled(heavy).values, column.days[-1].ordered
    texts = np.array([value_text(each, column.type) for each in values], object)
    is_placeholder = np.array([is_ordered and bool(_PLACEHOLDER.fullmatch(text)) for text in texts], bool)
    counts = np.array([each.exact.at(values) for each in column.sketches])
    is_placeholder &= np.median(counts / [[each.present] for each in column.sketches], axis=0) < 0.5  # else it is usual

    def series(own: Mask) -> Series:
        def subject(at: int) -> Subject:
            shown = texts[own][at]
            if is_ordered:
                return Subject(f"The value {shown}", shown, shown)
            return Subject(f"The label {shown}", labels=(values[own][at],))

        return column.shares("value", list(counts[:, own]), SMALLEST_SHARE, subject)

    if not is_placeholder.all():
        yield replace(series(~is_placeholder), tried=max(len(sketch.points.values) for sketch in column.sketches))
    for at in np.flatnonzero(is_placeholder):
        yield replace(series(np.arange(len(values)) == at), tried=_PLACEHOLDERS, is_defect=True)


def commonest_value(column: Column) -> Series:
    """For a column whose values are others each period."""
    counts = [sketch.exact.counts.max(initial=0) for sketch in column.sketches]
    shown = "".join(value_text(each, column.type) for each in column.sketches[-1].exact.commonest(1).values)
    subject = Subject(f"The commonest value, today {shown}", shown, shown) if shown else Subject("The commonest value")
    return column.shares("value", counts, SMALLEST_SHARE, lambda _: subject)


def in_patterns(column: Column, kind: str, patterns: Sequence[Pattern[Any]]) -> Iterator[Series]:
    """Each class that ever holds a share worth an alarm."""
    known = column.only([not day.patterns.unlisted for day in column.days])
    if known is None or not patterns:
        return
    classes = [(pattern, at) for pattern in patterns for at in range(pattern.classes)]
    counts = np.array([np.concatenate([day.patterns.of_pattern(each) for each in patterns]) for day in known.days])
    rows = np.array([[sketch.present] for sketch in known.sketches])
    kept = np.flatnonzero(np.ptp(counts / rows, axis=0) >= SMALLEST_SHAPE / 2)

    def subject(at: int) -> Subject:
        pattern, own = classes[kept[at]]
        return Subject(pattern.phrase(np.array([own])))

    if len(kept):
        yield known.shares(kind, list(counts[:, kept]), SMALLEST_SHAPE, subject)


def repeats(column: Column) -> Iterator[Series]:
    """For a column whose values are as good as unique: among all its rows, or else in older profiles' samples."""
    for series in (_repeats_in_the_table(column), _repeats_in_the_sample(column)):
        if series is not None and np.median(series.figures[0, :-1]) <= _KEY:
            yield series
            return


def _repeats_in_the_table(column: Column) -> Series | None:
    known = column.only([day.distinct is not None for day in column.days])
    if known is None:
        return None
    distinct = [day.distinct for day in known.days if day.distinct]
    rows = np.array([day.table_rows * day.folds.whole.share(day.folds.whole.present) for day in known.days])
    shares = np.array([each.repeats for each in distinct]) / rows
    checked = np.maximum(rows * [each.rate for each in distinct], 1)
    return _of_repeats(known, shares, checked)


def _repeats_in_the_sample(column: Column) -> Series | None:
    known = column.only([day.repeats is not None for day in column.days])
    if known is None:
        return None
    rows = np.array([sketch.present for sketch in known.sketches], float)
    return _of_repeats(known, np.array([day.repeats for day in known.days]) / rows, rows)


def _of_repeats(column: Column, shares: Floats, rows: Floats) -> Series:
    """Times and fractions repeat now and then by chance. In a key, any repeat is a fault."""
    has_fractions = column.type.is_float and bool(np.any(column.sketches[-1].points.values % 1))
    is_key = not (has_fractions or column.type.units.is_time)
    smallest, name = 0.0 if is_key else SMALLEST_SHARE, Subject("Repeats of a value that is usually unique")
    return Series(
        "repeats", column.at, shares[None], Shares(rows), smallest, lambda _: name, is_defect=True, is_rigid=is_key
    )
