"""Results as the rows of a table, in a folder or in Spark's catalog.

A set of rows is identified by its run and its check. A retry that finds the same adds no second copy, and one that
finds something else is stored too.
"""

from __future__ import annotations

import datetime as dt
import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, get_type_hints

from spark_histtest._arguments import Task
from spark_histtest._errors import DataError
from spark_histtest._results.codec import encode, to_json
from spark_histtest._results.model import REJECT, History, PastRun, Record, subject_of
from spark_histtest._secrets import redacted

MOST_RUNS = 60  # a report shows at most this many runs of each column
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
SCHEMA = {name: _SQL_TYPES.get(python_type, "string") for name, python_type in get_type_hints(Row).items()}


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
            group_json=subject_of(result).group,
            verdict=result.verdict,
            k=result.k,
            epsilon=result.epsilon,
            delta=result.delta,
            method=result.method,
            target=result.target,
            samples=result.samples,
            row_count=result.table_rows or result.rows.total,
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
    fields = ("verdict", "k", "rows", "domain", *(["distance", "evidence"] if first["seed"] == second["seed"] else []))
    brackets_overlap = max(row.distance_lower, other.distance_lower) <= min(row.distance_upper, other.distance_upper)
    is_same_fault = row.verdict != REJECT or _main_finding(first) == _main_finding(second)
    return brackets_overlap and is_same_fault and all(first.get(field) == second.get(field) for field in fields)


def _main_finding(result: Any) -> list[Any]:
    return [finding.get(field) for finding in result["evidence"][:1] for field in ("kind", "low", "high")]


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
