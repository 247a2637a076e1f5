"""One night: every column and group of today's profile, and its rows, against the window."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._choices import Target, Task
from spark_histtest._columns.group_names import Names
from spark_histtest._columns.names import folded
from spark_histtest._drift.baseline import names_of
from spark_histtest._drift.findings.causes import DOUBLED, Doubling
from spark_histtest._drift.profiles.storing import row_counts
from spark_histtest._drift.run import skipped_notes
from spark_histtest._drift.samples.common_type import are_comparable
from spark_histtest._drift.samples.losses import alike
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.summarise import SummarisedColumn
from spark_histtest._monitor import watching
from spark_histtest._monitor.history import History, Night
from spark_histtest._monitor.periods import Window, periods_needed
from spark_histtest._monitor.rows import empty_as_usual, empty_since
from spark_histtest._monitor.schema import change_of_type, has_vanished
from spark_histtest._monitor.telling import Telling, when_it_was
from spark_histtest._monitor.usual import MARGIN_OF_RUN, limit_of_run
from spark_histtest._monitor.watching import Modelled, Watched
from spark_histtest._results.model import (
    ACCEPT,
    INCONCLUSIVE,
    REJECT,
    Bracket,
    Evidence,
    Group,
    Needs,
    Record,
    RowCounts,
)
from spark_histtest._results.wording import counted

_RAISED = "So many of the earlier periods were wild that only a large change alarms."
_MOSTLY_EMPTY = 8  # times the periods that are needed: a window this long grows no further
_BEFORE_A_DOUBLE_LOAD = 7  # periods, of which one at most may look doubled too


@dataclass(frozen=True, eq=False)
class _Case:
    """A result before the run's limit is known."""

    record: Record
    watched: Watched | None = None  # None where the verdict is settled
    modelled: Modelled | None = None  # a column, until the design effects of all are known


def judged(today: Night, history: History, scope: Scope, delta: float, engine: str | None) -> list[Record]:
    """The rows first, then by column and group."""
    return _Run(today, history, scope, delta, engine).results()


def not_judged(result: Record) -> Record:
    """Of a period that the user has asked to skip."""
    reason = "The period is one to skip, so it is not judged."
    return replace(result, verdict=INCONCLUSIVE, reason=reason, evidence=(), needs=None, figures=None, periods=None)


class _Run:
    def __init__(self, today: Night, history: History, scope: Scope, delta: float, engine: str | None) -> None:
        self._today, self._scope, self._delta = today, scope, delta
        self._nights = [night.with_names_of(today) for night in history.nights]
        self._window = Window([night.period for night in (*self._nights, today)])
        self._needed, profile = periods_needed(delta), today.profile
        self._blank = Record(
            verdict="", task=Task.MONITOR.value, k=0, epsilon=0.0, delta=delta, method="history",
            target=Target.TABLE.value,
            seed=profile.seed, samples=0, distance=Bracket(0.0, 1.0), domain=None, rows=RowCounts(0), engine=engine,
            notes=(*history.notes, *(profile.notes or ()), *skipped_notes(profile.skipped)),
            missing=profile.missing or None, skipped=profile.skipped or None, period=str(today.period),
        )  # fmt: skip

    def results(self) -> list[Record]:
        cases = [*self._of_rows(), *_with_scores(list(self._of_columns()))]
        limit = self._limit([case.watched for case in cases if case.watched])
        return [self._with_double_load(self._verdict(case, limit)) for case in cases]

    def _limit(self, watched: Sequence[Watched]) -> float:
        """What counts as creep depends on which sudden changes have alarmed, so those are settled first."""
        if not watched:
            return 1.0
        of_sudden = limit_of_run(np.max([each.sudden(self._window) for each in watched], axis=0))
        return limit_of_run(np.max([each.with_creep(self._window, of_sudden) for each in watched], axis=0))

    def _verdict(self, case: _Case, limit: float) -> Record:
        if case.watched is None:
            return case.record
        notes = (*case.record.notes, _RAISED) if limit > MARGIN_OF_RUN else case.record.notes
        telling, rows = Telling(case.watched, self._window, limit), case.record.samples
        record = replace(
            case.record, notes=notes, periods=tuple(map(str, self._window.periods)), figures=telling.figures()
        )
        if evidence := telling.evidence(rows):
            return replace(record, verdict=REJECT, reason=evidence[0].text, evidence=evidence)
        if lasting := telling.lasting_change(rows):
            return _goes_on(record, lasting)
        periods = counted(len(case.watched.watches[0].scored.series.at) - 1, f"earlier {self._window.noun}")
        return replace(record, verdict=ACCEPT, reason=f"Nothing is unusual, against {periods}.")

    def _too_young(self, record: Record, what: str, periods: int) -> _Case:
        more = self._needed - periods
        what = "table" if periods >= sum(bool(night.rows) for night in self._nights) else what
        reason = f"The {what} has {counted(periods, 'earlier period')}, and needs {counted(more, 'more period')}."
        if what == "table" and len(self._nights) > _MOSTLY_EMPTY * max(periods, self._needed):
            reason += " Those without rows do not count, and most have none; take longer periods."
        return _Case(replace(record, verdict=INCONCLUSIVE, reason=reason, needs=Needs("history", 0, periods=more)))

    def _of_rows(self) -> Iterator[_Case]:
        """A group counts from the first period that has it, with no rows in those that lack it."""
        by_period, keys = [night.rows for night in (*self._nights, self._today)], self._today.profile.group_by
        groups = list(dict.fromkeys(names for rows in reversed(by_period) for names in rows if names))
        yield self._rows_case(None, [sum(rows.values()) for rows in by_period], self._delta / 2)
        for names in groups:
            first = next(at for at, rows in enumerate(by_period) if names in rows)
            counts = [rows.get(names, 0) for rows in by_period[first:]]
            yield self._rows_case(dict(zip(keys, names, strict=True)), counts, self._delta / 2 / len(groups))

    def _rows_case(self, group: Group, counts: Sequence[int], delta: float) -> _Case:
        record = replace(self._blank, group=group, samples=counts[-1], rows=RowCounts(counts[-1]))
        if len(counts) <= self._needed:
            return self._too_young(record, "group", len(counts) - 1)
        at = np.arange(len(self._window.periods))[-len(counts) :]
        if (since := empty_since(counts, at)) is not None:
            period = str(self._window.periods[since])
            stopped = Evidence(kind="rows", since=period, text=f"0 rows; there have been none since {period}.")
            if group is not None:  # a group may close for good, but a table that stays empty keeps alarming
                return _Case(_goes_on(record, stopped))
            return _Case(replace(record, verdict=REJECT, reason=stopped.text, evidence=(stopped,)))
        if usual := empty_as_usual(counts, at, self._window):
            when = when_it_was(self._window, at, usual.empty, usual.like)
            return _Case(replace(record, verdict=ACCEPT, reason=f"No rows, as {when}."))
        return _Case(record, watching.of_rows(counts, at, self._window, delta))

    def _of_columns(self) -> Iterator[_Case]:
        today, groups = self._today, self._today.groups
        known = {folded(name): name for night in (*self._nights, today) for name in night.past.columns}
        vanished = [name for name in known.values() if not today.has(name)]
        wanted = self._scope.names([*today.past.columns, *vanished])
        for name in wanted:
            if name not in vanished:
                yield from (self._column_case(name, group, self._delta / len(wanted) / len(groups)) for group in groups)
            elif groups and (self._scope.columns or today.looked_for(name)) and has_vanished(name, self._nights):
                why = next((each.reason for each in today.profile.skipped if each.column == name), None)
                text = f"The column can no longer be compared: {why}." if why else "The column has vanished."
                yield from (_changed(replace(self._blank, column=name, group=group), text) for group in groups)

    def _column_case(self, name: str, group: Group, delta: float) -> _Case:
        new = self._today.column(name, names_of(group))
        if new is None:
            return self._too_young(replace(self._blank, column=name, group=group), "group", 0)
        record = replace(
            self._blank, column=name, group=group, samples=int(new.summary.folds.whole.rows),
            rows=row_counts(new.rows, bool(self._blank.missing), new.stray_rows),
            notes=(*new.origin.notes, *self._blank.notes),
        )  # fmt: skip
        olds = {at: old for at, night in enumerate(self._nights) if (old := night.column(name, names_of(group)))}
        *converted, new = alike([*olds.values(), new])
        olds = dict(zip(olds, converted, strict=True))
        if text := change_of_type([(self._nights[at], old) for at, old in olds.items()], self._today, new):
            return _changed(record, text)
        usable = {at: old for at, old in olds.items() if _can_compare(old, new)}
        if len(usable) < self._needed:
            is_retyped = len(usable) < len(olds)
            return self._too_young(
                record, "column's type" if is_retyped else "group" if group else "column", len(usable)
            )
        at = np.array([*usable, len(self._nights)])
        return _Case(
            record, modelled=watching.of_column([*usable.values(), new], at, self._window, self._needed, delta)
        )

    def _with_double_load(self, result: Record) -> Record:
        """It shows in the values, whatever the number of rows does, and needs only one earlier period."""
        if result.column is not None or not result.rows.total:
            return result
        if not all(map(self._is_doubled, [names_of(result.group)] if result.group else self._today.rows)):
            return result
        found = result.evidence if result.verdict == REJECT else ()
        first = found[0] if found else Evidence(observed=float(result.rows.total), text=f"{result.rows.total:,} rows.")
        cause = replace(first, kind="cause", text=f"{DOUBLED} {first.text}")
        return replace(result, verdict=REJECT, reason=cause.text, evidence=(cause, *found), needs=None)

    def _is_doubled(self, group: Names) -> bool:
        """Against most of the last periods that have the group, so that it alarms twice, as other changes do."""

        def against(night: Night) -> bool:
            twice = Doubling()
            for name in self._today.past.columns:
                if (old := night.column(name, group)) and (new := self._today.column(name, group)):
                    twice.add(old.summary, new.summary)
            return twice.is_found

        latest = [night for night in self._nights if group in night.rows][-_BEFORE_A_DOUBLE_LOAD:]
        return sum(map(against, latest)) >= max(len(latest) - 1, 1)


def _with_scores(cases: Sequence[_Case]) -> list[_Case]:
    by_group = defaultdict[Names, list[Modelled]](list)
    for case in cases:
        by_group[names_of(case.record.group)] += [case.modelled] if case.modelled else []
    return [
        _Case(case.record, case.modelled.watched(by_group[names_of(case.record.group)])) if case.modelled else case
        for case in cases
    ]


def _goes_on(record: Record, change: Evidence) -> Record:
    return replace(
        record, verdict=ACCEPT, reason=f"Nothing is new, but a change goes on. {change.text}", evidence=(change,)
    )


def _can_compare(old: SummarisedColumn, new: SummarisedColumn) -> bool:
    return not (old.summary.has_values and new.summary.has_values) or are_comparable(old.type, new.type)


def _changed(record: Record, text: str) -> _Case:
    evidence = (Evidence(kind="type", observed=1.0, draws=record.samples, text=text),)
    return _Case(replace(record, verdict=REJECT, reason=text, evidence=evidence))
