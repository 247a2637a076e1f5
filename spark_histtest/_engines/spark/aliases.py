"""The aliases of the columns in this engine's DataFrames, and the metadata that our readers put on their fields.

The first `select` renames the user's columns to these. So a user's names never reach a later query, where they could
clash with a column of ours or need quoting.

The metadata record what Spark's types cannot express. For example, Spark has no type for a timestamp in nanoseconds, so
one is read as a long with a `KIND` and a `SCALE`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.names import Path, quoted

# Entries that describe one column.
KIND = "histtest.kind"  # the kind of its `Units`, if the column is in numeric form already
SCALE = "histtest.scale"  # the scale of those `Units`: digits after the point
FLOAT_BITS = "histtest.float_bits"  # the width of a float in the file, if Spark's type is wider
UNREADABLE = "histtest.unreadable"  # why it cannot be read; the column is then a placeholder of nulls
PADDED = "histtest.padded"  # of a partition column: its folders' names that have leading zeros

# Entries that describe the whole table, and are repeated on its columns.
MEDIUM = "histtest.medium"  # how the files hold values: the value of a `Medium`
NOTES = "histtest.notes"  # sentences for the user on how the files were read
SEMICOLONS = "histtest.semicolons"  # present if the delimiter of the CSV is a semicolon
ROWS = "histtest.rows"  # the number of rows, if the reader has counted them already


class NumberedAlias(NamedTuple):
    """The aliases of several columns that have the same role, such as `value_0` and `value_1`."""

    role: str

    def at(self, number: int) -> str:
        return f"{self.role}_{number}"

    def first(self, count: int) -> list[str]:
        return [self.at(number) for number in range(count)]

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of the column names that have this role."""
        return [name for name in names if name.rpartition("_")[0] == self.role]


VALUE = NumberedAlias("value")  # a column that is tested or summarised
IS_MISSING = NumberedAlias("is_missing")  # whether the user declared that value to mean "missing"
LABEL = NumberedAlias("label")  # a column by which rows are grouped
GROUP_HASH = "group_hash"  # the 64-bit hash of a row's labels
GROUP = "group"  # the number of a row's group
RATE = "rate"  # the sampling rate of a row's group
WEIGHT = "weight"  # how many rows a row stands for
DISTINCT_KEY = "distinct_key"  # the `distinct_by` column: one row is taken for each of its values
IS_SAMPLED = "is_sampled"  # false for a row that is passed on only to be counted

# For each group, the values of GROUP_HASH that its rows have. There are several if equal labels differ in their bytes.
GroupHashes = Sequence[Sequence[int]]


def fields_in(schema: T.StructType, parent: Path = ()) -> Iterator[tuple[Path, T.StructField]]:
    """Every field of a schema with its path, depth first. A struct comes before its members."""
    for field in schema.fields:
        path = (*parent, field.name)
        yield path, field
        if isinstance(field.dataType, T.StructType):
            yield from fields_in(field.dataType, path)


def source_metadata(medium: Medium, semicolons: bool = False, notes: Sequence[str] = ()) -> dict[str, Any]:
    """The entries that say how a table's files were read, to be put on every column."""
    metadata: dict[str, Any] = {MEDIUM: medium.value, NOTES: list(notes)}
    if semicolons:
        metadata[SEMICOLONS] = True
    return metadata


def padding_metadata(padded_names: Sequence[str]) -> dict[str, Any]:
    """The `PADDED` entry of a partition column, or no entry if none of its folders' names has leading zeros."""
    return {PADDED: list(padded_names)} if padded_names else {}


def table_metadata(frame: DataFrame, key: str, default: Any) -> Any:
    """The value of an entry that describes the whole table, from the first field that has it."""
    for _, field in fields_in(frame.schema):
        if key in field.metadata:
            return field.metadata[key]
    return default


def with_metadata(frame: DataFrame, metadata: dict[str, Any]) -> DataFrame:
    """The frame with these entries added to every top-level column."""
    return frame.select(
        *(F.col(quoted((field.name,))).alias(field.name, metadata=field.metadata | metadata) for field in frame.schema)
    )
