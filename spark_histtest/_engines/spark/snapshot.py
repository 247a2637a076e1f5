"""Making every pass over a DataFrame see the same rows.

A DataFrame is a query, which may give other rows when it runs again: it may read the clock, shuffle, or read a table
that someone is writing. `one_snapshot` reads the query plan, and returns a DataFrame that is safe to read several
times. Plain files are simply read again, a lake table is pinned to its version, and anything else is persisted.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack
from enum import Enum
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.shipping import REPEATABLE_FUNCTION
from spark_histtest._engines.spark.streams import persist_frame
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.sampling.pool import rows_changed

# Nodes of a logical plan that give the same rows, in the same order and partitions, each time that they run.
_REPEATABLE_NODES = {
    "Project",
    "Filter",
    "Union",
    "Generate",
    "Range",
    "LocalRelation",
    "InMemoryRelation",
    "Sample",
    "OneRowRelation",
}
_BUILT_IN_FORMATS = "org.apache.spark.sql.execution.datasources."  # the package of Spark's own file formats
_FIELDS_PRINTED = 5  # of a node: enough to show the name of a Python function
# Functions that give the same value in every query. Any other, such as one that reads the clock, may not.
_STABLE_FUNCTIONS = """
abs add_months aes_decrypt array array_contains ascii base64 bigint binary bit_length boolean bround btrim cast cbrt
ceil char char_length coalesce collate concat concat_ws contains conv cos crc32 date date_add date_diff date_format
date_from_unix_date date_part date_sub date_trunc datediff day dayofmonth dayofweek dayofyear decimal decode double
element_at encode endswith exp explode extract float floor from_json from_unixtime from_utc_timestamp get
get_json_object greatest hash hex histtest_repeatable hour if ifnull ilike in initcap instr int isnan isnotnull isnull
lcase least left length like ln locate log log10 log2 lower lpad ltrim make_date make_dt_interval make_timestamp map md5
minute month months_between named_struct nanvl negative nullif nvl pmod pow power quarter raise_error range
regexp_extract regexp_like regexp_replace repeat replace reverse right rlike round rpad rtrim second sha1 sha2 shiftleft
shiftright shiftrightunsigned sign signum sin size some split split_part sqrt startswith string struct substr substring
tan timestamp_micros timestamp_millis timestamp_seconds to_date to_json to_timestamp to_timestamp_ntz to_utc_timestamp
translate trim trunc try_cast ucase unhex unix_date unix_micros unix_millis unix_seconds upper varchar weekday
weekofyear xxhash64 year
"""


class _Repeatability(str, Enum):
    """Whether a node of a query plan gives the same rows when it runs again."""

    REPEATABLE = "repeatable"  # it does
    VERSIONED = "versioned"  # it reads a Delta or Iceberg table, and does as long as its version is pinned
    VOLATILE = "volatile"  # it may not


def refuse_streaming(frame: DataFrame) -> None:
    """Raise an error for a streaming DataFrame, which has no fixed set of rows."""
    if frame.isStreaming:
        raise ArgumentError("data is a streaming DataFrame; test each batch, with foreachBatch")


def one_snapshot(frame: DataFrame, cleanup: ExitStack, is_slow_to_read: bool = False) -> DataFrame:
    """A DataFrame with the frame's rows that gives the same rows on every read, until `cleanup` closes."""
    if is_slow_to_read and persist_frame(frame, cleanup):
        return frame
    pinned = attempt("read the query's plan", partial(_pin, frame), "the rows are cached between passes", lambda: None)
    if pinned is not None:
        return pinned
    copy = frame.select("*")  # the frame's own plan may already be fixed, and would then ignore the cache
    is_persisted = persist_frame(copy, cleanup)
    if not is_persisted and _checksum(copy) != _checksum(copy):  # without a cache, two reads must at least agree
        raise rows_changed()
    return copy


def _checksum(frame: DataFrame) -> Any:
    """A checksum of the rows that does not depend on their order. Each call reads the frame."""
    return frame.agg(F.sum(F.xxhash64(*frame.columns).cast("decimal(38,0)"))).collect()


def _pin(frame: DataFrame) -> DataFrame | None:
    """A DataFrame that gives the frame's rows each time without a cache, or None if its plan does not promise that."""
    if is_connect(frame):
        return frame if _is_repeatable_on_connect(frame) else None
    execution = frame._jdf.queryExecution()
    plan = execution.optimizedPlan()
    repeatabilities = {_nature(node) for node in _nodes(plan)}
    # From the analysed plan: the optimiser folds away every call that is constant within one query, such as the time.
    expressions = " ".join(node.expressions().mkString(" ") for node in _nodes(execution.analyzed()))
    if _Repeatability.VOLATILE in repeatabilities or not plan.deterministic() or not _calls_are_stable(expressions):
        return None
    if _Repeatability.VERSIONED not in repeatabilities:
        return frame
    # The query's RDD has its list of files fixed, so a DataFrame over it stays at one version of the table.
    spark = frame.sparkSession
    over_rdd = spark._jsparkSession.internalCreateDataFrame(execution.toRdd(), frame._jdf.schema(), False)
    return DataFrame(over_rdd, spark)


def _calls_are_stable(expressions: str) -> bool:
    """Whether these expressions, as Spark prints them, call only `_STABLE_FUNCTIONS`."""
    functions = set(re.findall(r"(\w+)\(", expressions.lower()))
    return functions <= set(_STABLE_FUNCTIONS.split())


def _nodes(plan: Any) -> Iterator[Any]:
    """Every node of a logical plan in the JVM."""
    yield plan
    children = plan.children()
    for index in range(children.size()):
        yield from _nodes(children.apply(index))


def _file_format(node: Any) -> str:
    """The class name of the node's file format if it reads a fixed list of files, and otherwise empty text."""
    if node.nodeName() == "LogicalRelation" and node.relation().getClass().getSimpleName() == "HadoopFsRelation":
        return str(node.relation().fileFormat().getClass().getName())
    return ""


def _nature(node: Any) -> _Repeatability:
    """The repeatability of one node of a logical plan, whatever its children are."""
    name = node.nodeName()
    if name in _REPEATABLE_NODES or _file_format(node).startswith(_BUILT_IN_FORMATS):
        return _Repeatability.REPEATABLE
    if REPEATABLE_FUNCTION in node.simpleString(_FIELDS_PRINTED):
        return _Repeatability.REPEATABLE
    source_class = node.scan().getClass().getName() if name == "DataSourceV2ScanRelation" else _file_format(node)
    is_lake_table = re.search("iceberg|delta", source_class, re.IGNORECASE)
    return _Repeatability.VERSIONED if is_lake_table else _Repeatability.VOLATILE


def _is_repeatable_on_connect(frame: Any) -> bool:
    """Whether the frame gives the same rows each time, by the text of `explain`, which is all that Connect shows."""
    explanation = frame._explain_string(extended=True)
    before_optimised, _, from_optimised = explanation.partition("== Optimized Logical Plan ==")
    analysed_plan = before_optimised.partition("== Analyzed Logical Plan ==")[2]
    optimised_plan = from_optimised.partition("== Physical Plan ==")[0]
    nodes = [line.lstrip(" :+-") for line in optimised_plan.strip().splitlines()]
    may_read_delta = "delta" in from_optimised.lower()  # such a table prints as Parquet, and cannot be pinned here
    return _calls_are_stable(analysed_plan) and all(map(_is_repeatable_line, nodes)) and not may_read_delta


def _is_repeatable_line(node: str) -> bool:
    """Whether a node is repeatable, by its line in the text of a plan."""
    reads_files = re.match(r"Relation .* (parquet|orc|csv|json|binaryFile)$", node) is not None
    return node.split(" ")[0] in _REPEATABLE_NODES or REPEATABLE_FUNCTION in node or reads_files
