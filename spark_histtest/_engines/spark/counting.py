"""The exact counts and range of every tested column, from one aggregation in the JVM.

`first_pass.py` calls `count_all` where it cannot get these while it samples. It returns the `TableStatistics`: for each
column and group how many rows are null, not finite, out of bounds or declared missing, and each column's ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.arrays import MOST_ROWS, bad_weight
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.statistics import Extent, Rows
from spark_histtest._engines.spark.aliases import IS_MISSING, VALUE, WEIGHT, GroupHashes
from spark_histtest._engines.spark.bounds import inside_bounds, is_finite
from spark_histtest._engines.spark.groups import aggregate_by_group
from spark_histtest._tester.run.interface import TableStatistics


class _ColumnAggregates(NamedTuple):
    """What is aggregated for one column. The fields are Spark expressions, or one group's collected values of them."""

    not_null: Any
    finite: Any
    in_bounds: Any
    declared_missing: Any
    least: Any  # of the values in bounds
    greatest: Any


def count_all(
    frame: DataFrame,
    column_types: Sequence[ColumnType],
    bounds: Sequence[Bounds | None],
    group_by: Sequence[str],
    weight_name: str | None,
) -> tuple[TableStatistics, GroupHashes | None]:
    """The statistics of the table, and the hashes of its groups.

    The frame holds the values in numeric form and the groups' labels. With a `weight_name` it also holds the weights,
    which are checked here, and every count is then a sum of weights.
    """
    weight = None if weight_name is None else F.expr(f"try_cast({WEIGHT} AS long)")

    # One flat list: the group's total, each column's aggregates, and with weights an example of an invalid one.
    aggregates = [_count_where(F.lit(True), weight)]
    positions = []
    for index, (column_type, column_bounds) in enumerate(zip(column_types, bounds, strict=True)):
        start = len(aggregates)
        aggregates += _column_aggregates(frame, index, column_type, column_bounds, weight)
        positions.append(slice(start, len(aggregates)))
    if weight is not None:
        aggregates.append(_invalid_weight(weight))

    groups, group_rows, hashes = aggregate_by_group(frame, aggregates, group_by)
    totals = [row[0] for row in group_rows]
    if weight is not None:
        for total, row in zip(totals, group_rows, strict=True):
            invalid_weight = row[-1]
            if invalid_weight is not None or total >= MOST_ROWS:
                raise bad_weight(f"weight column {weight_name!r}", invalid_weight or "a total above 2^62")

    row_counts, extents = [], []
    for column_type, position in zip(column_types, positions, strict=True):
        by_group = [_ColumnAggregates(*row[position]) for row in group_rows]
        row_counts.append(list(map(_row_counts, totals, by_group)))
        extents.append(_extent(column_type, by_group))
    return TableStatistics(groups, row_counts, extents), hashes


def _count_where(condition: Column, weight: Column | None) -> Column:
    """The number of rows that meet a condition, or their total weight. Weights add as decimals, to avoid overflow."""
    if weight is None:
        return F.count(F.when(condition, 1))
    return F.coalesce(F.sum(F.when(condition, weight.cast("decimal(38,0)"))), F.lit(0))


def _column_aggregates(
    frame: DataFrame, index: int, column_type: ColumnType, bounds: Bounds | None, weight: Column | None
) -> _ColumnAggregates:
    alias, missing_flag = VALUE.at(index), IS_MISSING.at(index)
    value = F.col(alias)
    is_inside = inside_bounds(value, column_type, frame.schema[alias].dataType, bounds)
    is_used = is_inside if weight is None else is_inside & (weight > 0)
    used_value = F.when(is_used, value)
    return _ColumnAggregates(
        not_null=_count_where(value.isNotNull(), weight),
        finite=_count_where(is_finite(value, column_type), weight),
        in_bounds=_count_where(is_inside, weight),
        declared_missing=_count_where(F.col(missing_flag), weight) if missing_flag in frame.columns else F.lit(0),
        least=F.min(used_value),
        greatest=F.max(used_value),
    )


def _invalid_weight(weight: Column) -> Column:
    """An aggregate that gives the text of one weight that is null, negative or fractional, or null if there is none."""
    is_valid = F.coalesce((weight >= 0) & (weight == F.col(WEIGHT)), F.lit(False))
    text = F.coalesce(F.col(WEIGHT).cast("string"), F.lit("null"))
    return F.min(F.when(~is_valid, text))


def _row_counts(total: int, counts: _ColumnAggregates) -> Rows:
    """One group's rows, divided into disjoint classes. Values declared missing are nulls in the frame."""
    null = total - counts.not_null - counts.declared_missing
    not_finite = counts.not_null - counts.finite
    outside = counts.finite - counts.in_bounds
    return Rows(int(total), int(null), int(not_finite), int(outside), int(counts.declared_missing))


def _extent(column_type: ColumnType, by_group: Sequence[_ColumnAggregates]) -> Extent | None:
    """A column's least and greatest value over all groups, without examples. None if no value is in bounds."""
    ends = [end for group in by_group for end in (group.least, group.greatest) if end is not None]
    if not ends:
        return None
    if column_type.units.kind == "decimal":
        ends = [Fraction(end) * 10**column_type.units.scale for end in ends]
    number = float if column_type.is_float else int
    return Extent(number(min(ends)), number(max(ends)), np.empty(0))
