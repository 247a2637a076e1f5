"""The first pass over a table that is profiled: one aggregation in the JVM.

`count_columns` returns the groups with their numbers of rows, and for each column and group the rows that are null or
not finite. Where column statistics are asked for, it also finds the least and the greatest value.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.missing import as_ranges
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.samples.whole_table import NUMBER_BYTES, rows_wanted
from spark_histtest._drift.statistics.collector import CollectorOptions
from spark_histtest._drift.statistics.extremes import Cell
from spark_histtest._engines.spark.aliases import GroupHashes
from spark_histtest._engines.spark.bounds import inside_bounds
from spark_histtest._engines.spark.groups import aggregate_by_group, count_rows
from spark_histtest._engines.spark.tables.columns import TableColumn
from spark_histtest._results.model import Group

_WIDE = 30  # columns: Spark's whole-stage code generation covers no wider aggregation, which then counts slowly


class TableCounts(NamedTuple):
    """The exact counts of a table. The two mappings are by a column's number, and lack those that were not counted."""

    groups: list[Group]
    totals: list[int]  # each group's rows
    group_hashes: GroupHashes | None  # None if the table is not grouped
    row_counts: Mapping[int, Sequence[Rows]]  # for each group
    extremes: Mapping[int, list[Cell]]  # each group's least and greatest value; never of text


def count_columns(
    frame: DataFrame, columns: Sequence[TableColumn], group_by: Sequence[str], rules: CollectorOptions | None
) -> TableCounts:
    """The counts of every column. With `rules` it finds the ends too, and leaves text to `statistics.py`.

    Of a wide table whose sample will hold every row, only the rows are counted. The sample then shows the rest.
    """
    most_bytes = max((column.most_bytes for column in columns), default=NUMBER_BYTES)
    if rules is not None:
        columns = [column for column in columns if not column.is_text]
    if len(columns) > _WIDE:
        groups, totals, hashes = count_rows(frame, group_by)
        if max(totals, default=0) <= rows_wanted(len(totals), rules, most_bytes):
            return TableCounts(groups, totals, hashes, {}, {})

    # Each group's row of the result has its total, and then one struct for each column.
    structs = [_column_aggregates(column, rules) for column in columns]
    groups, group_rows, hashes = aggregate_by_group(frame, [F.count(F.lit(1)), *structs], group_by)
    totals = [row[0] for row in group_rows]
    row_counts, extremes = {}, {}
    for position, column in enumerate(columns, start=1):
        by_group = [row[position] for row in group_rows]
        row_counts[column.number] = [
            Rows(total, total - counts.present, counts.not_finite)
            for total, counts in zip(totals, by_group, strict=True)
        ]
        extremes[column.number] = [] if rules is None else _extreme_cells(by_group)
    return TableCounts(groups, totals, hashes, row_counts, extremes)


def _column_aggregates(column: TableColumn, rules: CollectorOptions | None) -> Column:
    """A struct of one column's counts `present` and `not_finite`, and with `rules` of its ends `low` and `high`."""
    not_finite = f"count_if(NOT {_is_finite_sql(column)})" if column.is_float else "0"
    aggregates = [F.expr(f"count({column.alias}) AS present"), F.expr(f"{not_finite} AS not_finite")]
    if rules is not None:
        value = _usable_value(column, rules)
        # The numeric form keeps the order and can be costly, so only the two ends are converted.
        aggregates += [column.numeric(F.min(value)).alias("low"), column.numeric(F.max(value)).alias("high")]
    return F.struct(*aggregates)


def _usable_value(column: TableColumn, rules: CollectorOptions) -> Column:
    """The column's value, or null where that is not finite or is declared missing."""
    assert column.type is not None
    value = F.expr(f"IF({_is_finite_sql(column)}, {column.sql}, NULL)" if column.is_float else column.sql)
    for bounds in as_ranges(rules.missing, column.type):
        is_missing = inside_bounds(column.numeric(F.col(column.alias)), column.type, column.numeric_type, bounds)
        value = F.when(~is_missing, value)
    return value


def _is_finite_sql(column: TableColumn) -> str:
    return f"abs({column.sql}) < double('inf')"  # false for NaN, which Spark sorts above everything


def _extreme_cells(by_group: Sequence[Any]) -> list[Cell]:
    """The ends in each group's struct of aggregates, with the group's number. A group without values has none."""
    cells = []
    for group, aggregates in enumerate(by_group):
        cells += [Cell(group, end) for end in (aggregates.low, aggregates.high) if end is not None]
    return cells
