"""Results as rows of a table. A row is known by its run and its check, so a retry adds no second copy."""

from __future__ import annotations

import datetime as dt
import hashlib
import io
import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._result import Result
from spark_histtest._storing.files import write_bytes
from spark_histtest._types.errors import DataError
from spark_histtest._types.secrets import redacted

_TYPES = {"string": pa.string(), "bigint": pa.int64(), "double": pa.float64(), "timestamp": pa.timestamp("us", "UTC")}
SCHEMA = {
    "run_id": "string", "check_id": "string", "written_at": "timestamp", "schema_version": "bigint", "source": "string",
    "task": "string", "column_name": "string", "group_json": "string", "verdict": "string", "k": "bigint",
    "epsilon": "double", "delta": "double", "method": "string", "target": "string", "samples": "bigint",
    "row_count": "bigint", "distance_lower": "double", "distance_upper": "double", "result_json": "string",
}  # fmt: skip


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(redacted(json.dumps(parts, sort_keys=True)).encode()).hexdigest()[:20]


def rows_of(results: Sequence[Result], source: str, check_id: str, run_id: str | None) -> list[dict[str, Any]]:
    """Without a `run_id`, a run is this check, on this day, on data with these counts and ranges."""
    now, stored = dt.datetime.now(dt.timezone.utc), [result.to_dict() for result in results]
    run_id = run_id or f"{now.date()}-{fingerprint([(each['rows'], each['domain']) for each in stored])}"
    return [
        {name: each[name] for name in SCHEMA if name in each}
        | {
            "run_id": run_id, "check_id": check_id, "written_at": now, "source": redacted(source),
            "column_name": each["column"], "group_json": each["group"] and json.dumps(each["group"]),
            "row_count": each["rows"]["total"], "distance_lower": each["distance"]["lower"],
            "distance_upper": each["distance"]["upper"], "result_json": json.dumps(each),
        }
        for each in stored
    ]  # fmt: skip


def append_to_folder(spark: SparkSession, folder: str, rows: list[dict[str, Any]]) -> None:
    """One Parquet file, named after the run and the check. The first attempt that finishes stands."""
    storage, path = (
        storage_of(spark, folder),
        f"{folder.rstrip('/')}/part-{fingerprint(rows[0]['run_id'], rows[0]['check_id'])}.parquet",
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
        pa.Table.from_pylist(rows, pa.schema({name: _TYPES[kind] for name, kind in SCHEMA.items()})), content
    )
    write_bytes(storage, path, content.getvalue())


def append_to_table(spark: SparkSession, name: str, rows: list[dict[str, Any]]) -> None:
    """In one task, so that a run's rows are committed together."""
    with explained():
        schema = ", ".join(f"{column} {kind}" for column, kind in SCHEMA.items())
        frame = spark.createDataFrame([[row[column] for column in SCHEMA] for row in rows], schema).coalesce(1)
        if not spark.catalog.tableExists(name):
            frame.write.saveAsTable(name)
            return
        spark.catalog.refreshTable(name)
        old = spark.table(name)
        _check_schema(name, old.dtypes)
        if old.where((F.col("run_id") == rows[0]["run_id"]) & (F.col("check_id") == rows[0]["check_id"])).isEmpty():
            frame.write.insertInto(name)


def _check_schema(name: str, columns: list[tuple[str, str]]) -> None:
    if columns != list(SCHEMA.items()):
        raise DataError(f"{name} holds other columns than a table of results; name a new one")
