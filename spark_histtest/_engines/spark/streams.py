"""A small RDD-like interface for running Python on the executors, which also works on Spark Connect.

A `Stream` is a lazy, partitioned collection of (integer key, Python object) pairs. It has nothing to do with Structured
Streaming. The function `stream` makes one from a DataFrame's Arrow batches. It is backed by an RDD where Spark allows
that, and otherwise by `mapInArrow` over a DataFrame of pickled objects.
"""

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
from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.shipping import with_package
from spark_histtest._errors import HisttestError

log = logging.getLogger(__name__)

Pairs = Iterable[tuple[int, Any]]  # the contents of one partition
Step = Callable[[Pairs], Pairs]  # as `mapPartitions` takes
ReadObjects = Callable[[Iterator[pa.RecordBatch]], Iterable[Any]]  # from a partition's batches to Python objects
ReadPairs = Callable[[Iterator[pa.RecordBatch]], Pairs]  # the same, with keys
Merge = Callable[[Any, Any], Any]  # of two partial answers

_PICKLED_SCHEMA = "key long, payload binary"
_PARTITION_SHIFT = 32  # bits: a first key has the partition's number above these, and the object's place in them
_MOST_COALESCED = 32  # persisted partitions in one task, which may have to fetch them from other executors in turn
_CHUNK_BYTES = 1 << 20  # of a row that the driver collects
_FAN_IN = 48  # answers that the driver takes at once; more are first merged on the executors
_MERGING_TASKS = _FAN_IN // 4  # that do so, for a stream over a DataFrame


class Stream(Protocol):
    """A lazy collection of (key, object) pairs on the executors. Only `aggregate` runs a Spark job."""

    parallelism: int  # the number of tasks that can run at once
    is_one_task: bool  # whether it is known to have a single partition

    def map(self, step: Step) -> Stream:
        """The stream with `step` applied to each partition, as by `mapPartitions`."""

    def shuffle(self, partitions: int) -> Stream:
        """The stream shuffled into `partitions` partitions, with equal keys in the same one."""

    def keep(self, cleanup: ExitStack) -> Stream:
        """The stream, persisted until `cleanup` closes."""

    def in_fewer_tasks(self, tasks: int) -> Stream:
        """The stream in as few as `tasks` partitions, since each task pays for a Python worker.

        This is a hint. It is followed only if the stream is persisted, and only as far as that is cheap.
        """

    def aggregate(self, local: Callable[[Any], Any], merge: Merge) -> Any:
        """The result of applying `local` to each object and merging the answers; None if there are no objects."""


def stream(frame: DataFrame, read: ReadObjects) -> Stream:
    """The stream of the objects that `read` makes of each partition's Arrow batches.

    Each object gets a unique key, which is the same if its partition is computed again.
    """

    def over_data_frame() -> Stream:
        return _FrameStream(frame, partial(_read, read), _FAN_IN)

    # An RDD gets its batches without their schema, and the layout of text and bytes depends on release and settings.
    if is_connect(frame) or any(sql_type in ("string", "binary") for _, sql_type in frame.dtypes):
        return over_data_frame()
    return attempt("hand Arrow batches to an RDD", partial(_over_rdd, frame, read), "mapInArrow does", over_data_frame)


def persist_frame(frame: DataFrame, cleanup: ExitStack) -> bool:
    """Persist a frame on disk until `cleanup` closes, unless the caller has cached it. False if Spark forbids it."""
    try:
        if not (frame.storageLevel.useDisk or frame.storageLevel.useMemory):
            frame.persist(StorageLevel.DISK_ONLY)
            cleanup.callback(frame.unpersist, blocking=True)
    except PySparkException as error:
        log.info("this session does not cache, so each step reads the table again (%s)", type(error).__name__)
        return False
    return True


def decode_batches(batches: Iterable[bytes], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Arrow batches from the bytes that the JVM serialises, which come without their schema."""
    return (pa.ipc.read_record_batch(pa.py_buffer(batch), schema) for batch in batches)


def _with_unique_keys(partition: int, objects: Iterable[Any]) -> Pairs:
    return enumerate(objects, partition << _PARTITION_SHIFT)


def _aggregate_partition(local: Callable[[Any], Any], merge: Merge, pairs: Pairs) -> Pairs:
    """The merged answer of one partition, under the partition's first key. An empty partition gives no pair."""
    answers = ((key, local(item)) for key, item in pairs)
    first = next(answers, None)
    if first is None:
        return []
    first_key, first_answer = first
    return [(first_key, reduce(merge, (answer for _, answer in answers), first_answer))]


# Streams over RDDs


def _over_rdd(frame: DataFrame, read: ReadObjects) -> Stream:
    """A stream from the Arrow batches that `toPandas` collects, which cost the JVM less a row than `mapInArrow`."""
    context = frame.sparkSession.sparkContext
    batches: RDD[bytes] = RDD(frame._jdf.toArrowBatchRdd().toJavaRDD(), context, NoOpSerializer())
    read_partition = partial(_read_serialised, read, to_arrow_schema(frame.schema))
    return _RddStream(batches.mapPartitionsWithIndex(with_package(read_partition)), context.defaultParallelism)


def _read_serialised(read: ReadObjects, schema: pa.Schema, partition: int, batches: Iterable[bytes]) -> Pairs:
    return _with_unique_keys(partition, read(decode_batches(batches, schema)))


class _RddStream:
    """A `Stream` that wraps an RDD of pairs."""

    def __init__(self, rdd: Any, parallelism: int) -> None:
        self._rdd = rdd
        self.parallelism = parallelism
        self.is_one_task = rdd.getNumPartitions() == 1

    def map(self, step: Step) -> _RddStream:
        return _RddStream(self._rdd.mapPartitions(with_package(step)), self.parallelism)

    def shuffle(self, partitions: int) -> Stream:
        return _RddStream(self._rdd.partitionBy(partitions, partitionFunc=int), self.parallelism)

    def keep(self, cleanup: ExitStack) -> Stream:
        self._rdd.persist(StorageLevel.MEMORY_AND_DISK_DESER)
        cleanup.callback(self._rdd.unpersist, blocking=True)
        return self

    def in_fewer_tasks(self, tasks: int) -> Stream:
        partitions = self._rdd.getNumPartitions()
        tasks = max(tasks, math.ceil(partitions / _MOST_COALESCED))
        if not self._rdd.is_cached or tasks >= partitions:
            return self
        return _RddStream(self._rdd.coalesce(tasks), self.parallelism)

    def aggregate(self, local: Callable[[Any], Any], merge: Merge) -> Any:
        partitions = self._rdd.getNumPartitions()
        if not partitions:
            return None
        combine = with_package(partial(_merge_pairs, merge))
        answers = self.map(partial(_aggregate_partition, local, merge))._rdd
        pair = answers.treeAggregate(None, combine, combine, _tree_depth(partitions))
        return None if pair is None else pair[1]


def _tree_depth(partitions: int) -> int:
    """The depth for `treeAggregate`, up to 3, at which a merge takes no more than `_FAN_IN` answers."""
    if partitions <= _FAN_IN:
        return 1
    return 2 if partitions <= _FAN_IN**2 else 3


def _merge_pairs(merge: Merge, first: Any, second: Any) -> Any:
    """Two (key, answer) pairs merged under the first one's key. None is the aggregation's zero value."""
    if first is None:
        return second
    if second is None:
        return first
    return first[0], merge(first[1], second[1])


# Streams over DataFrames


class _FrameStream:
    """A `Stream` that is a DataFrame, and the function that reads each of its partitions as pairs.

    Steps are chained within that function, as an RDD's are: each `mapInArrow` would take a Python worker of its own.
    Only a shuffle or a cache needs the pairs as a DataFrame, and they are then pickled into its rows.
    """

    parallelism = 8  # a guess, since Spark Connect does not tell
    is_one_task = False

    def __init__(self, frame: DataFrame, read_pairs: ReadPairs, partitions: int) -> None:
        """`partitions` is known only after a shuffle, and is a guess before."""
        self._frame = frame
        self._read_pairs = read_pairs
        self._partitions = partitions

    def map(self, step: Step) -> _FrameStream:
        return _FrameStream(self._frame, partial(_read_and_apply, self._read_pairs, step), self._partitions)

    def shuffle(self, partitions: int) -> _FrameStream:
        return _FrameStream(self._pickled_frame().repartition(partitions, "key"), _unpickle_pairs, partitions)

    def keep(self, cleanup: ExitStack) -> Stream:
        frame = self._pickled_frame()

        def as_data_frame() -> DataFrame:
            persist_frame(frame, cleanup)
            return frame

        as_bytes = partial(_persist_as_bytes, frame, cleanup)
        frame = as_data_frame() if is_connect(frame) else attempt("cache bytes", as_bytes, "rows are", as_data_frame)
        return _FrameStream(frame, _unpickle_pairs, self._partitions)

    def in_fewer_tasks(self, tasks: int) -> Stream:
        return self

    def aggregate(self, local: Callable[[Any], Any], merge: Merge) -> Any:
        answers = self.map(partial(_aggregate_partition, local, merge))
        if self._partitions > _FAN_IN:
            answers = answers.shuffle(_MERGING_TASKS).map(partial(_aggregate_partition, _identity, merge))
        to_chunks = with_package(partial(_pickle_in_chunks, answers._read_pairs))
        on_driver = list(_collect_answers(answers._frame.mapInArrow(to_chunks, "piece binary")))
        return reduce(merge, on_driver) if on_driver else None

    def _pickled_frame(self) -> DataFrame:
        """The pairs as a DataFrame, with one row for each."""
        return self._frame.mapInArrow(with_package(partial(_pickle_pairs, self._read_pairs)), _PICKLED_SCHEMA)


def _persist_as_bytes(pickled: DataFrame, cleanup: ExitStack) -> DataFrame:
    """The frame's payloads, persisted on disk as an RDD of byte arrays.

    Spark writes those with Kryo, one at a time. A DataFrame's batches go through Java's serialiser, which by default
    holds on to a hundred of them, and would fill the heap.
    """
    spark: Any = pickled.sparkSession
    encoder = spark._jvm.org.apache.spark.sql.Encoders.BINARY()
    payloads = getattr(pickled.select("payload")._jdf, "as")(encoder).rdd()
    payloads.persist(spark.sparkContext._getJavaStorageLevel(StorageLevel.DISK_ONLY))
    cleanup.callback(payloads.unpersist, True)
    return DataFrame(spark._jsparkSession.createDataset(payloads, encoder).toDF(), spark).toDF("payload")


def _read(read: ReadObjects, batches: Iterator[pa.RecordBatch]) -> Pairs:
    """The objects that `read` makes of the running task's partition, with their keys."""
    context = TaskContext.get()
    return _with_unique_keys(context.partitionId() if context else 0, read(batches))


def _read_and_apply(read_pairs: ReadPairs, step: Step, batches: Iterator[pa.RecordBatch]) -> Pairs:
    return step(read_pairs(batches))


def _identity(answer: Any) -> Any:
    return answer


def _pickle_pairs(read_pairs: ReadPairs, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for key, item in read_pairs(batches):
        payload = pa.array([pickle.dumps((key, item), pickle.HIGHEST_PROTOCOL)], pa.binary())
        yield pa.record_batch([pa.array([key], pa.int64()), payload], ["key", "payload"])


def _unpickle_pairs(batches: Iterator[pa.RecordBatch]) -> Pairs:
    return (pickle.loads(payload.as_buffer()) for batch in batches for payload in batch["payload"])


def _pickle_in_chunks(read_pairs: ReadPairs, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Each answer's pickle, cut into small rows: the JVM holds a row many times over while it hands it to Python."""
    for _, answer in read_pairs(batches):
        content = pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)
        for start in range(0, len(content), _CHUNK_BYTES):
            chunk = content[start : start + _CHUNK_BYTES]
            yield pa.record_batch([pa.array([chunk], pa.binary())], ["piece"])


def _collect_answers(chunk_frame: DataFrame) -> Iterator[Any]:
    """On the driver: the answers that `_pickle_in_chunks` has cut up.

    If the JVM runs out of memory while it hands rows over, `collect` just ends early. So a null row marks the end.
    """
    end_marker = chunk_frame.sparkSession.range(0, 1, 1, 1).select(F.lit(None).cast("binary"))
    chunks = [row[0] for row in chunk_frame.union(end_marker).collect()]
    if not chunks or chunks[-1] is not None:
        raise HisttestError(OUT_OF_MEMORY.format("while it handed results to Python"))
    chunks.pop()
    size = sum(map(len, chunks))
    pickles = io.BytesIO(b"".join(chunks))
    while pickles.tell() < size:
        yield pickle.load(pickles)
