"""A table of results that is kept as a folder of Parquet files."""

from __future__ import annotations

import io
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.parquet as pq

from spark_histtest._errors import DataError
from spark_histtest._io.formats.parquet import corrupt, open_parquet
from spark_histtest._io.places.storage import Entry, Storage, write_bytes
from spark_histtest._results.table_rows import (
    SCHEMA,
    Row,
    check_columns,
    fingerprint,
    repeats,
)

_MOST_FILES = 1000  # at most this many files are read for a report


_ARROW_TYPES = {
    "string": pa.string(),
    "bigint": pa.int64(),
    "double": pa.float64(),
    "timestamp": pa.timestamp("us", "UTC"),
}
_ARROW_SCHEMA = pa.schema({name: _ARROW_TYPES[sql_type] for name, sql_type in SCHEMA.items()})


def append_to_folder(storage: Storage, folder: str, rows: list[Row]) -> None:
    """Writes a run's rows as one Parquet file, unless they repeat the stored ones. Those of a period replace them.

    Two attempts that write the same verdicts at the same moment choose the same name, so they count once.
    """
    parts = _part_files(storage, folder)
    if parts:
        _read_part(storage, folder, parts[0])  # raises if the folder holds some other table
    name = f"part-{fingerprint('' if rows[0].is_of_period else rows[0].run_id, rows[0].check_id)}"
    if not rows[0].is_of_period:
        attempts = [part for part in parts if part.name.startswith(name)]
        if repeats(rows, _rows_in(storage, folder, attempts)):
            return
        name += f"-{len(attempts)}-{fingerprint([row.verdict for row in rows])}"
    content = io.BytesIO()
    pq.write_table(pa.Table.from_pylist([row._asdict() for row in rows], _ARROW_SCHEMA), content)
    write_bytes(storage, f"{folder.rstrip('/')}/{name}.parquet", content.getvalue())


def rows_in_folder(storage: Storage, folder: str) -> list[Row]:
    """The rows of the folder's most recently written files."""
    latest = sorted(_part_files(storage, folder), key=lambda part: part.modified)[-_MOST_FILES:]
    return _rows_in(storage, folder, latest)


def _rows_in(storage: Storage, folder: str, parts: Iterable[Entry]) -> list[Row]:
    return [Row(**row) for part in parts for row in _read_part(storage, folder, part).to_pylist()]


def _part_files(storage: Storage, folder: str) -> list[Entry]:
    """The data files of a results folder, which need not exist yet. A file, or a folder with subfolders, is refused."""
    entry = storage.entry(folder)
    if entry is None:
        return []
    children = storage.children(folder) if entry.is_folder else []
    visible = [child for child in children if not child.name.startswith(".")]
    if not entry.is_folder or any(child.is_folder for child in visible):
        raise DataError(f"{folder} is not a plain folder of results; name a new one, or use --results-table")
    return [child for child in visible if not child.name.startswith("_")]


def _read_part(storage: Storage, folder: str, part: Entry) -> pa.Table:
    """One file's rows, cast to the types that we write, because a compaction by Spark may have changed them."""
    try:
        with storage.open(part) as raw:
            file = open_parquet(raw)
            check_columns(folder, file.schema_arrow.names == list(SCHEMA))
            return file.read().cast(_ARROW_SCHEMA)
    except (pa.ArrowException, OSError):
        raise corrupt(part.path) from None
