"""The exact counts and the ends of a DataFrame's columns, from one aggregation in the JVM."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.arrays import MOST_ROWS, bad_weight
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.missing import as_ranges
from spark_histtest._engines.spark.aliases import IS_MISSING, WEIGHT, GroupHashes
from spark_histtest._engines.spark.columns import inside_bounds
from spark_histtest._engines.spark.groups import aggregate_by_group
from spark_histtest._engines.spark.selected import TableColumn
from spark_histtest._results.model import Group
from spark_histtest._table.counts import Rows
from spark_histtest._table.extremes import Cell

_WHOLE_WEIGHT = f"try_cast({WEIGHT} AS long)"


class Counted(NamedTuple):
    """A column to be counted."""

    column: TableColumn
    bounds: Bounds | None = None  # values beyond these are counted as outside, and are no ends
    missing: Sequence[str] = ()  # values that are no ends either
    with_ends: bool = False


class TableCounts(NamedTuple):
    """The exact counts of a table. The two mappings are by a column's number, and lack those that were not counted."""

    groups: list[Group]
    totals: list[int]  # each group's rows
    group_hashes: GroupHashes | None  # None if the table is not grouped
    row_counts: Mapping[int, Sequence[Rows]]  # for each group
    extremes: Mapping[int, list[Cell]]  # each group's least and greatest value, in numeric form


def count_columns(
    frame: DataFrame, columns: Sequence[Counted], group_by: Sequence[str], weight_name: str | None = None
) -> TableCounts:
    """The counts of these columns. Without any, only the groups' labels are read.

    With a `weight_name` the frame holds weights, which are checked here, and every count is a sum of them.
    """
    is_weighted = weight_name is not None
    is_valid = f"coalesce({_WHOLE_WEIGHT} >= 0 AND {_WHOLE_WEIGHT} = {WEIGHT}, false)"
    invalid_weight = f"min(IF({is_valid}, NULL, coalesce(string({WEIGHT}), 'null')))" if is_weighted else "NULL"
    structs = [_aggregates(counted, frame.columns, is_weighted) for counted in columns]
    aggregates = [_count("true", is_weighted), F.expr(invalid_weight), *structs]
    groups, group_rows, hashes = aggregate_by_group(frame, aggregates, group_by)
    for total, invalid, *_ in group_rows:
        if invalid is not None or total >= MOST_ROWS:
            raise bad_weight(f"weight column {weight_name!r}", invalid or "a total above 2^62")
    totals = [int(row[0]) for row in group_rows]
    row_counts, extremes = {}, {}
    for position, (column, *_) in enumerate(columns, start=len(aggregates) - len(structs)):
        by_group = [row[position].asDict() for row in group_rows]
        row_counts[column.number] = list(map(_rows_of, totals, by_group))
        ends = [(group, found.get(end)) for group, found in enumerate(by_group) for end in ("low", "high")]
        extremes[column.number] = [Cell(group, end) for group, end in ends if end is not None]
    return TableCounts(groups, totals, hashes, row_counts, extremes)


def _count(condition: str | Column, is_weighted: bool) -> Column:
    """The number of rows that meet a condition, or their total weight. Weights add as decimals, to avoid overflow."""
    if isinstance(condition, str) and not is_weighted:
        return F.expr(f"count_if({condition})")
    condition = F.expr(condition) if isinstance(condition, str) else condition
    if not is_weighted:
        return F.count_if(condition)
    return F.coalesce(F.sum(F.when(condition, F.expr(_WHOLE_WEIGHT).cast("decimal(38,0)"))), F.lit(0))


def _aggregates(counted: Counted, aliases: Sequence[str], is_weighted: bool) -> Column:
    """A struct of those of a column's counts and ends that apply to it."""
    column = counted.column
    is_finite = f"abs({column.sql}) < double('inf')"  # false for NaN, which Spark sorts above everything
    conditions: dict[str, str | Column] = {"present": f"{column.alias} IS NOT NULL"}
    value = F.expr(f"IF({is_finite}, {column.sql}, NULL)" if column.is_float else column.sql)
    if column.is_float:
        conditions["finite"] = is_finite
    if (flag := IS_MISSING.at(column.number)) in aliases:
        conditions["declared"] = flag

    def is_within(bounds: Bounds) -> Column:
        assert column.type is not None
        return inside_bounds(column.numeric(F.col(column.alias)), column.type, column.numeric_type, bounds)

    if counted.bounds is not None:
        conditions["inside"] = is_within(counted.bounds)
        value = F.when(is_within(counted.bounds), value)
    for bounds in as_ranges(counted.missing, column.type) if column.type else ():
        value = F.when(~is_within(bounds), value)
    if is_weighted:
        value = F.when(F.expr(_WHOLE_WEIGHT) > 0, value)
    fields = [_count(condition, is_weighted).alias(name) for name, condition in conditions.items()]
    if counted.with_ends:  # the numeric form keeps the order and can be costly, so only the two ends are converted
        fields += [column.numeric(F.min(value)).alias("low"), column.numeric(F.max(value)).alias("high")]
    return F.struct(*fields)


def _rows_of(total: int, counts: Mapping[str, Any]) -> Rows:
    present, declared = int(counts["present"]), int(counts.get("declared", 0))
    finite = int(counts.get("finite", present))
    return Rows(
        total, total - present - declared, present - finite, finite - int(counts.get("inside", finite)), declared
    )
