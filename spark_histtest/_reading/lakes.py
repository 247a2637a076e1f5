"""Folders whose files are not the table: Delta, Iceberg and Hudi keep deleted and overwritten rows in them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from spark_histtest._reading.request import Files, Request
from spark_histtest._reading.storage import Storage, local_path
from spark_histtest._types.errors import ArgumentError, DataError
from spark_histtest._types.units import Units

_DEPTH = 4  # folders above the data, besides partitions, in which a table's log is looked for
_HARMLESS = {"timestampNtz", "vacuumProtocolCheck", "v2Checkpoint", "deletionVectors", "columnMapping", "variantType"}
_CONNECTOR = "add Spark's connector, with spark-submit --packages io.delta:delta-spark_<scala>:<version>"


def lake_format(storage: Storage, folder: str) -> str | None:
    for name, kind in (("_delta_log", "delta"), (".hoodie", "hudi")):
        if storage.entry(f"{folder}/{name}"):
            return kind
    metadata = storage.entry(f"{folder}/metadata")
    if (
        metadata
        and metadata.is_folder
        and any(".metadata.json" in each.name for each in storage.children(metadata.path))
    ):
        return "iceberg"
    return None


def refuse_lakes(storage: Storage, paths: Iterable[str]) -> None:
    """For folders that are about to be read as plain files."""
    folders = set()
    for path in set(paths):
        plain = 0
        while plain < _DEPTH and not re.fullmatch(r"[\w+.-]+:/*", path):
            if "=" not in path.rpartition("/")[2]:
                folders.add(path)
                plain += 1
            path = path.rpartition("/")[0]
    for folder in sorted(folders):
        if kind := lake_format(storage, folder):
            raise DataError(
                f"these files belong to the {kind.title()} table {folder}, and may hold deleted rows; "
                "name the table itself, with no other --format, and choose rows with --where"
            )


def read_delta(files: Files, request: Request) -> DataFrame:
    """Without Spark's connector: `deltalake` lists the files of one version, and Spark reads those."""
    try:
        import deltalake
    except ImportError:
        raise DataError(
            f"{files.path} is a Delta table; install the extra spark-histtest[delta], or {_CONNECTOR}"
        ) from None
    root = files.paths[0]
    try:
        table = _open(deltalake, local_path(root) if root.startswith("file:") else root, request)
        _check_features(table, files.path)
        schema, paths = T.StructType.fromJson(json.loads(table.schema().to_json())), table.file_uris()
    except (deltalake.exceptions.DeltaError, OSError) as error:
        cause = str(error).strip().splitlines()[0]
        raise DataError(
            f"the Delta table {files.path} cannot be opened ({cause}); check the version, or {_CONNECTOR}"
        ) from None
    if not paths:
        return files.spark.createDataFrame([], schema)
    keys = table.metadata().partition_columns
    if any(path.count("=") < len(keys) for path in paths):
        raise DataError(f"the Delta table {files.path} does not name its folders after its partitions; {_CONNECTOR}")
    paths = [f"file:{path}" if path.startswith("/") else path for path in paths]
    return files.reader("parquet", {"basePath": root} if keys else {}).schema(schema).load(sorted(paths))


def _open(deltalake: Any, root: str, request: Request) -> Any:
    version, moment = request.option("versionAsOf"), request.option("timestampAsOf")
    if version is not None and (moment is not None or not version.isdecimal()):
        raise ArgumentError(f"option versionAsOf must be a whole number, without timestampAsOf; got {version!r}")
    rest = {key: value for key, value in request.options.items() if key.lower() not in ("versionasof", "timestampasof")}
    if rest and root.startswith("/"):
        raise ArgumentError(
            f"option {next(iter(rest))} does not apply to a Delta table; use versionAsOf or timestampAsOf"
        )
    table = deltalake.DeltaTable(root, version=None if version is None else int(version), storage_options=rest or None)
    if moment is not None:
        millis = int(Units("timestamp", 3).key(moment, "option timestampAsOf"))
        earlier = [commit["version"] for commit in table.history() if commit["timestamp"] <= millis]
        if not earlier:
            raise ArgumentError(
                f"option timestampAsOf {moment!r} is before the table's oldest version; choose a later time"
            )
        table.load_as_version(max(earlier))
    return table


def _check_features(table: Any, path: str) -> None:
    features = set(table.protocol().reader_features or ())
    used = sorted(features - _HARMLESS)
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        used.append("column mapping")
    if not used and "deletionVectors" in features and any(batch.num_rows for batch in table.deletion_vectors()):
        used.append("deletion vectors")
    if used:
        raise DataError(
            f"the Delta table {path} uses {', '.join(used)}, which only Spark's connector reads; {_CONNECTOR}"
        )
