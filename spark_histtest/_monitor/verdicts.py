"""What the earlier periods were found to be, so that a column is judged only by those in which it was sound.

A period is sound for a column if the column was not rejected in it, or if the owner has accepted the period. A history
folder keeps each period's verdicts beside its profile.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spark_histtest._columns.group_names import Names
from spark_histtest._columns.names import folded
from spark_histtest._errors import DataError
from spark_histtest._monitor.periods import Period
from spark_histtest._profile.baseline import group_values
from spark_histtest._results.codec import JsonRecord, check_version, decode, when_set
from spark_histtest._results.model import REJECT, Record

_VERSION = 1


class CheckSubject(NamedTuple):
    """A column of a group. Without a column, it is the number of rows."""

    column: str | None  # in lower case
    group: Names  # empty for the whole table

    @classmethod
    def of(cls, result: Record) -> CheckSubject:
        return cls(result.column and folded(result.column), group_values(result.group))


@dataclass(frozen=True)
class StoredVerdict(JsonRecord):
    """The verdict on one subject in one period. A reject stays one here, even if the period is accepted."""

    column: str | None
    group: tuple[str | None, ...]
    verdict: str
    since: str | None = when_set()  # of a reject: the start of the fault's first period, in UTC
    change: str | None = when_set()  # of a reject: the kind of its first finding, and + or - for a rise or a fall


@dataclass(frozen=True)
class Contents(JsonRecord):
    """What the table held of a period when that was profiled, by which a later run can tell that it has changed."""

    rows: int
    files: str | None = when_set()  # a hash of the names and sizes of its files, if the table is partitioned by time
    misdated_rows: int | None = when_set()  # in the whole table, on the night on which this period was today
    has_earlier_rows: bool | None = when_set()  # likewise: whether the table then had rows of earlier periods


@dataclass(frozen=True, kw_only=True)
class StoredVerdicts(JsonRecord):
    """The file that stands beside a period's profile."""

    schema_version: int = _VERSION
    kind: str = "verdicts"
    contents: Contents | None = when_set()  # noqa: RUF009
    verdicts: tuple[StoredVerdict, ...] = ()


def read_verdicts(stored: Any) -> StoredVerdicts:
    """The record of a file's parsed JSON, or a `DataError` if that is damaged or from a newer format."""
    check_version(stored, _VERSION, "file of verdicts")
    try:
        return decode(StoredVerdicts, stored)
    except (TypeError, ValueError) as error:
        raise DataError(f"this is not a whole file of verdicts ({error}); remove it") from None


class Verdict(NamedTuple):
    verdict: str
    since: Period | None = None  # of a reject
    change: str | None = None  # as in `StoredVerdict`


LoadVerdicts = Callable[[Sequence[Period]], Mapping[Period, StoredVerdicts]]  # it leaves out a period that has none
_Rejects = set[tuple[CheckSubject, str | None]]  # each subject with its `change`


class Verdicts:
    """The verdicts of a history. They are loaded when they are first asked for, and `changed` returns the new ones.

    If `is_hourly`, accepting an hour's change also accepts the same change in the next 23 hours, since each hour of the
    day is judged by itself.
    """

    def __init__(
        self, load: LoadVerdicts = lambda _: {}, accepted: Collection[Period] = (), is_hourly: bool = False
    ) -> None:
        self.accepted = frozenset(accepted)
        self.revoked: set[Period] = set()  # the periods that were accepted until this run
        self._load = load
        self._is_hourly = is_hourly
        self._verdicts: dict[Period, dict[CheckSubject, Verdict]] = {}
        self._contents: dict[Period, Contents | None] = {}
        self._changed: set[Period] = set()

    def load(self, periods: Iterable[Period]) -> None:
        """Fetch the verdicts of these periods together, which is faster than one by one."""
        lacking = [period for period in periods if period not in self._verdicts]
        loaded = self._load(lacking) if lacking else {}
        for period in lacking:
            stored = loaded.get(period, StoredVerdicts())
            self._contents[period] = stored.contents
            self._verdicts[period] = {
                CheckSubject(entry.column, entry.group): Verdict(
                    entry.verdict, Period.of(entry.since) if entry.since else None, entry.change
                )
                for entry in stored.verdicts
            }

    def _of_period(self, period: Period) -> dict[CheckSubject, Verdict]:
        if period not in self._verdicts:
            self.load([period])
        return self._verdicts[period]

    def of(self, period: Period, subject: CheckSubject) -> Verdict | None:
        """The verdict; None if there is none, or if it is of a fault that has been accepted at an earlier period."""
        verdict = self._of_period(period).get(subject)
        since = verdict and verdict.since
        return None if since and any(since <= accepted < period for accepted in self.accepted) else verdict

    def is_reject(self, period: Period, subject: CheckSubject) -> bool:
        verdict = self.of(period, subject)
        return verdict is not None and verdict.verdict == REJECT

    def accepts(self, period: Period, subject: CheckSubject) -> bool:
        """Whether the owner has said that what is unusual in this period is no fault."""
        if period in self.accepted or not self._is_hourly:
            return period in self.accepted
        day_before = [hour for hour in self.accepted if period.start - dt.timedelta(days=1) < hour.start < period.start]
        own = self._of_period(period).get(subject)
        accepted = [self._of_period(hour).get(subject) for hour in day_before]
        return own is not None and any(verdict is None or verdict.change == own.change for verdict in accepted)

    def rejects(self, period: Period) -> _Rejects:
        """What was rejected in a period."""
        verdicts = self._of_period(period).items()
        return {(subject, found.change) for subject, found in verdicts if found.verdict == REJECT}

    def revoke_if_newly_faulty(self, period: Period, old_rejects: _Rejects) -> None:
        """Revoke the acceptance of a reloaded period that has a new fault. The owner accepted only the old ones."""
        if period in self.accepted and not self.rejects(period) <= old_rejects:
            self.accepted -= {period}
            self.revoked.add(period)

    def is_faulty(self, period: Period, subject: CheckSubject) -> bool:
        return self.is_reject(period, subject) and not self.accepts(period, subject)

    def is_left_out(self, period: Period, subject: CheckSubject) -> bool:
        """Whether the period cannot serve the subject. A partial or doubled load is no measure for its columns."""
        return self.is_faulty(period, subject) or self.is_faulty(period, CheckSubject(None, subject.group))

    def is_accepted_change(self, period: Period, subject: CheckSubject) -> bool:
        return self.is_reject(period, subject) and self.accepts(period, subject)

    def faulty_subjects(self, periods: Iterable[Period]) -> set[CheckSubject]:
        return {subject for period in periods for subject in self._of_period(period) if self.is_faulty(period, subject)}

    def fault_began(self, period: Period, subject: CheckSubject) -> Period | None:
        """The first period of the fault that the subject has in this one, or None if it has none."""
        verdict = self.of(period, subject)
        return verdict.since if verdict and self.is_faulty(period, subject) else None

    def enter(self, period: Period, subject: CheckSubject, verdict: Verdict) -> None:
        if self._of_period(period).get(subject) != verdict:
            self._verdicts[period][subject] = verdict
            self._changed.add(period)

    def forget(self, period: Period) -> None:
        """Drop the verdicts on a period whose rows are no longer the same."""
        self._of_period(period).clear()
        self._changed.add(period)

    def contents(self, period: Period) -> Contents | None:
        self.load([period])
        return self._contents[period]

    def enter_contents(self, period: Period, contents: Contents) -> None:
        """Note what the table holds of a period. What is known only from its own night is kept."""
        known = self.contents(period)
        if known and contents.misdated_rows is None:
            contents = replace(contents, misdated_rows=known.misdated_rows, has_earlier_rows=known.has_earlier_rows)
        if contents != known:
            self._contents[period] = contents
            self._changed.add(period)

    def changed(self) -> dict[Period, StoredVerdicts]:
        """The periods whose file is to be written, each with its content."""
        return {period: self._as_stored(period) for period in sorted(self._changed)}

    def _as_stored(self, period: Period) -> StoredVerdicts:
        entries = tuple(
            StoredVerdict(subject.column, subject.group, verdict, since.start.isoformat() if since else None, change)
            for subject, (verdict, since, change) in self._verdicts[period].items()
        )
        return StoredVerdicts(contents=self._contents[period], verdicts=entries)
