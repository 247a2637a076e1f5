"""Reading a few rows from the start of a DataFrame, and from its middle partition.

`first_rows` returns them to the driver as Arrow tables. They cost little to read but are no random sample, so
`first_pass.py` uses them only to guess each column's range.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema

from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.streams import decode_batches

_ROWS = 1 << 13  # that are read from each place; they fit in one Arrow batch of the default size
_LARGEST_BATCH = 10**5  # rows that the driver takes from a partition; Spark's default is 10,000


class FirstRows(NamedTuple):
    """The first rows of a table and, where Spark allows, those of its middle partition."""

    start: pa.Table  # the same rows, whether Spark's internal calls or `limit` read them
    middle: pa.Table | None  # these differ from the start in a table that is laid out by the column


def first_rows(frame: DataFrame) -> FirstRows:
    """Up to `_ROWS` rows from each of the two places."""
    by_partition = None
    if not is_connect(frame):
        by_partition = attempt(
            "read chosen partitions",
            partial(_read_two_partitions, frame),
            "only the table's first rows are looked at",
            lambda: None,
        )
    if by_partition is None:
        return FirstRows(_read_by_limit(frame), None)
    if len(by_partition.start) != _ROWS:  # the first partition is short, and `limit` reads on into the next
        return FirstRows(_read_by_limit(frame), by_partition.middle)
    return by_partition


def _read_two_partitions(frame: DataFrame) -> FirstRows | None:
    """The first Arrow batch of the first partition and of the middle one, read by two concurrent Spark jobs.

    None if there is only one partition, or if the session's batches are too small or too large for this.
    """
    spark = frame.sparkSession
    schema = to_arrow_schema(frame.schema)
    batch_rows = int(spark.conf.get("spark.sql.execution.arrow.maxRecordsPerBatch") or 0)
    if not _ROWS <= batch_rows <= _LARGEST_BATCH:
        return None
    batches = frame._jdf.toArrowBatchRdd()
    jvm = spark._jvm
    assert jvm is not None
    partitions = batches.getNumPartitions()
    if partitions < 2:
        return None
    prune = jvm.org.apache.spark.rdd.PartitionPruningRDD.create

    def start_reading(partition: int) -> Any:
        is_chosen = jvm.PythonUtils.toSeq([partition]).toSet()  # a Scala set is also a predicate
        return prune(batches, is_chosen).toJavaRDD().takeAsync(1)

    def wait_for_rows(future: Any) -> pa.Table:
        return pa.Table.from_batches(decode_batches(future.get(), schema), schema).slice(0, _ROWS)

    start, middle = start_reading(0), start_reading(partitions // 2)
    return FirstRows(wait_for_rows(start), wait_for_rows(middle))


def _read_by_limit(frame: DataFrame) -> pa.Table:
    rows = frame.limit(_ROWS).collect()
    columns = {}
    for index, field in enumerate(to_arrow_schema(frame.schema)):
        columns[field.name] = pa.array([row[index] for row in rows], field.type)
    return pa.table(columns)
