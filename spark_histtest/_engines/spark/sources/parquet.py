"""Parquet files as a DataFrame: only the columns asked for, each file in its own types."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from spark_histtest._columns.arrays import UNIT_DIGITS, type_of
from spark_histtest._columns.names import Path, quoted
from spark_histtest._engines.spark.columns import FLOAT_BITS, KIND, SCALE, fields_in, micros
from spark_histtest._engines.spark.sources.assemble import LISTING_OPTIONS, SparkFiles
from spark_histtest._reading.fields import Fields, common_type, stored_path, wanted_paths
from spark_histtest._reading.parquet import read_footers
from spark_histtest._reading.partitions import Listing
from spark_histtest._types.errors import DataError

Leaf = TypeVar("Leaf")
Struct = TypeVar("Struct")

VECTORISED = "spark.sql.parquet.enableVectorizedReader"
_STORED = "histtest.stored"  # field metadata: the Arrow type in the file
_UNSIGNED = {8: T.ShortType(), 16: T.IntegerType(), 32: T.LongType(), 64: T.DecimalType(20)}


def read_parquet(source: SparkFiles, listing: Listing) -> DataFrame:
    request, listing = source.request, source.pruned(listing)
    skip_corrupt = request.is_on("ignoreCorruptFiles")
    footers = read_footers(source.files.storage, [file.path for file in listing.files], skip_corrupt)
    distinct = dict({id(footer): (path, footer) for path, footer in footers.items()}.values())
    stored = {path: footer.fields for path, footer in distinct.items()}
    common = {path: common_type(path, stored) for path in wanted_paths(list(stored.values()), [*listing.keys], request)}
    if any(footer.unsized_decimals & set(common) for footer in distinct.values()):
        source.spark.conf.set(VECTORISED, "false")  # that reader fails on them
    schemas = {id(footer): _schema(footer.fields, common) for footer in distinct.values()}
    options = {key: value for key, value in request.options.items() if key.lower() not in LISTING_OPTIONS}
    return source.assemble(
        partial(source.reader, "parquet", **options),
        Listing([file for file in listing.files if file.path in footers], listing.keys),
        lambda file: schemas[id(footers[file.path])],
        partial(_conformed, common),
    )


def _spark_type(path: Path, kind: pa.DataType) -> T.DataType:
    """What Spark can read a stored type as."""
    if pa.types.is_unsigned_integer(kind):
        return _UNSIGNED[kind.bit_width]
    if pa.types.is_null(kind):
        return T.IntegerType()
    if _is_counted_time(kind):
        return T.LongType() if kind.bit_width == 64 else T.IntegerType()
    if pa.types.is_float16(kind):
        return T.BinaryType()
    try:
        if not pa.types.is_decimal256(kind):
            return from_arrow_type(kind, prefer_timestamp_ntz=True)
    except TypeError:
        pass
    raise DataError(f"Spark cannot read column {'.'.join(path)!r}, of type {kind}; rewrite it with another type")


def _schema(fields: Fields, common: Fields) -> T.StructType:
    """A column that the file lacks is read as nulls of the common type."""
    leaves = {}
    for path, shared in common.items():
        own = stored_path(fields, path)
        kind = shared if own is None else fields[own]
        leaves[path] = T.StructField(path[-1], _spark_type(path, kind), metadata={_STORED: str(kind)})
    return _nested(leaves, T.StructType, T.StructField)


def _nested(
    leaves: Mapping[Path, Leaf], struct: Callable[[list[Leaf]], Struct], name: Callable[[str, Struct], Leaf]
) -> Struct:
    """Leaves by their paths, put back into structs."""
    members = []
    for top in dict.fromkeys(path[0] for path in leaves):
        below = {path[1:]: leaf for path, leaf in leaves.items() if path[0] == top}
        members.append(below[()] if () in below else name(top, _nested(below, struct, name)))
    return struct(members)


def _conformed(common: Fields, frame: DataFrame) -> DataFrame:
    read = dict(fields_in(frame.schema))
    leaves = {
        path: _converted(path, read[path], kind)
        for path, kind in common.items()
        if _STORED in getattr(read.get(path), "metadata", ())
    }
    keys = [F.col(quoted((name,))) for name in frame.columns if name not in {path[0] for path in leaves}]
    members = _nested(leaves, list, lambda name, inner: F.struct(*inner).alias(name))
    return frame.select(*members, *keys)


def _converted(path: Path, field: T.StructField, common: pa.DataType) -> Column:
    value, stored = F.col(quoted(path)), field.metadata[_STORED]
    if stored == "null":
        value = F.lit(None)
    elif stored == "halffloat":
        value = _from_float16(value)
    if pa.types.is_float16(common):
        return value.cast("float").alias(path[-1], metadata={FLOAT_BITS: 16})
    if not _is_counted_time(common):
        return value.cast(_spark_type(path, common)).alias(path[-1])
    units, unit = type_of(common, path[-1]).units, re.search(r"\[(\w+)", stored)
    if isinstance(field.dataType, (T.TimestampType, T.TimestampNTZType)):
        value = micros(value, field.dataType) * 10 ** (units.scale - UNIT_DIGITS["us"])
    elif unit:
        value = value.cast("long") * 10 ** (units.scale - UNIT_DIGITS[unit[1]])
    return value.cast("long").alias(path[-1], metadata={KIND: units.kind, SCALE: units.scale})


def _is_counted_time(kind: pa.DataType) -> bool:
    """The types that Spark reads only as the integers that they are stored as."""
    return bool(
        pa.types.is_duration(kind) or pa.types.is_time(kind) or (pa.types.is_timestamp(kind) and kind.unit == "ns")
    )


def _from_float16(raw: Column) -> Column:
    """IEEE 754's binary16, low byte first: a sign, 5 bits of exponent with a bias of 15, and 10 of fraction."""
    bits = F.conv(F.concat(F.hex(raw).substr(3, 2), F.hex(raw).substr(1, 2)), 16, 10).cast("int")
    exponent, fraction = F.shiftright(bits, 10) % 32, bits % 1024
    size = (
        F.when(exponent == 31, F.when(fraction == 0, float("inf")).otherwise(float("nan")))
        .when(exponent == 0, fraction * 2.0**-24)
        .otherwise((fraction + 1024) * F.pow(F.lit(2.0), exponent - 25))
    )
    return F.when(bits >= 2**15, -size).otherwise(size)
