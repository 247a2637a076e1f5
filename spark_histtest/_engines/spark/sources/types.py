"""Arrow's types as Spark can hold them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from spark_histtest._columns.arrays import type_of
from spark_histtest._columns.names import Path
from spark_histtest._engines.spark.columns import FLOAT_BITS, KIND, SCALE, UNREADABLE
from spark_histtest._errors import DataError
from spark_histtest._io.formats.readers import Schema

Leaf = TypeVar("Leaf")
Struct = TypeVar("Struct")

_UNSIGNED = {8: T.ShortType(), 16: T.IntegerType(), 32: T.LongType(), 64: T.DecimalType(20)}


def stored_type(path: Path, kind: pa.DataType) -> T.DataType:
    """What Spark can read a stored type as."""
    if pa.types.is_unsigned_integer(kind):
        return _UNSIGNED[kind.bit_width]
    if pa.types.is_null(kind):
        return T.IntegerType()
    if is_counted_time(kind):
        return T.LongType() if kind.bit_width == 64 else T.IntegerType()
    if pa.types.is_float16(kind):
        return T.BinaryType()
    try:
        if not pa.types.is_decimal256(kind):
            return from_arrow_type(kind, prefer_timestamp_ntz=True)
    except TypeError:
        pass
    raise DataError(f"Spark cannot read column {'.'.join(path)!r}, of type {kind}; rewrite it with another type")


def is_counted_time(kind: pa.DataType) -> bool:
    """The types that Spark reads only as the integers that they are stored as."""
    return bool(
        pa.types.is_duration(kind) or pa.types.is_time(kind) or (pa.types.is_timestamp(kind) and kind.unit == "ns")
    )


def nested(
    leaves: Mapping[Path, Leaf], struct: Callable[[list[Leaf]], Struct], name: Callable[[str, Struct], Leaf]
) -> Struct:
    """Leaves by their paths, put back into structs."""
    members = []
    for top in dict.fromkeys(path[0] for path in leaves):
        below = {path[1:]: leaf for path, leaf in leaves.items() if path[0] == top}
        members.append(below[()] if () in below else name(top, nested(below, struct, name)))
    return struct(members)


def held_type(path: Path, kind: pa.DataType) -> tuple[T.DataType, dict[str, Any]]:
    """The type of a column once it is read, and the metadata that say what Spark's type cannot."""
    if is_counted_time(kind):
        units = type_of(kind, path[-1]).units
        return T.LongType(), {KIND: units.kind, SCALE: units.scale}
    return (T.FloatType(), {FLOAT_BITS: 16}) if pa.types.is_float16(kind) else (stored_type(path, kind), {})


def readable(schema: Schema, strict: bool) -> Schema:
    """With the columns that Spark has no type for among the unreadable ones; if `strict`, they are an error."""
    unreadable = dict(schema.unreadable)
    for path, kind in schema.fields.items():
        try:
            stored_type(path, kind)
        except DataError as error:
            if strict:
                raise
            unreadable[path] = str(error)
    return replace(
        schema,
        fields={path: kind for path, kind in schema.fields.items() if path not in unreadable},
        unreadable=unreadable,
    )


def with_unreadable(frame: DataFrame, schema: Schema) -> DataFrame:
    """An empty column for each, that carries the reason."""
    marked = (F.lit(None).alias(".".join(path), metadata={UNREADABLE: why}) for path, why in schema.unreadable.items())
    return frame.select("*", *marked)
