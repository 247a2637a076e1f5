"""Reading a table of Parquet files as a DataFrame, with Spark's own reader.

The files of one table may hold a column in different types, and in types that Spark lacks. So every footer is read
first. Each file is then read in its own types, which are cast to ones that hold the values of all.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import IO, Any, NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.arrays import UNIT_DIGITS
from spark_histtest._columns.column_type import UUID_GROUPS
from spark_histtest._columns.names import Path, quoted
from spark_histtest._engines.spark.aliases import ROWS, SCALE, fields_in
from spark_histtest._engines.spark.columns import epoch_micros, top_level_column
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.parquet_table import ListedParquet
from spark_histtest._engines.spark.sources.python_readers import inspect_files, read_by_python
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
from spark_histtest._io.formats.parquet import Encrypted, Footer, ParquetFile, explaining_arrow_errors
from spark_histtest._io.formats.readers import ColumnarReader, merged_schema
from spark_histtest._io.places.partitions import DataFile, Listing

VECTORISED = "spark.sql.parquet.enableVectorizedReader"
_VERIFY_CHECKSUMS = {"parquet.page.verify-checksum.enabled": "true"}
_ARROW_TYPE = "histtest.stored"  # field metadata: the name of the column's Arrow type in the file
_UUID = "uuid"  # one such name. Spark can read that type only as its bytes.
# A Parquet file begins with the magic. It ends with its footer and a trailer: the footer's length, and the magic again.
_MAGIC = b"PAR1"
_LENGTH_BYTES = 4
_TRAILER_BYTES = _LENGTH_BYTES + len(_MAGIC)


class FooterAndRows(NamedTuple):
    footer: Footer
    rows: int


def read_footers(source: SparkFiles, files: Sequence[DataFile]) -> dict[str, FooterAndRows]:
    """By path."""
    return inspect_files(source, files, _footer_and_rows, part=_without_pages())


def read_parquet(source: SparkFiles, listing: Listing) -> DataFrame | ListedParquet:
    """The requested columns of the listed files, with their partition columns.

    They come as a DataFrame, before any filter, only where Arrow cannot read the footers or Spark cannot read the rows.
    """
    request = source.request
    try:
        by_path = read_footers(source, listing.files)
    except (NeedsSpark, Encrypted):  # Spark may know the layout, or have the keys
        options = _VERIFY_CHECKSUMS | {"mergeSchema": "true"} | request.reader_options
        new_reader = partial(source.reader, "parquet", **options)
        inferred_schema = source.inferred_schema(new_reader, listing)
        return source.assemble(new_reader, listing, lambda _: inferred_schema)

    footers = {path: footer for path, (footer, _) in by_path.items()}
    last_paths = {footer: path for path, footer in footers.items()}  # one file stands for all that have its footer
    schema = merged_schema(
        {path: dict(footer.columns) for footer, path in last_paths.items()}, list(listing.keys), request
    )
    if any(footer.only_for_arrow & set(schema.fields) for footer in last_paths):
        by_file = {path: dict(footer.columns) for path, footer in footers.items()}
        return read_by_python(source, listing, ColumnarReader(request, "parquet"), by_file)
    schema = readable_by_spark(schema, strict=bool(request.columns))
    common_types = schema.fields
    if any(footer.unsized_decimals & set(common_types) for footer in last_paths):
        source.spark.conf.set(VECTORISED, "false")  # that reader fails on decimals in byte arrays of any length
    read_schemas = {footer: _read_schema(footer, common_types) for footer in last_paths}

    def assemble(source: SparkFiles, part: Listing) -> DataFrame:
        reads_every_row = request.where is None and not request.reader_options and not source.adds_places
        row_count = {ROWS: sum(rows for _, rows in by_path.values())} if reads_every_row else {}
        frame = source.assemble(
            new_reader=partial(source.reader, "parquet", **_VERIFY_CHECKSUMS | request.reader_options),
            listing=part,
            schema_of=lambda file: read_schemas[footers[file.path]],
            to_common_types=partial(_to_common_types, common_types, row_count),
        )
        return with_unreadable_columns(frame, schema)

    counted = [replace(file, rows=by_path[file.path].rows) for file in listing.among(footers).files]
    return ListedParquet(source, Listing(counted, listing.keys), assemble)


def _footer_and_rows(raw: IO[bytes], path: str) -> FooterAndRows:
    with explaining_arrow_errors(path, "Parquet"):
        file = ParquetFile(raw, path)
        return FooterAndRows(_shared(file.footer), file.rows)


@lru_cache
def _shared(footer: Footer) -> Footer:
    """One object for equal footers, which is then pickled and held only once."""
    return footer


def _without_pages() -> Column:
    """A Parquet file's `content` with only its magic, footer and trailer. So only those go from the JVM to Python."""
    highest_first = reversed(range(_LENGTH_BYTES))  # the length is little-endian
    hex_bytes = [F.hex(F.substring("content", byte - _TRAILER_BYTES, 1)) for byte in highest_first]
    tail_length = F.conv(F.concat(*hex_bytes), 16, 10).cast("long") + _TRAILER_BYTES
    file_length = F.length("content")
    tail = F.col("content").substr(-F.least(tail_length, file_length).cast("int"), file_length)
    return F.concat(F.lit(_MAGIC), tail)


def _read_schema(footer: Footer, common_types: Fields) -> T.StructType:
    """The schema with which Spark reads one file. A column that the file lacks is read as nulls of the common type."""
    fields, leaves = dict(footer.columns), {}
    for path, common_type in common_types.items():
        path_in_file = stored_path(fields, path)
        arrow_type = common_type if path_in_file is None else fields[path_in_file]
        is_uuid = path_in_file in footer.uuids
        data_type, type_name = (T.BinaryType(), _UUID) if is_uuid else (read_type(path, arrow_type), str(arrow_type))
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
    elif type_in_file == _UUID:
        value = _uuid_text(value)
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
