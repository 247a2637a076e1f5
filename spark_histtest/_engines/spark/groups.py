"""Aggregating a DataFrame by the user's `group_by` columns.

A group's number is its place in sorted order. Later passes find a row's group from the hash of its labels, so they need
not compare the labels themselves.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.group_names import group_name
from spark_histtest._engines.spark.aliases import LABEL, GroupHashes
from spark_histtest._engines.spark.columns import is_collated, to_numeric
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group
from spark_histtest._table.table import MAX_GROUPS, too_many_groups


class GroupAggregates(NamedTuple):
    """The result of an aggregation, by group. A table that is not grouped is one group, whose name is None."""

    groups: list[Group]
    aggregates: list[Sequence[Any]]  # for each group, in the order in which they were asked for
    hashes: GroupHashes | None  # None if the table is not grouped


def group_hash(labels: Sequence[str]) -> Column:
    """The 64-bit hash of a row's labels.

    Spark's hash skips nulls, so each label's null flag is hashed too. Otherwise (null, 1) and (1, null) would collide.
    """
    parts: list[Column] = []
    for label in labels:
        parts += [F.col(label), F.isnull(label)]
    return F.xxhash64(*parts)


def aggregate_by_group(frame: DataFrame, aggregates: Sequence[Column], group_by: Sequence[str]) -> GroupAggregates:
    """The aggregates of each group, collected to the driver. `group_by` has the user's names for the LABEL columns."""
    if not group_by:
        return GroupAggregates([None], list(frame.agg(*aggregates).collect()), None)
    labels = LABEL.first(len(group_by))
    fields = [frame.schema[label] for label in labels]
    row_hash = group_hash(labels)
    distinct_hashes = F.array(row_hash) if all(map(_equal_means_same_bytes, fields)) else F.collect_set(row_hash)
    label_values, label_types = zip(*map(_collectable_label, fields), strict=True)
    grouped = frame.groupBy(*labels).agg(
        F.struct(*aggregates).alias("totals"), F.struct(*label_values).alias("shown"), distinct_hashes.alias("hashes")
    )
    rows = grouped.orderBy(*labels).limit(MAX_GROUPS + 1).select("totals", "shown", "hashes").collect()
    if len(rows) > MAX_GROUPS:
        raise too_many_groups(group_by)
    hashes = [row.hashes for row in rows]
    _refuse_collisions(hashes, group_by)
    groups = [_name_of_group(group_by, row.shown, label_types) for row in rows]
    return GroupAggregates(groups, [row.totals for row in rows], hashes)


def _equal_means_same_bytes(label: T.StructField) -> bool:
    """Whether equal labels always have one hash. Under a collation, and among floats, their bytes can differ."""
    return isinstance(label.dataType, (T.IntegralType, T.DateType)) or label.dataType == T.StringType()


def _collectable_label(label: T.StructField) -> tuple[Column, ColumnType | None]:
    """A group's label as the driver collects it: in numeric form with its type, or else as text with None."""
    value = F.col(label.name)
    if is_collated(label):
        return F.max(value.cast("string")), None  # of the group's spellings, always the same one
    try:
        return to_numeric(label.name, value, label)
    except DataError:
        return value.cast("string"), None


def _refuse_collisions(hashes: GroupHashes, group_by: Sequence[str]) -> None:
    distinct = {value for of_group in hashes for value in of_group}
    if len(distinct) < sum(map(len, hashes)):
        raise DataError(
            f"two groups of {', '.join(group_by)} cannot be told apart by their hash; cast those columns to text"
        )


def _name_of_group(group_by: Sequence[str], labels: Sequence[Any], types: Sequence[ColumnType | None]) -> Group:
    """A group's name as a result shows it: its label in each `group_by` column."""
    return {
        column: label if column_type is None else group_name(label, column_type)
        for column, label, column_type in zip(group_by, labels, types, strict=True)
    }
