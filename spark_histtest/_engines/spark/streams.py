"""A few operations on (key, object) pairs on the executors: over RDDs or, on Spark Connect, over DataFrames."""

from __future__ import annotations

import io
import logging
import math
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial, reduce
from typing import Any, Protocol

import pyarrow as pa
from pyspark import RDD, StorageLevel, TaskContext
from pyspark.errors import PySparkException
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from spark_histtest._engines.spark.failures import OUT_OF_MEMORY
from spark_histtest._engines.spark.internals import attempt
from spark_histtest._engines.spark.shipping import shipped
from spark_histtest._errors import HisttestError

log = logging.getLogger(__name__)

Pairs = Iterable[tuple[int, Any]]
Transform = Callable[[Pairs], Pairs]
Read = Callable[[Iterator[pa.RecordBatch]], Iterable[Any]]
ReadPairs = Callable[[Iterator[pa.RecordBatch]], Pairs]
Merge = Callable[[Any, Any], Any]

_SCHEMA = "key long, payload binary"
_MOST_READ_AS_ONE = 32  # cached partitions, which a task may have to fetch from other executors in turn
_PIECE_BYTES = 1 << 20  # of a row that the driver collects
_FAN_IN = 48  # answers that the driver takes at once; more are first merged on the executors


class Stream(Protocol):
    parallelism: int
    is_one_task: bool

    def map(self, step: Transform) -> Stream: ...

    def shuffle(self, partitions: int) -> Stream:
        """Bring equal keys together."""

    def keep(self, cleanup: ExitStack) -> Stream: ...

    def in_fewer_tasks(self, tasks: int) -> Stream:
        """If it is kept already, and as far as it is cheap. Each task pays for a Python worker."""

    def aggregate(self, local: Callable[[Any], Any], merge: Merge) -> Any:
        """Apply `local` to each object and merge the answers; None if there are no objects."""


def is_connect(frame: Any) -> bool:
    return type(frame).__module__.startswith("pyspark.sql.connect")


def stream(frame: DataFrame, read: Read) -> Stream:
    """What `read` makes of each partition's Arrow batches. Each object has a key of its own, even if made again."""

    def by_data_frames() -> Stream:
        return _FrameStream(frame, partial(_read, read), _FAN_IN)

    # The layout of text and bytes in a bare batch depends on Spark's release and settings.
    if is_connect(frame) or any(kind in ("string", "binary") for _, kind in frame.dtypes):
        return by_data_frames()
    return attempt("hand Arrow batches to an RDD", partial(_by_rdds, frame, read), "mapInArrow does", by_data_frames)


def _by_rdds(frame: DataFrame, read: Read) -> Stream:
    """From the batches that `toPandas` collects, which cost the JVM less for each row than `mapInArrow`."""
    context = frame.sparkSession.sparkContext
    batches: RDD[bytes] = RDD(frame._jdf.toArrowBatchRdd().toJavaRDD(), context, NoOpSerializer())
    pairs = batches.mapPartitionsWithIndex(shipped(partial(_read_bare, read, to_arrow_schema(frame.schema))))
    return _RddStream(pairs, context.defaultParallelism)


def _read_bare(read: Read, schema: pa.Schema, partition: int, batches: Iterable[bytes]) -> Pairs:
    return _keyed(partition, read(decoded(batches, schema)))


def decoded(batches: Iterable[bytes], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """The JVM's Arrow batches come without their schema."""
    return (pa.ipc.read_record_batch(pa.py_buffer(batch), schema) for batch in batches)


def _keyed(partition: int, items: Iterable[Any]) -> Pairs:
    return enumerate(items, partition << 32)


def keep_frame(frame: DataFrame, cleanup: ExitStack) -> bool:
    """Cache a frame until `cleanup` closes, unless the caller has cached it. False if the session forbids it."""
    try:
        if not (frame.storageLevel.useDisk or frame.storageLevel.useMemory):
            frame.persist(StorageLevel.DISK_ONLY)
            cleanup.callback(frame.unpersist, blocking=True)
    except PySparkException as error:
        log.info("this session does not cache, so each step reads the table again (%s)", type(error).__name__)
        return False
    return True


def _packed(pairs_of: ReadPairs, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for key, item in pairs_of(batches):
        payload = pa.array([pickle.dumps((key, item), pickle.HIGHEST_PROTOCOL)], pa.binary())
        yield pa.record_batch([pa.array([key], pa.int64()), payload], ["key", "payload"])


def _unpacked(batches: Iterator[pa.RecordBatch]) -> Pairs:
    return (pickle.loads(payload.as_buffer()) for batch in batches for payload in batch["payload"])


def _read(read: Read, batches: Iterator[pa.RecordBatch]) -> Pairs:
    context = TaskContext.get()
    return _keyed(context.partitionId() if context else 0, read(batches))


def _then(pairs_of: ReadPairs, step: Transform, batches: Iterator[pa.RecordBatch]) -> Pairs:
    return step(pairs_of(batches))


def _fold(local: Callable[[Any], Any], merge: Merge, pairs: Pairs) -> Pairs:
    """At most one answer for a partition, under the partition's first key."""
    answers = ((key, local(item)) for key, item in pairs)
    first = next(answers, None)
    return [] if first is None else [(first[0], reduce(merge, (answer for _, answer in answers), first[1]))]


def _merge_pairs(merge: Merge, a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else (a[0], merge(a[1], b[1]))


def _same(item: Any) -> Any:
    return item


class _RddStream:
    def __init__(self, rdd: Any, parallelism: int) -> None:
        self._rdd, self.parallelism = rdd, parallelism
        self.is_one_task = rdd.getNumPartitions() == 1

    def map(self, step: Transform) -> _RddStream:
        return _RddStream(self._rdd.mapPartitions(shipped(step)), self.parallelism)

    def shuffle(self, partitions: int) -> Stream:
        return _RddStream(self._rdd.partitionBy(partitions, int), self.parallelism)

    def keep(self, cleanup: ExitStack) -> Stream:
        cleanup.callback(self._rdd.persist(StorageLevel.MEMORY_AND_DISK_DESER).unpersist, blocking=True)
        return self

    def in_fewer_tasks(self, tasks: int) -> Stream:
        partitions = self._rdd.getNumPartitions()
        tasks = max(tasks, math.ceil(partitions / _MOST_READ_AS_ONE))
        if not self._rdd.is_cached or tasks >= partitions:
            return self
        return _RddStream(self._rdd.coalesce(tasks), self.parallelism)

    def aggregate(self, local: Callable[[Any], Any], merge: Merge) -> Any:
        partitions, combine = self._rdd.getNumPartitions(), shipped(partial(_merge_pairs, merge))
        depth = 1 + (partitions > _FAN_IN) + (partitions > _FAN_IN**2)
        answers = self.map(partial(_fold, local, merge))._rdd
        found = answers.treeAggregate(None, combine, combine, depth) if partitions else None
        return found and found[1]


class _FrameStream:
    """Steps are chained in Python, as an RDD's are: each `mapInArrow` would take a worker of its own."""

    parallelism = 8  # Spark Connect does not tell
    is_one_task = False

    def __init__(self, frame: DataFrame, pairs_of: ReadPairs, partitions: int) -> None:
        self._frame, self._pairs_of, self._partitions = frame, pairs_of, partitions

    def map(self, step: Transform) -> _FrameStream:
        return _FrameStream(self._frame, partial(_then, self._pairs_of, step), self._partitions)

    def shuffle(self, partitions: int) -> _FrameStream:
        return _FrameStream(self._as_frame().repartition(partitions, "key"), _unpacked, partitions)

    def keep(self, cleanup: ExitStack) -> Stream:
        frame = self._as_frame()
        keep_frame(frame, cleanup)
        return _FrameStream(frame, _unpacked, self._partitions)

    def in_fewer_tasks(self, tasks: int) -> Stream:
        return self

    def aggregate(self, local: Callable[[Any], Any], merge: Merge) -> Any:
        answers = self.map(partial(_fold, local, merge))
        if self._partitions > _FAN_IN:
            answers = answers.shuffle(_FAN_IN // 4).map(partial(_fold, _same, merge))
        pieces = answers._frame.mapInArrow(shipped(partial(_in_pieces, answers._pairs_of)), "piece binary")
        found = list(_collected(pieces))
        return reduce(merge, found) if found else None

    def _as_frame(self) -> DataFrame:
        return self._frame.mapInArrow(shipped(partial(_packed, self._pairs_of)), _SCHEMA)


def _in_pieces(pairs_of: ReadPairs, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The JVM holds a row many times over while it hands it to Python, so each answer is cut into small rows."""
    for _, answer in pairs_of(batches):
        content = pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)
        for start in range(0, len(content), _PIECE_BYTES):
            yield pa.record_batch([pa.array([content[start : start + _PIECE_BYTES]], pa.binary())], ["piece"])


def _collected(pieces: DataFrame) -> Iterator[Any]:
    """If the JVM runs out of memory while it hands rows over, `collect` just ends early. So a null marks the end."""
    end = pieces.sparkSession.range(0, 1, 1, 1).select(F.lit(None).cast("binary"))
    found = [row[0] for row in pieces.union(end).collect()]
    if not found or found.pop() is not None:
        raise HisttestError(OUT_OF_MEMORY.format("while it handed results to Python"))
    size, content = sum(map(len, found)), io.BytesIO(b"".join(found))
    while content.tell() < size:
        yield pickle.load(content)
