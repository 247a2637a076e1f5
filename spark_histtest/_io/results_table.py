"""Results as the rows of a table, kept in a folder of Parquet files.

A set of rows is identified by its run and its check. A retry that finds the same adds no second copy, and one that
finds something else is stored too. A results table in Spark's catalog has the same rows.
"""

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

MOST_RUNS = 60  # a report shows at most this many runs of each column
_MOST_FILES = 1000  # at most this many files are read for a report
_FINGERPRINT_DIGITS = 20  # hexadecimal; stored ids and file names depend on it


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

    @property
    def is_of_period(self) -> bool:
        """Whether `check_id` names a period, and so identifies the results whichever run has made them.

        That is so for `monitor`, where a backfill judges a period again. Other results are identified by their
        `check_id` and `run_id` together.
        """
        return self.task == Task.MONITOR


_SQL_TYPES = {int: "bigint", float: "double", dt.datetime: "timestamp"}
_ARROW_TYPES = {
    "string": pa.string(),
    "bigint": pa.int64(),
    "double": pa.float64(),
    "timestamp": pa.timestamp("us", "UTC"),
}
SCHEMA = {name: _SQL_TYPES.get(python_type, "string") for name, python_type in get_type_hints(Row).items()}
_ARROW_SCHEMA = pa.schema({name: _ARROW_TYPES[sql_type] for name, sql_type in SCHEMA.items()})


def fingerprint(*parts: Any) -> str:
    """A short hash of some JSON values. Secrets are redacted first, so that it does not depend on them."""
    text = redacted(json.dumps(parts, sort_keys=True))
    return hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]


def rows_of(results: Sequence[Record], source: str, check_id: str, run_id: str | None) -> list[Row]:
    """One row for each result of a run.

    Without a `run_id`, the run is identified by today's date and by the data's row counts and ranges.
    """
    now = dt.datetime.now(dt.timezone.utc)
    if not run_id:
        counts_and_ranges = [encode((result.rows, result.domain)) for result in results]
        run_id = f"{now.date()}-{fingerprint(counts_and_ranges)}"
    return [
        Row(
            run_id=run_id,
            check_id=check_id,
            written_at=now,
            schema_version=result.schema_version,
            source=redacted(source),
            task=result.task,
            column_name=result.column,
            group_json=subject_of(result)[1],
            verdict=result.verdict,
            k=result.k,
            epsilon=result.epsilon,
            delta=result.delta,
            method=result.method,
            target=result.target,
            samples=result.samples,
            row_count=result.rows.total,
            distance_lower=result.distance.lower,
            distance_upper=result.distance.upper,
            result_json=to_json(result),
        )
        for result in results
    ]


def repeats(rows: Sequence[Row], stored: Sequence[Row]) -> bool:
    """Whether these rows say what the latest set of the `stored` ones does, which are of the same run and check."""
    latest_time = max((row.written_at for row in stored), default=None)
    latest = {(row.column_name, row.group_json): row for row in stored if row.written_at == latest_time}
    pairs = [(row, latest.get((row.column_name, row.group_json))) for row in rows]
    return len(rows) == len(latest) and all(old is not None and _says_the_same(row, old) for row, old in pairs)


def _says_the_same(row: Row, other: Row) -> bool:
    """Whether two results differ by no more than their samples do: with the same seed, that is not at all."""
    first, second = json.loads(row.result_json), json.loads(other.result_json)
    fields = ("verdict", "k", "rows", "domain", *(["distance"] if first["seed"] == second["seed"] else []))
    brackets_overlap = max(row.distance_lower, other.distance_lower) <= min(row.distance_upper, other.distance_upper)
    return brackets_overlap and all(first[field] == second[field] for field in fields)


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


def history_of(rows: Iterable[Row], source: str) -> History:
    """The latest runs of `drift` on this source, oldest first, for each column and group.

    A source that differs only in its numbers, such as a date in its path, counts as the same one.
    Where two attempts of a run both appended their rows, the last counts.
    """
    source_pattern = _without_numbers(redacted(source))
    latest = {}
    for row in sorted(rows, key=lambda row: row.written_at):
        if row.task == Task.DRIFT and _without_numbers(row.source) == source_pattern:
            latest[row.run_id, row.check_id, row.column_name, row.group_json] = row
    history = defaultdict(list)
    for row in latest.values():
        run = PastRun(row.written_at, row.verdict, row.distance_lower, row.distance_upper)
        history[row.column_name, row.group_json].append(run)
    return {subject: runs[-MOST_RUNS:] for subject, runs in history.items()}


def check_columns(name: str, are_ours: bool) -> None:
    """Raises the error for a table that does not have the columns of `Row`, unless `are_ours`."""
    if not are_ours:
        raise DataError(f"{name} holds other columns than a table of results; name a new one")


def _without_numbers(source: str) -> str:
    return re.sub(r"\d+", "0", source)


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
