"""The first pass over a whole table: one aggregation, for each group's rows and each column's nulls and ends."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.missing import as_ranges
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.samples.whole_table import NUMBER_BYTES, rows_wanted
from spark_histtest._drift.statistics.collector import Rules
from spark_histtest._drift.statistics.extremes import Cell
from spark_histtest._engines.spark.counting import by_group, count_rows, inside_bounds
from spark_histtest._engines.spark.tables.columns import TableColumn
from spark_histtest._engines.spark.working import Hashes
from spark_histtest._results.model import Group

_WIDE = 30  # columns: Spark compiles no wider aggregation as a whole, and then counts slowly


class Counted(NamedTuple):
    groups: list[Group]
    totals: list[int]  # by group
    keys: Hashes | None
    rows: Mapping[int, Sequence[Rows]]  # by column and group. A sample that is the whole table shows them itself.
    extremes: Mapping[int, list[Cell]]  # by column, but for text


def count_columns(
    frame: DataFrame, columns: Sequence[TableColumn], group_by: Sequence[str], rules: Rules | None
) -> Counted:
    """With `rules` it finds the ends too, and reads no text."""
    most_bytes = max((each.most_bytes for each in columns), default=NUMBER_BYTES)
    columns = columns if rules is None else [each for each in columns if each.type is not None]
    if len(columns) > _WIDE:
        groups, totals, keys = count_rows(frame, group_by)
        if max(totals, default=0) <= rows_wanted(len(totals), rules, most_bytes):
            return Counted(groups, totals, keys, {}, {})
    aggregates = [F.struct(*_counts(each), *(_ends(each, rules) if rules else ())) for each in columns]
    groups, found, keys = by_group(frame, [F.count(F.lit(1)), *aggregates], group_by)
    totals, rows, extremes = [row[0] for row in found], {}, {}
    for at, column in enumerate(columns, 1):
        own = [row[at] for row in found]
        rows[column.number] = [
            Rows(total, total - each.present, each.not_finite) for total, each in zip(totals, own, strict=True)
        ]
        ends = ((group, end) for group, each in enumerate(own) for end in (each.low, each.high)) if rules else ()
        extremes[column.number] = [Cell(group, end) for group, end in ends if end is not None]
    return Counted(groups, totals, keys, rows, extremes)


def _counts(column: TableColumn) -> list[Column]:
    not_finite = f"count_if(NOT {_is_finite(column)})" if column.type is not None and column.type.is_float else "0"
    return [F.expr(f"count({column.alias}) AS present"), F.expr(f"{not_finite} AS not_finite")]


def _ends(column: TableColumn, rules: Rules) -> list[Column]:
    """Of the finite values that are not declared missing. The numeric form keeps the order, and can be costly."""
    assert column.type is not None
    value = F.expr(f"IF({_is_finite(column)}, {column.sql}, NULL)" if column.type.is_float else column.sql)
    for declared in as_ranges(rules.missing, column.type):
        is_declared = inside_bounds(column.numeric(F.col(column.alias)), column.type, column.numeric_type, declared)
        value = F.when(~is_declared, value)
    return [column.numeric(F.min(value)).alias("low"), column.numeric(F.max(value)).alias("high")]


def _is_finite(column: TableColumn) -> str:
    return f"abs({column.sql}) < double('inf')"  # NaN sorts above everything
