"""Making every pass over a DataFrame see the same rows."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._engines.spark.internals import attempt
from spark_histtest._engines.spark.streams import is_connect, keep_frame
from spark_histtest._stats.sampling.pool import rows_changed

# Steps that give the same rows, in the same order and partitions, each time that they run.
_REPEATABLE = {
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
_FILE_FORMATS = "org.apache.spark.sql.execution.datasources."
# Functions that give the same value in every query. Any other, such as one that reads the clock, may not.
_STABLE = """
abs add_months aes_decrypt array array_contains ascii base64 bigint binary bit_length boolean bround btrim cast cbrt
ceil char char_length coalesce collate concat concat_ws contains conv cos crc32 date date_add date_diff date_format
date_from_unix_date date_part date_sub date_trunc datediff day dayofmonth dayofweek dayofyear decimal decode double
element_at encode endswith exp explode extract float floor from_json from_unixtime from_utc_timestamp get_json_object
greatest hash hex histtest_repeatable hour if ifnull ilike in initcap instr int isnan isnotnull isnull lcase least left
length like ln locate log log10 log2 lower lpad ltrim make_date make_dt_interval make_timestamp map md5 minute month
months_between named_struct nanvl negative nullif nvl pmod pow power quarter range regexp_extract regexp_like
regexp_replace repeat replace reverse right rlike round rpad rtrim second sha1 sha2 shiftleft shiftright
shiftrightunsigned sign signum sin size some split split_part sqrt startswith string struct substr substring tan
timestamp_micros timestamp_millis timestamp_seconds to_date to_json to_timestamp to_timestamp_ntz to_utc_timestamp
translate trim trunc try_cast ucase unhex unix_date unix_micros unix_millis unix_seconds upper varchar weekday
weekofyear xxhash64 year
"""


def _is_stable(expressions: str) -> bool:
    """Of expressions as Spark prints them."""
    called = set(re.findall(r"(\w+)\(", expressions.lower()))
    return called <= set(_STABLE.split())


def _nodes(plan: Any) -> Iterator[Any]:
    yield plan
    children = plan.children()
    for index in range(children.size()):
        yield from _nodes(children.apply(index))


def _file_format(node: Any) -> str | None:
    """The class of the format, if the node reads a fixed list of files."""
    if node.nodeName() == "LogicalRelation" and node.relation().getClass().getSimpleName() == "HadoopFsRelation":
        return str(node.relation().fileFormat().getClass().getName())
    return None


def _nature(node: Any) -> str:
    name = node.nodeName()
    if name in _REPEATABLE or (_file_format(node) or "").startswith(_FILE_FORMATS):
        return "repeatable"
    text = node.simpleString(5)
    if "histtest_repeatable" in text:
        return "repeatable"
    source = node.scan().getClass().getName() if name == "DataSourceV2ScanRelation" else _file_format(node) or ""
    return "versioned" if re.search("iceberg|delta", source, re.IGNORECASE) else "volatile"


def _repeatable_remotely(frame: Any) -> bool:
    """Spark Connect shows a plan only as text."""
    analysed, _, rest = frame._explain_string(extended=True).partition("== Optimized Logical Plan ==")
    lines = [line.lstrip(" :+-") for line in rest.partition("== Physical Plan ==")[0].strip().splitlines()]
    return (
        _is_stable(analysed.partition("== Analyzed Logical Plan ==")[2])
        and all(
            line.split(" ")[0] in _REPEATABLE
            or "histtest_repeatable" in line
            or re.match(r"Relation .* (parquet|orc|csv|json|binaryFile)$", line)
            for line in lines
        )
        and "delta" not in rest.lower()
    )


def one_snapshot(frame: DataFrame, cleanup: ExitStack) -> DataFrame:
    """Files are read again, a lake table is pinned to its version, and anything else is computed once and kept."""

    def kept() -> DataFrame:
        copy = frame.select("*")  # this one's plan may already be fixed without the cache
        if not keep_frame(copy, cleanup) and _checksum(copy) != _checksum(copy):
            raise rows_changed()
        return copy

    pinned = attempt(
        "read the query's plan", partial(_pinned, frame), "the rows are cached between passes", lambda: None
    )
    return kept() if pinned is None else pinned


def _checksum(frame: DataFrame) -> Any:
    """Of the rows in any order, by a read of its own."""
    return frame.agg(F.sum(F.xxhash64(*frame.columns).cast("decimal(38,0)"))).collect()


def _pinned(frame: DataFrame) -> DataFrame | None:
    """A frame that gives the same rows each time without a cache, if there is one."""
    if is_connect(frame):
        return frame if _repeatable_remotely(frame) else None
    execution, spark = frame._jdf.queryExecution(), frame.sparkSession
    plan = execution.optimizedPlan()
    natures = {_nature(node) for node in _nodes(plan)}
    # The optimised plan has lost every call that is constant within one query.
    asked = " ".join(node.expressions().mkString(" ") for node in _nodes(execution.analyzed()))
    if "volatile" in natures or not plan.deterministic() or not _is_stable(asked):
        return None
    if "versioned" not in natures:
        return frame
    return DataFrame(spark._jsparkSession.internalCreateDataFrame(execution.toRdd(), frame._jdf.schema(), False), spark)
