"""Recognising the tables whose folders hold stale files: those of Delta, Hudi, Iceberg, Hive and Spark's streams.

The data files of lake tables hold deleted or superseded rows, so reading them as plain files would give wrong counts.
In a stream, a micro-batch that failed leaves files behind, and only the log tells them from the table's own.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import Entry, Storage, parent_of, read_bytes

DELTA, HUDI, ICEBERG, HIVE = "delta", "hudi", "iceberg", "hive"

_HUDI_PARTITION_MARKER = ".hoodie_partition_metadata"
TABLE_MARKERS = ("_delta_log", ".hoodie", "metadata")  # these lie in a table's top folder
# These lie beside the data files.
PARTITION_MARKERS = (_HUDI_PARTITION_MARKER, f"{_HUDI_PARTITION_MARKER}.parquet", "_orc_acid_version")

# Hive's folders have names such as base_0000005 and delta_0000006_0000006_0000, in which a write id is padded to seven
# digits. A folder of the user's may be named for a year and a day, as in base_2024123, so such numbers are left out. A
# Hive table that has reached them is recognised by its other markers. The 19 digits are those of the least int64.
_WRITE_ID = r"(?!20\d\d[0-3])\d{7}"
_HIVE_FOLDER = re.compile(rf"(base_({_WRITE_ID}|-\d{{19}})|(delete_)?delta_{_WRITE_ID}_\d{{7}}(_\d+)?)(_v\d+)?")
_HIVE_FILE = re.compile(r"_orc_acid_version|_metadata_acid")

STREAM_LOG = "_spark_metadata"  # the log's folder


def hive_refusal(table: str) -> DataError:
    """The error for a Hive ACID table, which neither engine can read."""
    return DataError(
        f"{table} is, or is part of, a Hive transactional (ACID) table, whose files hold superseded rows and delete"
        " events; have Hive copy its rows to an external table"
    )


def lakes_marked_by(storage: Storage, entries: Iterable[Entry]) -> Iterator[tuple[str, str]]:
    """For each of these that is the marker of a lake table, the table's kind and the marker's folder."""
    for entry in entries:
        name = entry.name
        folder = parent_of(entry.path)
        hive_marker = _HIVE_FOLDER if entry.is_folder else _HIVE_FILE
        if name == "_delta_log":
            yield DELTA, folder
        elif name == ".hoodie" or name.startswith(_HUDI_PARTITION_MARKER):
            yield HUDI, folder
        elif name == "metadata" and entry.is_folder and _holds_iceberg_metadata(storage, entry):
            yield ICEBERG, folder
        elif hive_marker.fullmatch(name):
            yield HIVE, folder


def _holds_iceberg_metadata(storage: Storage, folder: Entry) -> bool:
    return any(".metadata.json" in child.name for child in storage.children(folder.path))


def lake_format(storage: Storage, children: Iterable[Entry]) -> str | None:
    """The kind of lake table whose top folder holds these files and folders, or None for any other folder."""
    markers = (child for child in children if child.name in TABLE_MARKERS)
    return next((kind for kind, _ in lakes_marked_by(storage, markers)), None)


def refuse_lakes(storage: Storage, entries: Iterable[Entry]) -> None:
    """Raises `DataError` if any of these files and folders is the marker of a lake table."""
    for kind, folder in lakes_marked_by(storage, entries):
        if kind == HIVE:
            raise hive_refusal(folder)
        raise DataError(
            f"these files belong to the {kind.title()} table {folder}, and may hold deleted rows; "
            "name the table itself, with no other --format, and choose rows with --where"
        )


def refuse_hive_folders(folders: Iterable[str]) -> None:
    """Raises `DataError` if any of these paths is named like a base or delta folder of a Hive ACID table."""
    for folder in sorted(folders):
        if _HIVE_FOLDER.fullmatch(folder.rpartition("/")[2]):
            raise hive_refusal(parent_of(folder))


def committed_names(storage: Storage, log: Entry) -> set[str]:
    """The names, without their folders, of the data files that the log has committed.

    Spark gives each file a unique name, so the log still applies after the table has been moved.
    """
    batches = {
        int(file.name.partition(".")[0]): file
        for file in storage.children(log.path)
        if re.fullmatch(r"\d+(\.compact)?", file.name)
    }
    # A compacted batch repeats all those before it.
    first = max((number for number, file in batches.items() if file.name.endswith(".compact")), default=0)
    last = max(batches, default=-1)
    names: set[str] = set()
    for number in range(first, last + 1):
        try:
            names |= _names_in_batch(read_bytes(storage, batches[number].path))
        except (KeyError, ValueError, TypeError, AttributeError):
            raise DataError(
                f"batch {number} of the stream's log {log.path} is missing or corrupt; restore it"
            ) from None
    return names


def _names_in_batch(content: bytes) -> set[str]:
    """The names of the files that one batch adds. Its first line is a version, and each other is a file in JSON."""
    files = [json.loads(line) for line in content.splitlines()[1:]]
    return {unquote(file["path"]).rpartition("/")[2] for file in files if file.get("action") != "delete"}
