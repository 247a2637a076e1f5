"""A sampler as a DataFrame."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from spark_histtest._engines.spark.shipping import shipped
from spark_histtest._stats.arrays import Integers

_CHUNK = 1 << 19  # rows under one seed; the rows do not depend on how chunks fall into partitions
_CHUNKS_A_PARTITION = 16

Sampler = Callable[[int, np.random.Generator], Integers]


def generate(spark: SparkSession, sampler: Sampler, rows: int, seed: int, column: str) -> DataFrame:
    chunks = -(-rows // _CHUNK)
    partitions = max(-(-chunks // _CHUNKS_A_PARTITION), min(chunks, 4))
    draw = shipped(partial(_draw, sampler, rows, seed, column), "histtest_repeatable")
    return spark.range(0, chunks, 1, partitions).mapInArrow(draw, T.StructType([T.StructField(column, T.LongType())]))


def _draw(
    sampler: Sampler, rows: int, seed: int, column: str, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for chunk in batch.column(0).to_pylist():
            yield pa.record_batch(
                [sampler(min(_CHUNK, rows - chunk * _CHUNK), np.random.default_rng([seed, chunk]))], [column]
            )
