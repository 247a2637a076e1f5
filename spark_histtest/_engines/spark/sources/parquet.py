"""Reading a table of Parquet files as a DataFrame, with Spark's own reader.

The files of one table may hold a column in different types, and in types that Spark lacks. So `read_parquet` reads
every footer first, and finds a common type for each column that is asked for. It reads each file in its own types,
casts the columns to the common ones, and returns the union.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.arrays import UNIT_DIGITS
from spark_histtest._columns.identifiers import UUID_GROUPS
from spark_histtest._columns.names import Path, quoted
from spark_histtest._engines.spark.columns import epoch_micros, top_level_column
from spark_histtest._engines.spark.metadata import ROWS, SCALE, fields_in
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.footers import read_footers
from spark_histtest._engines.spark.sources.types import (
    frame_type,
    nested_columns,
    nested_schema,
    read_type,
    readable_by_spark,
    with_unreadable_columns,
)
from spark_histtest._errors import NeedsSpark
from spark_histtest._io.formats.fields import Fields, stored_path
from spark_histtest._io.formats.parquet import Encrypted, Footer
from spark_histtest._io.formats.readers import merged_schema
from spark_histtest._io.places.partitions import Listing

VECTORISED = "spark.sql.parquet.enableVectorizedReader"
_VERIFY_CHECKSUMS = {"parquet.page.verify-checksum.enabled": "true"}
_ARROW_TYPE = "histtest.stored"  # field metadata: the name of the column's Arrow type in the file
_UUID, _WIDE_INTEGER = "uuid", "wide integer"  # two such names. Spark can read these types only as their bytes.

# IEEE 754's binary16 has a sign bit, 5 bits of exponent and 10 of fraction.
_FRACTION_BITS = 10
_EXPONENTS = 2**5
_EXPONENT_BIAS = 15
_SIGN_BIT = 2**15


def read_parquet(source: SparkFiles, listing: Listing) -> DataFrame:
    """The requested columns of the listed files, with their partition columns."""
    request = source.request
    try:
        by_path = read_footers(source, listing.files)
    except (NeedsSpark, Encrypted):  # Spark may know the layout, or have the keys
        options = _VERIFY_CHECKSUMS | {"mergeSchema": "true"} | request.reader_options
        return source.assemble_with_inferred_schema(partial(source.reader, "parquet", **options), listing)

    footers = {path: metadata.footer for path, metadata in by_path.items()}
    distinct_footers = _one_file_per_footer(footers)
    fields_by_path = {path: footer.fields for path, footer in distinct_footers.items()}
    schema = readable_by_spark(merged_schema(fields_by_path, list(listing.keys), request), strict=bool(request.columns))
    common_types = schema.fields
    if any(footer.unsized_decimals & set(common_types) for footer in distinct_footers.values()):
        source.spark.conf.set(VECTORISED, "false")  # that reader fails on decimals in byte arrays of any length
    read_schemas = {id(footer): _read_schema(footer, common_types) for footer in distinct_footers.values()}

    reads_every_row = request.where is None and not request.reader_options
    row_count = {ROWS: sum(metadata.rows for metadata in by_path.values())} if reads_every_row else {}
    frame = source.assemble(
        new_reader=partial(source.reader, "parquet", **_VERIFY_CHECKSUMS | request.reader_options),
        listing=Listing([file for file in listing.files if file.path in footers], listing.keys),
        schema_of=lambda file: read_schemas[id(footers[file.path])],
        to_common_types=partial(_to_common_types, common_types, row_count),
    )
    return with_unreadable_columns(frame, schema)


def _one_file_per_footer(footers: Mapping[str, Footer]) -> dict[str, Footer]:
    """The distinct footers, each under the path of the last file that has it. Equal footers are one object."""
    last_paths = {id(footer): path for path, footer in footers.items()}
    return {path: footers[path] for path in last_paths.values()}


def _read_schema(footer: Footer, common_types: Fields) -> T.StructType:
    """The schema with which Spark reads one file. A column that the file lacks is read as nulls of the common type."""
    leaves = {}
    for path, common_type in common_types.items():
        path_in_file = stored_path(footer.fields, path)
        arrow_type = common_type if path_in_file is None else footer.fields[path_in_file]
        data_type: T.DataType
        if path_in_file in footer.uuids:
            data_type, type_name = T.BinaryType(), _UUID
        elif path_in_file in footer.wide_integers:
            data_type, type_name = T.BinaryType(), _WIDE_INTEGER
        else:
            data_type, type_name = read_type(path, arrow_type), str(arrow_type)
        leaves[path] = T.StructField(path[-1], data_type, metadata={_ARROW_TYPE: type_name})
    return nested_schema(leaves)


def _to_common_types(common_types: Fields, extra_metadata: dict[str, Any], frame: DataFrame) -> DataFrame:
    """The rows of files with one schema, cast to the table's types. Partition columns pass through unchanged."""
    fields = dict(fields_in(frame.schema))
    leaves = {}
    for path, common_type in common_types.items():
        is_from_file = path in fields and _ARROW_TYPE in fields[path].metadata
        if is_from_file:
            leaves[path] = _to_common_type(path, fields[path], common_type, extra_metadata)
    data_names = {path[0] for path in leaves}
    partition_columns = [top_level_column(name) for name in frame.columns if name not in data_names]
    return frame.select(*nested_columns(leaves), *partition_columns)


def _to_common_type(
    path: Path, field: T.StructField, common_type: pa.DataType, extra_metadata: dict[str, Any]
) -> Column:
    """One column, cast from the type in which it was read to the one that it has in the table's DataFrame."""
    value = F.col(quoted(path))
    if pa.types.is_nested(common_type):  # a cast would fail on what may be null inside it
        return value.alias(path[-1])
    type_in_file = field.metadata[_ARROW_TYPE]
    if type_in_file == "null":
        value = F.lit(None)
    elif type_in_file == "halffloat":
        value = _decode_float16(value)
    elif type_in_file == _UUID:
        value = _uuid_text(value)
    elif type_in_file == _WIDE_INTEGER:
        value = _wide_integer_text(value)
    data_type, metadata = frame_type(path, common_type)
    if SCALE in metadata:
        value = _rescale_time(value, field, metadata[SCALE])
    return value.cast(data_type).alias(path[-1], metadata=metadata | extra_metadata)


def _rescale_time(value: Column, field: T.StructField, scale: int) -> Column:
    """A time or a duration as a count of 10^-scale seconds, from whatever unit its file has."""
    if isinstance(field.dataType, (T.TimestampType, T.TimestampNTZType)):
        return epoch_micros(value, field.dataType) * 10 ** (scale - UNIT_DIGITS["us"])
    unit = re.search(r"\[(\w+)", field.metadata[_ARROW_TYPE])  # as in "duration[ms]"
    if unit is None:  # the file holds only nulls
        return value
    return value.cast("long") * 10 ** (scale - UNIT_DIGITS[unit[1]])


def _uuid_text(sixteen_bytes: Column) -> Column:
    """A UUID in its usual form, with hyphens."""
    digits = F.lower(F.hex(sixteen_bytes))
    groups = [digits.substr(start + 1, stop - start) for start, stop in UUID_GROUPS]
    return F.when(sixteen_bytes.isNotNull(), F.concat_ws("-", *groups))


def _wide_integer_text(stored: Column) -> Column:
    """The digits of a whole number that Parquet stores in two's complement. No type of Spark's SQL could hold it."""

    def digits(value: bytes | None) -> str | None:
        return None if value is None else str(int.from_bytes(value, "big", signed=True))

    return F.udf(digits, T.StringType(), useArrow=False)(stored)


def _decode_float16(two_bytes: Column) -> Column:
    """The value of a half-precision float, which Spark can read only as its two bytes. The low byte comes first."""
    high_byte, low_byte = F.hex(two_bytes).substr(3, 2), F.hex(two_bytes).substr(1, 2)
    bits = F.conv(F.concat(high_byte, low_byte), 16, 10).cast("int")
    exponent = F.shiftright(bits, _FRACTION_BITS) % _EXPONENTS
    fraction = bits % 2**_FRACTION_BITS

    not_finite = F.when(fraction == 0, float("inf")).otherwise(float("nan"))
    subnormal = fraction * 2.0 ** (1 - _EXPONENT_BIAS - _FRACTION_BITS)
    normal = (fraction + 2**_FRACTION_BITS) * F.pow(F.lit(2.0), exponent - (_EXPONENT_BIAS + _FRACTION_BITS))
    magnitude = F.when(exponent == _EXPONENTS - 1, not_finite).when(exponent == 0, subnormal).otherwise(normal)
    return F.when(bits >= _SIGN_BIT, -magnitude).otherwise(magnitude)
