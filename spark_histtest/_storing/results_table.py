"""Results as rows of a table. A row is known by its run and its check, so a retry adds no second copy."""

from __future__ import annotations

import datetime as dt
import hashlib
import io
import json
from collections.abc import Sequence
from typing import Any, NamedTuple, get_type_hints

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._results.codec import encode, to_json
from spark_histtest._results.model import Record
from spark_histtest._storing.files import write_bytes
from spark_histtest._types.errors import DataError
from spark_histtest._types.secrets import redacted

_TYPES = {"string": pa.string(), "bigint": pa.int64(), "double": pa.float64(), "timestamp": pa.timestamp("us", "UTC")}


class Row(NamedTuple):
    """The columns of a results table, in their order. They are a released format."""

    run_id: str
    check_id: str
    written_at: dt.datetime
    schema_version: int
    source: str
    task: str
    column_name: str | None
    group_json: str | None
    verdict: str
    k: int
    epsilon: float
    delta: float
    method: str
    target: str
    samples: int
    row_count: int
    distance_lower: float
    distance_upper: float
    result_json: str


_SQL_TYPES = {int: "bigint", float: "double", dt.datetime: "timestamp"}
SCHEMA = {name: _SQL_TYPES.get(kind, "string") for name, kind in get_type_hints(Row).items()}


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(redacted(json.dumps(parts, sort_keys=True)).encode()).hexdigest()[:20]


def rows_of(results: Sequence[Record], source: str, check_id: str, run_id: str | None) -> list[Row]:
    """Without a `run_id`, a run is this check, on this day, on data with these counts and ranges."""
    now = dt.datetime.now(dt.timezone.utc)
    run_id = run_id or f"{now.date()}-{fingerprint([encode((each.rows, each.domain)) for each in results])}"
    return [
        Row(
            run_id, check_id, now, each.schema_version, redacted(source), each.task, each.column,
            json.dumps(each.group) if each.group else None, each.verdict, each.k, each.epsilon, each.delta, each.method,
            each.target, each.samples, each.rows.total, each.distance.lower, each.distance.upper, to_json(each),
        )
        for each in results
    ]  # fmt: skip


def append_to_folder(spark: SparkSession, folder: str, rows: list[Row]) -> None:
    """One Parquet file, named after the run and the check. The first attempt that finishes stands."""
    storage, path = (
        storage_of(spark, folder),
        f"{folder.rstrip('/')}/part-{fingerprint(rows[0].run_id, rows[0].check_id)}.parquet",
    )
    with explained():
        found = storage.entry(folder)
        others = [each for each in storage.children(folder) if each.name[0] != "."] if found and found.is_folder else []
        if any(each.is_folder for each in others) or (found and not found.is_folder):
            raise DataError(f"{folder} is not a plain folder of results; name a new one, or use --results-table")
        if data := [each.path for each in others if each.name[0] != "_"]:
            _check_schema(folder, spark.read.parquet(data[0]).dtypes)
        if storage.entry(path):
            return
    content = io.BytesIO()
    pq.write_table(
        pa.Table.from_pylist(
            [row._asdict() for row in rows], pa.schema({name: _TYPES[kind] for name, kind in SCHEMA.items()})
        ),
        content,
    )
    write_bytes(storage, path, content.getvalue())


def append_to_table(spark: SparkSession, name: str, rows: list[Row]) -> None:
    """In one task, so that a run's rows are committed together."""
    with explained():
        schema = ", ".join(f"{column} {kind}" for column, kind in SCHEMA.items())
        frame = spark.createDataFrame(rows, schema).coalesce(1)
        if not spark.catalog.tableExists(name):
            frame.write.saveAsTable(name)
            return
        spark.catalog.refreshTable(name)
        old = spark.table(name)
        _check_schema(name, old.dtypes)
        if old.where((F.col("run_id") == rows[0].run_id) & (F.col("check_id") == rows[0].check_id)).isEmpty():
            frame.write.insertInto(name)


def _check_schema(name: str, columns: list[tuple[str, str]]) -> None:
    if columns != list(SCHEMA.items()):
        raise DataError(f"{name} holds other columns than a table of results; name a new one")
