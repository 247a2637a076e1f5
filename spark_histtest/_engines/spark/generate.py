"""Generating a DataFrame of random draws on the executors.

The rows are drawn in chunks, each under a seed of its own, so they do not depend on how the chunks fall into
partitions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from spark_histtest._engines.spark.shipping import REPEATABLE_FUNCTION, with_package
from spark_histtest._stats.arrays import Integers

_CHUNK_ROWS = 1 << 19  # that are drawn under one seed
_CHUNKS_PER_PARTITION = 16  # at most
_FEWEST_PARTITIONS = 4  # unless there are fewer chunks

Sampler = Callable[[int, np.random.Generator], Integers]  # takes the number of draws


def generate(spark: SparkSession, sampler: Sampler, rows: int, seed: int, column: str) -> DataFrame:
    """A DataFrame of `rows` draws from the sampler, which are the same each time that it is read."""
    chunks = -(-rows // _CHUNK_ROWS)  # rounded up, as is the next
    partitions = max(-(-chunks // _CHUNKS_PER_PARTITION), min(chunks, _FEWEST_PARTITIONS))
    draw = with_package(partial(_draw_chunks, sampler, rows, seed, column), REPEATABLE_FUNCTION)
    chunk_numbers = spark.range(0, chunks, 1, partitions)
    return chunk_numbers.mapInArrow(draw, T.StructType([T.StructField(column, T.LongType())]))


def _draw_chunks(
    sampler: Sampler, rows: int, seed: int, column: str, chunk_numbers: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """On an executor: one batch of draws for each chunk. The table's last chunk may be short."""
    for batch in chunk_numbers:
        for chunk in batch.column(0).to_pylist():
            size = min(_CHUNK_ROWS, rows - chunk * _CHUNK_ROWS)
            rng = np.random.default_rng([seed, chunk])
            yield pa.record_batch([sampler(size, rng)], [column])
