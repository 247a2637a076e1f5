"""Bernoulli sampling of a DataFrame's rows in the JVM, and receiving them in Python as Arrow tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._engines.spark.aliases import (
    GROUP,
    GROUP_HASH,
    IS_SAMPLED,
    LABEL,
    RATE,
    WEIGHT,
    GroupHashes,
)
from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.streams import Pairs, Stream

PILOT_RATE = 1 / 1024  # enough to cut the sample into even blocks, with hundreds of values for each
_TABLE_BYTES = 1 << 25  # of the batches that a task gathers before it works on them
_ROWS_PER_PARTITION = 10**6  # partitions are coalesced until each reads about this many rows,
_FEWEST_PARTITIONS = 32  # but never to fewer than this,
_MOST_COALESCED = 16  # nor more than this many into one
_UNIFORM = "chance"  # the alias of a row's uniform random number


class RowSample(NamedTuple):
    """A sample on the executors: Arrow tables of values in numeric form, and perhaps each row's weight and group."""

    stream: Stream  # of tables, or of tuples that begin with one
    rates: Sequence[float]  # by group: the share of its rows that is in the sample
    pilot: pa.Table | None = None  # on the driver: a share PILOT_RATE of the sample. Only the first pass takes one.

    def tables(self, tasks: int) -> Stream:
        """The stream of the tables alone, to be read by about this many tasks or more."""
        return self.stream.in_fewer_tasks(tasks).map(_tables_alone)


def _tables_alone(pairs: Pairs) -> Pairs:
    return ((key, item[0] if isinstance(item, tuple) else item) for key, item in pairs)


def sampled(
    frame: DataFrame,
    rates: Sequence[float],
    group_hashes: GroupHashes | None,
    seed: int,
    is_ordinary: Column | None = None,
) -> DataFrame:
    """A Bernoulli sample, which keeps each row with its group's rate. A GROUP number replaces the labels.

    Rows that fail the condition `is_ordinary` are kept in any case. The column IS_SAMPLED then tells which rows belong
    to the sample.
    """
    frame = frame.drop(*LABEL.among(frame.columns))
    if WEIGHT in frame.columns:
        frame = frame.withColumn(WEIGHT, F.col(WEIGHT).cast("long"))
    if group_hashes is None and rates[0] >= 1:
        return frame

    is_side_row = F.lit(False) if is_ordinary is None else ~is_ordinary
    # Filter at the highest rate first, so that only the rows that are left need their group looked up.
    frame = frame.withColumn(_UNIFORM, F.rand(seed)).where((F.col(_UNIFORM) < max(rates)) | is_side_row)
    if group_hashes is None:
        rate = F.lit(rates[0])
    else:
        frame = with_group_and_rate(frame, rates, group_hashes)
        rate = F.col(RATE)
    is_sampled = F.col(_UNIFORM) < rate
    frame = frame.where(is_sampled | is_side_row)
    if is_ordinary is not None:
        frame = frame.withColumn(IS_SAMPLED, is_sampled)
    return frame.drop(GROUP_HASH, _UNIFORM, RATE)


def with_group_and_rate(frame: DataFrame, rates: Sequence[float], group_hashes: GroupHashes | None) -> DataFrame:
    """The frame with each row's GROUP number and that group's RATE, by a broadcast join on GROUP_HASH."""
    if group_hashes is None:
        return frame.withColumns({GROUP: F.lit(0), RATE: F.lit(rates[0])})
    entries = []
    for group, hashes in enumerate(group_hashes):
        entries += [(hash_value, group, rates[group]) for hash_value in hashes]
    lookup = frame.sparkSession.createDataFrame(entries, f"{GROUP_HASH} long, {GROUP} int, {RATE} double")
    return frame.join(F.broadcast(lookup), GROUP_HASH)


def coalesce_tiny_partitions(frame: DataFrame, table_rows: int) -> DataFrame:
    """The frame in fewer partitions, if it has far too many for the `table_rows` that it reads.

    Each task pays for a Python worker, however few rows it has.
    """
    if is_connect(frame):
        return frame
    partitions = attempt(
        "count partitions",
        lambda: frame._jdf.queryExecution().toRdd().getNumPartitions(),
        "tiny ones stay apart",
        lambda: 0,
    )
    enough = max(_FEWEST_PARTITIONS, table_rows // _ROWS_PER_PARTITION, partitions // _MOST_COALESCED)
    return frame.coalesce(enough) if partitions > 2 * enough else frame


def batches_to_tables(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    """A partition's Arrow batches, gathered into tables that are large enough for numpy to work on efficiently."""
    gathered = []
    size = 0
    for batch in batches:
        gathered.append(batch)
        size += batch.nbytes
        if size >= _TABLE_BYTES:
            yield pa.Table.from_batches(gathered)
            gathered = []
            size = 0
    if any(map(len, gathered)):
        yield pa.Table.from_batches(gathered)


def optional_column(table: pa.Table, name: str) -> NDArray[Any] | None:
    """A column as a numpy array, or None if the table has no such column."""
    return table[name].to_numpy() if name in table.column_names else None
