"""Sampling rows in the JVM, and taking them over in Python."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._engines.spark.internals import attempt
from spark_histtest._engines.spark.streams import Pairs, Stream, is_connect
from spark_histtest._engines.spark.working import GROUP, GROUP_HASH, IS_SAMPLED, LABEL, RATE, WEIGHT, Hashes

PILOT_RATE = 1 / 1024  # enough to cut the kept rows into even blocks, with hundreds of values for each
_BYTES_AT_ONCE = 1 << 25  # that a task holds before it works on them
_ROWS_READ = 10**6  # tasks are merged until they read about this many,
_FEWEST_TASKS = 32  # but never to fewer than this,
_MOST_MERGED = 16  # nor more than this many into one


class KeptRows(NamedTuple):
    """Arrow tables of the values in numeric form, and perhaps each row's weight and group."""

    stream: Stream  # of tables, or of tuples that begin with one
    rates: Sequence[float]  # by group: the share of its rows that is here
    pilot: pa.Table | None = None  # on the driver: a share PILOT_RATE of those rows

    def tables(self, tasks: int) -> Stream:
        """Read by about this many tasks, or more."""
        return self.stream.in_fewer_tasks(tasks).map(_tables_alone)


def _tables_alone(pairs: Pairs) -> Pairs:
    return ((key, item[0] if isinstance(item, tuple) else item) for key, item in pairs)


def sampled(
    frame: DataFrame, rates: Sequence[float], groups: Hashes | None, seed: int, ordinary: Column | None = None
) -> DataFrame:
    """Each row with its group's probability. `groups` has the hashes of each.

    Rows that are not `ordinary` stay in any case, and a further column tells which were chosen.
    """
    frame = frame.drop(*LABEL.among(frame.columns))
    if WEIGHT in frame.columns:
        frame = frame.withColumn(WEIGHT, F.col(WEIGHT).cast("long"))
    if groups is None and rates[0] >= 1:
        return frame
    stays = F.lit(False) if ordinary is None else ~ordinary
    frame = frame.withColumn("chance", F.rand(seed)).where((F.col("chance") < max(rates)) | stays)
    rate = F.lit(rates[0])
    if groups is not None:  # only the rows that are left need be looked up
        frame, rate = with_groups(frame, rates, groups), F.col(RATE)
    chosen = F.col("chance") < rate
    frame = frame.where(chosen | stays)
    return (frame if ordinary is None else frame.withColumn(IS_SAMPLED, chosen)).drop(GROUP_HASH, "chance", RATE)


def with_groups(frame: DataFrame, rates: Sequence[float], groups: Hashes | None) -> DataFrame:
    """With each row's group and that group's rate. `groups` has the hashes of each."""
    if groups is None:
        return frame.withColumns({GROUP: F.lit(0), RATE: F.lit(rates[0])})
    lookup = frame.sparkSession.createDataFrame(
        [(key, group, rates[group]) for group, keys in enumerate(groups) for key in keys],
        f"{GROUP_HASH} long, {GROUP} int, {RATE} double",
    )
    return frame.join(F.broadcast(lookup), GROUP_HASH)


def optional_column(table: pa.Table, name: str) -> NDArray[Any] | None:
    return table[name].to_numpy() if name in table.column_names else None


def without_tiny_partitions(frame: DataFrame, rows: int) -> DataFrame:
    """Each task pays for a Python worker, however few rows it has."""
    if is_connect(frame):
        return frame
    partitions = attempt(
        "count partitions", lambda: frame._jdf.queryExecution().toRdd().getNumPartitions(), "tiny ones stay apart", int
    )
    enough = max(_FEWEST_TASKS, rows // _ROWS_READ, partitions // _MOST_MERGED)
    return frame.coalesce(enough) if partitions > 2 * enough else frame


def in_tables(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Batches, gathered until they are worth numpy's while."""
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size >= _BYTES_AT_ONCE:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if any(map(len, held)):
        yield pa.Table.from_batches(held)
