"""Type inference for columns of text on Spark, and their conversion to numbers, dates or times.

Both run the local engine's code on Arrow batches, so the two engines read text alike.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from spark_histtest._columns.text.reading import Reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._engines.spark.aliases import KIND, SCALE
from spark_histtest._engines.spark.shipping import REPEATABLE_FUNCTION, with_package
from spark_histtest._engines.spark.streams import stream


def count_spellings(frame: DataFrame, names: Sequence[str], parse: str | None) -> dict[str, SpellingCounts]:
    """The spelling counts of the named columns, by name, from one Spark job. The names must need no quoting."""
    counts = stream(frame.select(*names), partial(_count_in_partition, parse)).aggregate(list, _add_by_column)
    return dict(zip(names, counts or [SpellingCounts() for _ in names], strict=True))


def _count_in_partition(parse: str | None, batches: Iterator[pa.RecordBatch]) -> Iterator[list[SpellingCounts]]:
    """On an executor: one list with the counts of each column, or nothing if the partition has no batches."""
    totals = None
    for batch in batches:
        counts = [SpellingCounts.of(column, parse) for column in batch.columns]
        totals = counts if totals is None else _add_by_column(totals, counts)
    if totals is not None:
        yield totals


def _add_by_column(first: list[SpellingCounts], second: list[SpellingCounts]) -> list[SpellingCounts]:
    return list(map(operator.add, first, second))


def convert_text_columns(frame: DataFrame, readings: dict[str, Reading]) -> DataFrame:
    """The frame with each column that `readings` names replaced by its numeric form."""
    if not readings:
        return frame
    fields = [
        _converted_field(field.name, readings[field.name]) if field.name in readings else field
        for field in frame.schema
    ]
    convert = with_package(partial(_convert_batches, readings), REPEATABLE_FUNCTION)
    return frame.mapInArrow(convert, T.StructType(fields))


def _converted_field(name: str, reading: Reading) -> T.StructField:
    """The field of a column in numeric form. Its metadata says what the numbers mean."""
    arrow_type = reading.numeric
    spark_type: T.DataType
    if pa.types.is_decimal(arrow_type):
        spark_type = T.DecimalType(arrow_type.precision, arrow_type.scale)
    elif arrow_type == pa.float64():
        spark_type = T.DoubleType()
    else:
        spark_type = T.LongType()
    units = reading.column.units
    return T.StructField(name, spark_type, metadata={KIND: units.kind, SCALE: units.scale})


def _convert_batches(readings: dict[str, Reading], batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        names = batch.schema.names
        columns = [readings[name].convert(batch[name]) if name in readings else batch[name] for name in names]
        yield pa.record_batch(columns, names)
