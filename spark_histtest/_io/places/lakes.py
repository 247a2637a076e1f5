"""Folders whose files are not the table: Delta, Iceberg and Hudi keep deleted and overwritten rows in them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import Storage

_DEPTH = 4  # folders above the data, besides partitions, in which a table's log is looked for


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
