"""Reading the log of a Delta table with the `deltalake` package, where Spark's Delta connector is not available.

Both engines call `open_delta`. It returns the Parquet files and the schema of the latest version, or of the one that
the options versionAsOf or timestampAsOf choose. The engine then reads those files itself, so a table is refused if
its files cannot be read plainly, as with deletion vectors or column mapping.
"""

from __future__ import annotations

import itertools
import json
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.places.partitions import DataFile, Listing, folder_values, typed
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import Entry, LocalStorage, Storage, folders_above, local_path
from spark_histtest._io.request import Request

# The reader features that a table may declare. Deletion vectors and column mapping are refused only if they are in use.
_ALLOWED_FEATURES = {
    "timestampNtz",
    "vacuumProtocolCheck",
    "v2Checkpoint",
    "deletionVectors",
    "columnMapping",
    "variantType",
}
_TIME_TRAVEL_OPTIONS = ("versionasof", "timestampasof")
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
            version=_requested_version(files, request),
            storage_options=_storage_options(root, request),
        )
        _check_features(table, files.path)
        schema = pa.schema(table.schema().to_arrow())
        return DeltaVersion(_listing(table, schema, files.storage, root), table.schema().to_json(), schema)
    except (deltalake.exceptions.DeltaError, OSError) as error:
        cause = str(error).strip().splitlines()[0]
        raise DataError(
            f"the Delta table {files.path} cannot be opened ({cause}); check the version, or {_ADD_CONNECTOR}"
        ) from None


def _storage_options(root: str, request: Request) -> dict[str, str] | None:
    """The options that are handed on to the object store: all but those of time travel. A local table takes none."""
    options = {key: value for key, value in request.options.items() if key.lower() not in _TIME_TRAVEL_OPTIONS}
    if options and root.startswith("file:"):
        raise ArgumentError(
            f"option {next(iter(options))} does not apply to a Delta table; use versionAsOf or timestampAsOf"
        )
    return options or None


def _listing(table: Any, schema: pa.Schema, storage: Storage, root: str) -> Listing:
    """The files that the log lists, with the partition values that it gives them."""
    keys = {key: schema.field(key).type for key in table.metadata().partition_columns}
    if not table.file_uris():
        return Listing([], keys)
    add_actions = pa.table(table.get_add_actions(flatten=True))
    paths = [_absolute_path(uri, storage, root) for uri in add_actions["path"].to_pylist()]
    files = []
    for row, path in enumerate(paths):
        base = path.rsplit("/", len(keys) + 1)[0]
        in_folders = folder_values(DataFile(path, base, {}).folders)
        in_log = {key: add_actions[f"partition.{key}"][row].cast(data_type) for key, data_type in keys.items()}
        partition = {key: _partition_text(value, in_folders.get(key)) for key, value in in_log.items()}
        files.append(DataFile(path, base, partition))
    return Listing(sorted(files, key=lambda file: file.path), keys)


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


def _requested_version(files: Files, request: Request) -> int | None:
    """The number of the version that versionAsOf or timestampAsOf chooses, or None for the latest."""
    version = request.option("versionAsOf")
    moment = request.option("timestampAsOf")
    if version is not None and (moment is not None or not version.isdecimal()):
        raise ArgumentError(f"option versionAsOf must be a whole number, without timestampAsOf; got {version!r}")
    if moment is not None:
        return _version_at(files, moment)
    return None if version is None else int(version)


def _version_at(files: Files, moment: str) -> int:
    """The number of the last version that was committed at or before this time."""
    millis = int(Units("timestamp", 3).key(moment, "option timestampAsOf"))
    log_files = files.storage.children(f"{files.paths[0]}/_delta_log")
    commits = [file for file in log_files if re.fullmatch(r"\d{20}\.json", file.name)]
    commits.sort(key=lambda commit: commit.name)
    commit_infos = [_commit_info(files.storage, commit) for commit in commits]
    # By the protocol, the time of a commit is its inCommitTimestamp, or else the time of its file. Copying a table
    # renews its files' times. So if no commit is old enough, the writers' own timestamps are tried in their place.
    for time_field in ("inCommitTimestamp", "timestamp"):
        times = [
            info.get("inCommitTimestamp", info.get(time_field, int(1000 * commit.modified)))
            for commit, info in zip(commits, commit_infos, strict=True)
        ]
        monotonic_times = itertools.accumulate(times, max)
        old_enough = sum(time <= millis for time in monotonic_times)
        if old_enough:
            return int(commits[old_enough - 1].name.removesuffix(".json"))
    raise ArgumentError(f"option timestampAsOf {moment!r} is before the table's oldest version; choose a later time")


def _commit_info(storage: Storage, commit: Entry) -> dict[str, Any]:
    """The commitInfo action of a commit's file. It is optional, and the result is empty without it."""
    with storage.open(commit) as lines:
        try:
            actions = (json.loads(line) for line in lines if b'"commitInfo"' in line)
            return next((action["commitInfo"] for action in actions if action.get("commitInfo")), {})
        except ValueError:
            raise DataError(f"the Delta log's file {commit.path} is corrupt; restore it") from None


def _check_features(table: Any, path: str) -> None:
    """Raises `DataError` if the table uses a feature that only Spark's connector can read."""
    features = set(table.protocol().reader_features or ())
    unsupported = sorted(features - _ALLOWED_FEATURES)
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        unsupported.append("column mapping")
    if not unsupported and "deletionVectors" in features and any(batch.num_rows for batch in table.deletion_vectors()):
        unsupported.append("deletion vectors")
    if unsupported:
        raise DataError(
            f"the Delta table {path} uses {', '.join(unsupported)}, which only Spark's connector reads;"
            f" {_ADD_CONNECTOR}"
        )
