"""Reading the log of a Delta table with the `deltalake` package, where Spark's Delta connector is not available.

The log gives the Parquet files of one version, their schema, and the rows that deletion vectors remove. The engine then
reads those files itself. A table that needs more than that, as with column mapping, is refused.
"""

from __future__ import annotations

import datetime as dt
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.places.partitions import DataFile, Listing, folder_values, typed
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage, Storage, folders_above, local_path, without_scheme
from spark_histtest._io.request import TIME_TRAVEL_OPTIONS, Request
from spark_histtest._stats.arrays import Indices

# The reader features that a table may declare. Column mapping is refused only if it is in use.
_ALLOWED_FEATURES = {
    "timestampNtz",
    "vacuumProtocolCheck",
    "v2Checkpoint",
    "deletionVectors",
    "columnMapping",
    "variantType",
}
_CLOCK_STEP = 0.001  # seconds: deltalake compares whole milliseconds
_ADD_CONNECTOR = "add Spark's connector, with spark-submit --packages io.delta:delta-spark_<scala>:<version>"


@dataclass(frozen=True)
class DeltaVersion:
    """The files and the schema of one version of a Delta table."""

    listing: Listing
    schema_json: str  # in Spark's notation
    schema: pa.Schema


def open_delta(files: Files, request: Request) -> DeltaVersion:
    """The version that the request asks for, of the Delta table whose top folder `files` names."""
    try:
        import deltalake
    except ImportError:
        raise DataError(
            f"{files.path} is a Delta table; install the extra spark-histtest[delta], or {_ADD_CONNECTOR}"
        ) from None
    root = files.paths[0]
    try:
        table = deltalake.DeltaTable(
            local_path(root) if root.startswith("file:") else root,
            version=_requested_version(request),
            storage_options=_storage_options(root, request) or files.storage.credentials(root) or None,
        )
        if (moment := request.option("timestampAsOf")) is not None:
            _travel_to(moment, table, files)
        _check_features(table, files.path)
        schema = pa.schema(table.schema().to_arrow())
        return DeltaVersion(_listing(table, schema, files.storage, root), table.schema().to_json(), schema)
    except (deltalake.exceptions.DeltaError, OSError, OverflowError) as error:
        cause = str(error).strip().splitlines()[0]
        raise DataError(
            f"the Delta table {files.path} cannot be opened ({cause}); check the version, or {_ADD_CONNECTOR}"
        ) from None


def _storage_options(root: str, request: Request) -> dict[str, str]:
    """The options that are handed on to the object store: all but those of time travel. A local table takes none."""
    options = {key: value for key, value in request.options.items() if key.lower() not in TIME_TRAVEL_OPTIONS}
    if options and root.startswith("file:"):
        raise ArgumentError(
            f"option {next(iter(options))} does not apply to a Delta table; use versionAsOf or timestampAsOf"
        )
    return options


def _listing(table: Any, schema: pa.Schema, storage: Storage, root: str) -> Listing:
    """The files that the log lists, with the partition values that it gives them."""
    keys = {key: schema.field(key).type for key in table.metadata().partition_columns}
    if not table.file_uris():
        return Listing([], keys)
    add_actions = pa.table(table.get_add_actions(flatten=False))
    paths = [_absolute_path(uri, storage, root) for uri in add_actions["path"].to_pylist()]
    deleted = _deleted_rows(table, paths)
    has_statistics = "num_records" in add_actions.column_names
    stored_rows = add_actions["num_records"].to_pylist() if has_statistics else [None] * len(paths)
    files = []
    for row, path in enumerate(paths):
        base = path.rsplit("/", len(keys) + 1)[0]
        in_folders = folder_values(DataFile(path, base, {}).folders)
        in_log = {key: add_actions["partition"][row][key].cast(data_type) for key, data_type in keys.items()}
        partition = {key: _partition_text(value, in_folders.get(key)) for key, value in in_log.items()}
        stored = stored_rows[row]
        rows = None if stored is None else stored - len(deleted.get(path, ()))
        files.append(DataFile(path, base, partition, deleted=deleted.get(path), rows=rows))
    return Listing(sorted(files, key=lambda file: file.path), keys)


def _deleted_rows(table: Any, paths: list[str]) -> Mapping[str, Indices]:
    """For each of the table's files that has a deletion vector, the places of the rows that it removes."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    by_place = {
        without_scheme(os.path.realpath(local_path(path)) if path.startswith("file:") else path): path for path in paths
    }
    deleted = {}
    for batch in map(pa.record_batch, table.deletion_vectors()):
        for uri, is_kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            deleted[by_place[without_scheme(unquote(uri))]] = np.flatnonzero(~np.asarray(is_kept.values))
    return deleted


def _absolute_path(uri: str, storage: Storage, root: str) -> str:
    """The full path of a data file, from its URI in the log.

    That URI is usually relative to the table. Those of a shallow clone are absolute, and lead into its source table.
    """
    is_absolute = re.match(r"/|[a-zA-Z][\w+.-]*:/", uri)
    if not is_absolute:
        return f"{root}/{unquote(uri)}"
    if uri.startswith("/"):
        scheme_and_host = [root, *folders_above(root)][-1]
        uri = f"{scheme_and_host}{uri}"
    path = unquote(uri).replace(":///", ":/", 1)
    if isinstance(storage, LocalStorage) and not (path.startswith("file:") and storage.entry(path)):
        raise DataError(
            f"the Delta table {root} is a shallow clone, and its source's file {path} is not on this machine;"
            f" name the source table, or {_ADD_CONNECTOR}"
        )
    return path


def _partition_text(in_log: pa.Scalar, in_folder: str | None) -> str | None:
    """The log's partition value as text. Where the folder spells the same value, its spelling is kept for Spark."""
    try:
        if typed([in_folder], in_log.type)[0] == in_log:
            return in_folder
    except pa.ArrowInvalid:
        pass
    return in_log.cast(pa.string()).as_py()


def _requested_version(request: Request) -> int | None:
    """The number of the version that versionAsOf chooses, or None."""
    version = request.option("versionAsOf")
    if version is not None and (request.option("timestampAsOf") is not None or not version.isdecimal()):
        raise ArgumentError(f"option versionAsOf must be a whole number, without timestampAsOf; got {version!r}")
    return None if version is None else int(version)


def _travel_to(moment: str, table: Any, files: Files) -> None:
    """Loads the last version whose file in the log is not later than the moment."""
    seconds = float(Units("timestamp").key(moment, "option timestampAsOf"))
    table.load_as_version(dt.datetime.fromtimestamp(0, dt.timezone.utc) + dt.timedelta(seconds=seconds))
    commit = files.storage.entry(f"{files.paths[0]}/_delta_log/{table.version():020}.json")
    if commit is None or commit.modified >= seconds + _CLOCK_STEP:  # deltalake then gives the oldest version
        raise ArgumentError(
            f"option timestampAsOf {moment!r} is before the table's oldest version, by the times of its log's files;"
            " choose a later time or, if the table was copied, give versionAsOf"
        )


def _check_features(table: Any, path: str) -> None:
    """Raises `DataError` if the table uses a feature that only Spark's connector can read."""
    features = set(table.protocol().reader_features or ())
    unsupported = sorted(features - _ALLOWED_FEATURES)
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        unsupported.append("column mapping")
    if unsupported:
        raise DataError(
            f"the Delta table {path} uses {', '.join(unsupported)}, which only Spark's connector reads;"
            f" {_ADD_CONNECTOR}"
        )
