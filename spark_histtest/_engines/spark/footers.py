"""Row counts and ranges from Parquet footers, without reading the values."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from spark_histtest._columns.names import quoted
from spark_histtest._columns.profile import Extent, Rows
from spark_histtest._engines.spark.snapshot import file_format, nodes
from spark_histtest._engines.spark.streams import is_connect

log = logging.getLogger(__name__)

_PARQUET = "org.apache.spark.sql.execution.datasources.parquet.ParquetFileFormat"
_SETTINGS = {
    "spark.sql.parquet.aggregatePushdown": "true",
    "spark.sql.sources.useV1SourceList": "",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.sources.parallelPartitionDiscovery.threshold": "5000",  # each path is one file: no job to list them
}
_GREGORIAN = -141427  # before this day, old files' statistics are in another calendar


def from_footers(frame: DataFrame) -> list[tuple[Rows, Extent]] | None:
    """For each column, if all are integers or dates that come straight from Parquet files; else None.

    Spark reads the footers itself, on a copy of the session, so any file system that it can reach will do.
    """
    kinds = [field.dataType.typeName() for field in frame.schema]
    if is_connect(frame) or not set(kinds) <= {"byte", "short", "integer", "long", "date"}:
        return None
    *above, leaf = nodes(frame._jdf.queryExecution().optimizedPlan())
    if file_format(leaf) != _PARQUET or [node.nodeName() for node in above] not in ([], ["Project"]):
        return None
    relation, asked = leaf.relation(), ["count(*)"]
    for index, kind in enumerate(kinds):
        chosen = (above[0].projectList() if above else leaf.output()).apply(index)
        chosen = chosen.child() if chosen.nodeName() == "Alias" else chosen
        if chosen.nodeName() != "AttributeReference" or chosen.name() in list(relation.partitionSchema().fieldNames()):
            return None
        name, number = quoted((chosen.name(),)), "unix_date" if kind == "date" else ""
        asked += [f"count({name})", f"{number}(min({name}))", f"{number}(max({name}))"]
    options = getattr(getattr(relation.options(), "$minus")("path"), "$minus")("paths")
    try:
        with _pushing_down(frame.sparkSession) as session:
            files = session.read().schema(relation.dataSchema()).options(options).parquet(relation.inputFiles())
            query = DataFrame(files, frame.sparkSession).selectExpr(*asked)
            if "PushedAggregation: [COUNT" not in query._jdf.queryExecution().executedPlan().toString():
                return None
            total, *found = query.collect()[0]
    except (Py4JError, PySparkException):
        log.info("the files' statistics are incomplete, so the range takes a pass of its own")
        return None
    columns = list(zip(kinds, found[::3], found[1::3], found[2::3], strict=True))
    if any(low is None or (kind == "date" and low < _GREGORIAN) for kind, _, low, _ in columns):
        return None
    return [(Rows(total, total - present), Extent(low, high, 1)) for _, present, low, high in columns]


@contextmanager
def _pushing_down(spark: Any) -> Iterator[Any]:
    copy = spark._jsparkSession.cloneSession()
    for key, value in _SETTINGS.items():
        copy.conf().set(key, value)
    sessions = spark._jvm.org.apache.spark.sql.SparkSession
    active = sessions.getActiveSession()
    sessions.setActiveSession(copy)  # Spark 3.5 takes the settings from the thread's active session
    try:
        yield copy
    finally:
        if active.isDefined():
            sessions.setActiveSession(active.get())
        else:
            sessions.clearActiveSession()
