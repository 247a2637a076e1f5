"""Columns of text on Spark: surveyed and converted in Arrow batches by the code that arrays use."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from spark_histtest._columns.text.inference import Reading, SpellingCounts
from spark_histtest._engines.spark.columns import KIND, SCALE
from spark_histtest._engines.spark.shipping import shipped
from spark_histtest._engines.spark.streams import stream


def count_spellings(frame: DataFrame, names: Sequence[str], parse: str | None) -> dict[str, SpellingCounts]:
    """One pass for all the named columns. The names must need no quoting."""
    found = stream(frame.select(*names), partial(_count_spellings, parse)).aggregate(list, _add)
    return dict(zip(names, found or [SpellingCounts() for _ in names], strict=True))


def _count_spellings(parse: str | None, batches: Iterator[pa.RecordBatch]) -> list[list[SpellingCounts]]:
    total = None
    for batch in batches:
        found = [SpellingCounts.of(column, parse) for column in batch.columns]
        total = found if total is None else _add(total, found)
    return [] if total is None else [total]


def _add(a: list[SpellingCounts], b: list[SpellingCounts]) -> list[SpellingCounts]:
    return list(map(operator.add, a, b))


def convert(frame: DataFrame, readings: dict[str, Reading]) -> DataFrame:
    """Replace columns of text by their numeric forms."""
    fields = [_field(field.name, readings[field.name]) if field.name in readings else field for field in frame.schema]
    return frame.mapInArrow(shipped(partial(_convert, readings), "histtest_repeatable"), T.StructType(fields))


def _field(name: str, reading: Reading) -> T.StructField:
    kind, units = reading.numeric, reading.column.units
    if pa.types.is_decimal(kind):
        spark_type: T.DataType = T.DecimalType(kind.precision, kind.scale)
    else:
        spark_type = T.DoubleType() if kind == pa.float64() else T.LongType()
    return T.StructField(name, spark_type, metadata={KIND: units.kind, SCALE: units.scale})


def _convert(readings: dict[str, Reading], batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        names = batch.schema.names
        yield pa.record_batch(
            [readings[name].convert(batch[name]) if name in readings else batch[name] for name in names], names
        )
