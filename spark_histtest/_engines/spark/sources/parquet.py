"""Parquet files, with the timestamps in nanoseconds that Spark reads as plain integers."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from spark_histtest._engines.spark.carriers import KIND, SCALE
from spark_histtest._reading.request import Files, Request
from spark_histtest._types.errors import DataError


def read_parquet(files: Files, request: Request) -> DataFrame:
    first = files.first()
    try:
        with files.storage.open(first) as raw:
            stored = pq.read_schema(raw)
    except (pa.ArrowException, OSError):
        raise DataError(
            f"the file {first.path} is corrupt, truncated or not Parquet; restore or remove it, or name its format with"
            " --format"
        ) from None
    reader = files.reader("parquet", request.options)
    frame = reader.load(files.paths)
    marked = _marked(frame.schema, pa.struct(list(stored)))
    return frame if marked == frame.schema else reader.schema(marked).load(files.paths)


def _marked(schema: T.StructType, stored: pa.StructType) -> T.StructType:
    fields = []
    for field in schema.fields:
        index = stored.get_field_index(field.name)
        kind, own, metadata = stored.field(index).type if index >= 0 else pa.null(), field.dataType, field.metadata
        if isinstance(own, T.StructType) and pa.types.is_struct(kind):
            own = _marked(own, kind)
        elif isinstance(own, T.LongType) and pa.types.is_timestamp(kind) and kind.unit == "ns":
            metadata = {KIND: "timestamp" if kind.tz else "timestamp_ntz", SCALE: 9}
        fields.append(T.StructField(field.name, own, field.nullable, metadata))
    return T.StructType(fields)
