"""The counts and the range of every column and group, in one aggregation in the JVM."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.arrays import MOST_ROWS, bad_weight
from spark_histtest._columns.column_type import Bounds, ColumnType, Medium
from spark_histtest._columns.group_names import GroupRules, group_name
from spark_histtest._columns.statistics import Extent, Rows
from spark_histtest._engines.spark.columns import MEDIUM, PADDED, find_field, is_collated, mark_of, to_numeric
from spark_histtest._engines.spark.working import IS_MISSING, LABEL, VALUE, WEIGHT, Hashes
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group
from spark_histtest._tester.run.interface import MAX_GROUPS, TableStatistics, too_many_groups

_SECONDS, _MOST_SECONDS = T.DecimalType(18, 6), 10**12  # what `make_dt_interval` takes


def group_key(labels: Sequence[str]) -> Column:
    """A null hashes to nothing, so (null, 1) and (1, null) need their flags to differ."""
    return F.xxhash64(*(part for label in labels for part in (F.col(label), F.isnull(label))))


def inside_bounds(value: Column, column: ColumnType, kind: T.DataType, bounds: Bounds | None) -> Column:
    if bounds is None:
        return _finite(value, column)
    low, high = column.limits(bounds)
    if column.is_float:
        return value.between(low, high)  # NaN sorts above everything
    decimal = isinstance(kind, T.DecimalType)
    most = 10**kind.precision - 1 if isinstance(kind, T.DecimalType) else 2**63 - 1
    least = -most if decimal else -most - 1
    if low > most or high < least:
        return F.lit(False)
    return value.between(_literal(max(low, least), kind), _literal(min(high, most), kind))


def _literal(unscaled: float, kind: T.DataType) -> Column:
    scale = kind.scale if isinstance(kind, T.DecimalType) else 0
    exact = F.lit(f"{Decimal(f'{unscaled}e-{scale}'):f}").cast(kind)
    if isinstance(kind, T.DecimalType) and scale <= _SECONDS.scale and abs(unscaled) < _MOST_SECONDS * 10**scale:
        # The same number. But Spark holds a decimal that was an interval in a long, and compares rows with it as such;
        # with any other literal it makes a BigDecimal of every row, which takes as long as the scan.
        return F.make_dt_interval(secs=exact.cast(_SECONDS)).cast(kind)
    return exact


def _finite(value: Column, column: ColumnType) -> Column:
    return F.abs(value) < float("inf") if column.is_float else value.isNotNull()


def _extent(column: ColumnType, ends: list[Sequence[Any]]) -> Extent | None:
    """From each group's least and greatest value."""
    present = [end for pair in ends for end in pair if end is not None]
    if not present:
        return None
    if column.units.kind == "decimal":
        present = [Fraction(end) * 10**column.units.scale for end in present]
    number = float if column.is_float else int
    return Extent(number(min(present)), number(max(present)), np.empty(0))


def count_all(
    frame: DataFrame,
    columns: Sequence[ColumnType],
    bounds: Sequence[Bounds | None],
    groups: Sequence[str],
    weight: str | None,
) -> tuple[TableStatistics, Hashes | None]:
    """The frame holds the values in numeric form, the groups' labels, and perhaps a raw weight."""
    counted = F.expr(f"try_cast({WEIGHT} AS long)")

    def count(condition: Column) -> Column:
        if weight is None:
            return F.count(F.when(condition, 1))
        return F.coalesce(F.sum(F.when(condition, counted.cast("decimal(38,0)"))), F.lit(0))

    aggregates, spans = [count(F.lit(True))], []
    for index, (column, ends) in enumerate(zip(columns, bounds, strict=True)):
        value, kind = F.col(VALUE.at(index)), frame.schema[VALUE.at(index)].dataType
        inside = inside_bounds(value, column, kind, ends)
        used = F.when(inside if weight is None else inside & (counted > 0), value)
        missing = count(F.col(IS_MISSING.at(index))) if IS_MISSING.at(index) in frame.columns else F.lit(0)
        counts = [count(value.isNotNull()), count(_finite(value, column)), count(inside), missing]
        own = [*counts, F.min(used), F.max(used)]
        spans.append(slice(len(aggregates), len(aggregates) + len(own)))
        aggregates += own
    if weight is not None:
        whole = F.coalesce((counted >= 0) & (counted == F.col(WEIGHT)), F.lit(False))
        aggregates.append(F.min(F.when(~whole, F.coalesce(F.col(WEIGHT).cast("string"), F.lit("null")))))
    names, found, keys = by_group(frame, aggregates, groups)
    for row in found if weight is not None else ():
        if row[-1] is not None or row[0] >= MOST_ROWS:
            raise bad_weight(f"weight column {weight!r}", row[-1] or "a total above 2^62")

    def rows(total: int, present: int, finite: int, inside: int, missing: int) -> Rows:
        return Rows(*map(int, (total, total - present - missing, present - finite, finite - inside, missing)))

    return TableStatistics(
        names,
        [[rows(row[0], *row[span][:4]) for row in found] for span in spans],
        [_extent(column, [row[span][4:] for row in found]) for column, span in zip(columns, spans, strict=True)],
    ), keys


def count_rows(frame: DataFrame, groups: Sequence[str]) -> tuple[list[Group], list[int], Hashes | None]:
    """As `by_group`. No tested column is read."""
    names, found, keys = by_group(frame, [F.count(F.lit(1))], groups)
    return names, [row[0] for row in found], keys


def by_group(
    frame: DataFrame, aggregates: Sequence[Column], groups: Sequence[str]
) -> tuple[list[Group], list[Sequence[Any]], Hashes | None]:
    """The groups in order, with the aggregates and the hashes of each."""
    labels = LABEL.first(len(groups))
    if not groups:
        return [None], list(frame.agg(*aggregates).collect()), None
    fields = [frame.schema[label] for label in labels]
    # Under a collation, and among floats, labels that are equal can have different bytes, and so different hashes.
    has_variants = not all(
        isinstance(each.dataType, (T.IntegralType, T.DateType)) or each.dataType == T.StringType() for each in fields
    )
    hashes = F.collect_set(group_key(labels)) if has_variants else F.array(group_key(labels))
    shown, kinds = zip(*map(_shown, fields), strict=True)
    totals = frame.groupBy(*labels).agg(
        F.struct(*aggregates).alias("totals"), F.struct(*shown).alias("shown"), hashes.alias("hashes")
    )
    found = totals.orderBy(*labels).limit(MAX_GROUPS + 1).select("totals", "shown", "hashes").collect()
    if len(found) > MAX_GROUPS:
        raise too_many_groups(groups)
    keys = [row.hashes for row in found]
    if len({key for own in keys for key in own}) < sum(map(len, keys)):
        raise DataError(
            f"two groups of {', '.join(groups)} cannot be told apart by their hash; cast those columns to text"
        )
    names: list[Group] = [
        {
            name: value if kind is None else group_name(value, kind)
            for name, value, kind in zip(groups, row.shown, kinds, strict=True)
        }
        for row in found
    ]
    return names, [row.totals for row in found], keys


def _shown(label: T.StructField) -> tuple[Column, ColumnType | None]:
    """A group's label in numeric form, with its type; or as text."""
    value = F.col(label.name)
    if is_collated(label):
        return F.max(value.cast("string")), None  # of its spellings, always the same one
    try:
        return to_numeric(label.name, value, label)
    except DataError:
        return value.cast("string"), None


def rules_of(frame: DataFrame, groups: Sequence[str]) -> GroupRules:
    fields = [find_field(frame, name)[1] for name in groups]
    is_zoned = any(isinstance(each.dataType, T.TimestampType) for each in fields)
    zone = frame.sparkSession.conf.get("spark.sql.session.timeZone") if is_zoned else None
    return GroupRules(
        mark_of(frame, MEDIUM, None) == Medium.CELLS.value,
        any(map(is_collated, fields)),
        zone,
        any(PADDED in each.metadata for each in fields),
    )
