"""The field metadata in which our file readers record what Spark's types cannot express.

For example, Spark has no type for a timestamp in nanoseconds, so one is read as a long with a `KIND` and a `SCALE`.
The readers in `sources/` attach these entries to a DataFrame's fields, and the rest of the engine looks them up.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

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
