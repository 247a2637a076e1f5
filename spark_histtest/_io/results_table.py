"""Results as rows of a table. A row is known by its run and its check, so a retry adds no second copy."""

from __future__ import annotations

import datetime as dt
import hashlib
import io
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, get_type_hints

import pyarrow as pa
import pyarrow.parquet as pq

from spark_histtest._choices import Task
from spark_histtest._errors import DataError
from spark_histtest._io.formats.parquet import corrupt, open_parquet
from spark_histtest._io.places.storage import Entry, Storage, write_bytes
from spark_histtest._results.codec import encode, to_json
from spark_histtest._results.model import History, PastRun, Record, subject_of
from spark_histtest._secrets import redacted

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
_ARROW_SCHEMA = pa.schema({name: _TYPES[kind] for name, kind in SCHEMA.items()})
MOST_RUNS = 60  # that a report shows
_MOST_FILES = 1000  # that are read for it


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(redacted(json.dumps(parts, sort_keys=True)).encode()).hexdigest()[:20]


def rows_of(results: Sequence[Record], source: str, check_id: str, run_id: str | None) -> list[Row]:
    """Without a `run_id`, a run is this check, on this day, on data with these counts and ranges."""
    now = dt.datetime.now(dt.timezone.utc)
    run_id = run_id or f"{now.date()}-{fingerprint([encode((each.rows, each.domain)) for each in results])}"
    return [
        Row(
            run_id, check_id, now, each.schema_version, redacted(source), each.task, each.column,
            subject_of(each)[1], each.verdict, each.k, each.epsilon, each.delta, each.method,
            each.target, each.samples, each.rows.total, each.distance.lower, each.distance.upper, to_json(each),
        )
        for each in results
    ]  # fmt: skip


def append_to_folder(storage: Storage, folder: str, rows: list[Row], earlier_id: str | None = None) -> None:
    """One Parquet file, named after the run and the check. Two attempts write the same file, so they count once."""
    is_of_period = rows[0].task == Task.MONITOR  # whose check names the period: a backfill replaces its results
    path = f"{folder.rstrip('/')}/part-{fingerprint('' if is_of_period else rows[0].run_id, rows[0].check_id)}.parquet"
    for first in _parts(storage, folder)[:1]:
        _read(storage, folder, first)  # refuses a table of something else
    if is_of_period or not storage.entry(path):
        content = io.BytesIO()
        pq.write_table(pa.Table.from_pylist([row._asdict() for row in rows], _ARROW_SCHEMA), content)
        write_bytes(storage, path, content.getvalue())
    if earlier_id and storage.entry(superseded := f"{folder.rstrip('/')}/part-{fingerprint('', earlier_id)}.parquet"):
        storage.remove(superseded)


def rows_in_folder(storage: Storage, folder: str) -> list[Row]:
    """Of its latest files."""
    latest = sorted(_parts(storage, folder), key=lambda part: part.modified)[-_MOST_FILES:]
    return [Row(**row) for part in latest for row in _read(storage, folder, part).to_pylist()]


def history_of(rows: Iterable[Row], source: str) -> History:
    """The runs of `drift` on this source, or on one that differs only in its numbers, such as a date in its path.

    Where two attempts of a run both appended, the first counts.
    """
    seen, history = set(), defaultdict(list)
    for row in sorted(rows, key=lambda row: row.written_at):
        key = row.run_id, row.check_id, row.column_name, row.group_json
        if row.task == Task.DRIFT and _pattern(row.source) == _pattern(redacted(source)) and key not in seen:
            seen.add(key)
            run = PastRun(row.written_at, row.verdict, row.distance_lower, row.distance_upper)
            history[row.column_name, row.group_json].append(run)
    return {subject: runs[-MOST_RUNS:] for subject, runs in history.items()}


def _pattern(source: str) -> str:
    return re.sub(r"\d+", "0", source)


def _parts(storage: Storage, folder: str) -> list[Entry]:
    found = storage.entry(folder)
    others = [each for each in storage.children(folder) if each.name[0] != "."] if found and found.is_folder else []
    if any(each.is_folder for each in others) or (found and not found.is_folder):
        raise DataError(f"{folder} is not a plain folder of results; name a new one, or use --results-table")
    return [each for each in others if each.name[0] != "_"]


def _read(storage: Storage, folder: str, part: Entry) -> pa.Table:
    """In the types that we write, which a compaction by Spark may have changed."""
    try:
        with storage.open(part) as raw:
            file = open_parquet(raw)
            check_columns(folder, file.schema_arrow.names == list(SCHEMA))
            return file.read().cast(_ARROW_SCHEMA)
    except (pa.ArrowException, OSError):
        raise corrupt(part.path) from None


def check_columns(name: str, are_ours: bool) -> None:
    if not are_ours:
        raise DataError(f"{name} holds other columns than a table of results; name a new one")
