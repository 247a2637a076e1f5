"""Mapping the Arrow types of a file's columns to Spark's types.

Spark lacks some of them: unsigned integers, half-precision floats, times, durations and timestamps in nanoseconds.
Such a column gets a type that holds its values, with metadata that says what they mean. One that has no Spark type at
all becomes a placeholder that carries the reason.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from spark_histtest._columns.arrays import type_of
from spark_histtest._columns.names import Path
from spark_histtest._engines.spark.aliases import FLOAT_BITS, KIND, SCALE, UNREADABLE
from spark_histtest._errors import DataError
from spark_histtest._io.formats.readers import Schema

Member = TypeVar("Member")

# By the bits of an unsigned integer, the narrowest signed type that holds all its values.
_UNSIGNED = {8: T.ShortType(), 16: T.IntegerType(), 32: T.LongType(), 64: T.DecimalType(20)}


class FrameType(NamedTuple):
    """A column's type in the DataFrame, and the field metadata that says what that type cannot."""

    data_type: T.DataType
    metadata: dict[str, Any]


def read_type(path: Path, arrow_type: pa.DataType) -> T.DataType:
    """The type as which Spark can read a stored column. If there is none, a `DataError` that names the column."""
    if pa.types.is_unsigned_integer(arrow_type):
        return _UNSIGNED[arrow_type.bit_width]
    if pa.types.is_null(arrow_type):
        return T.IntegerType()
    if is_integer_time(arrow_type):
        return T.LongType() if arrow_type.bit_width == 64 else T.IntegerType()
    if pa.types.is_float16(arrow_type):
        return T.FloatType()
    try:
        if not pa.types.is_decimal256(arrow_type):
            return from_arrow_type(arrow_type, prefer_timestamp_ntz=True)
    except TypeError:
        pass
    raise DataError(f"Spark cannot read column {'.'.join(path)!r}, of type {arrow_type}; rewrite it with another type")


def frame_type(path: Path, arrow_type: pa.DataType) -> FrameType:
    """The type and the metadata that a stored column has in the DataFrame that we return."""
    if is_integer_time(arrow_type):
        units = type_of(arrow_type, path[-1]).units
        return FrameType(T.LongType(), {KIND: units.kind, SCALE: units.scale})
    return FrameType(read_type(path, arrow_type), {FLOAT_BITS: 16} if pa.types.is_float16(arrow_type) else {})


def is_integer_time(arrow_type: pa.DataType) -> bool:
    """Whether this is a type of time that Spark can read only as the integers in which it is stored."""
    is_nanosecond_timestamp = pa.types.is_timestamp(arrow_type) and arrow_type.unit == "ns"
    return bool(pa.types.is_duration(arrow_type) or pa.types.is_time(arrow_type) or is_nanosecond_timestamp)


def readable_by_spark(schema: Schema, strict: bool) -> Schema:
    """The schema with each column that has no Spark type moved to the unreadable ones. If `strict`, that raises."""
    unreadable = dict(schema.unreadable)
    for path, arrow_type in schema.fields.items():
        try:
            read_type(path, arrow_type)
        except DataError as error:
            if strict:
                raise
            unreadable[path] = str(error)
    fields = {path: arrow_type for path, arrow_type in schema.fields.items() if path not in unreadable}
    return replace(schema, fields=fields, unreadable=unreadable)


def with_unreadable_columns(frame: DataFrame, schema: Schema) -> DataFrame:
    """The frame with a placeholder of nulls for each unreadable column, whose metadata gives the reason."""
    placeholders = [
        F.lit(None).alias(".".join(path), metadata={UNREADABLE: reason}) for path, reason in schema.unreadable.items()
    ]
    return frame.select("*", *placeholders)


def nested_schema(leaves: Mapping[Path, T.StructField]) -> T.StructType:
    """A schema with these fields, each inside the structs that its path names."""
    return T.StructType(_nest(leaves, lambda name, members: T.StructField(name, T.StructType(members))))


def nested_columns(leaves: Mapping[Path, Column]) -> list[Column]:
    """The top-level columns of a `select` that puts each of these inside the structs that its path names."""
    return _nest(leaves, lambda name, members: F.struct(*members).alias(name))


def _nest(leaves: Mapping[Path, Member], make_struct: Callable[[str, list[Member]], Member]) -> list[Member]:
    """The top-level members of the tree that has these leaves. `make_struct` takes a struct's name and members."""
    members = []
    for name in dict.fromkeys(path[0] for path in leaves):
        descendants = {path[1:]: leaf for path, leaf in leaves.items() if path[0] == name}
        is_leaf = () in descendants
        members.append(descendants[()] if is_leaf else make_struct(name, _nest(descendants, make_struct)))
    return members
