"""One run of `monitor`, on either engine: the profiles that it makes, and its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from spark_histtest._columns.spans import PERIOD, Span, Times
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.whole_table import WholeTable
from spark_histtest._engines.choice import is_spark, whole_table
from spark_histtest._engines.local.periods import LocalTimedTable
from spark_histtest._monitor.backfill import Backfill, TimedTable, plan_backfill
from spark_histtest._monitor.history import History, Night, scope_after, scope_of_profile
from spark_histtest._monitor.periods import Period, window_before
from spark_histtest._monitor.question import Question, refuse_other_periods
from spark_histtest._monitor.run import judged, not_judged
from spark_histtest._monitor.stored import Stored
from spark_histtest._results.model import Record
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.wording import counted
from spark_histtest._tester.run.interface import TooManyGroups, too_many_groups

# Of each period and group, in a history that begins with its whole window. With the usual number, a first night would
# sample 36 times the rows of one profile. docs/accuracy.md shows how little more rows add.
_BACKFILL_ROWS = 10_000

Read = Callable[[Times | None], Any]  # gives a source, and may leave out rows of other times
CheckTable = Callable[[WholeTable, Period, Mapping[Period, ProfileRecord]], None]  # with today's period and the window


class Answer(NamedTuple):
    today: Period
    made: dict[Period, ProfileRecord]  # today's profile is the last
    results: list[Record]


def monitor_of_profile(today: ProfileRecord, question: Question, stored: Stored, scope: Scope) -> list[Record]:
    assert question.period is not None
    scope = scope_of_profile(today, scope)
    history = History.of(_stored_window(question, stored), scope)
    return _results(Night.of(question.period, today), history, question, scope, None, ())


def monitor_of(
    read: Read, question: Question, stored: Stored, scope: Scope, check: CheckTable = lambda *_: None
) -> Answer:
    if question.period_by is not None:
        return _of_whole_table(read, question, stored, scope, check)
    assert question.period is not None
    window, source = _stored_window(question, stored), read(None)
    scope = scope_after(window, scope)
    with whole_table(source) as table:
        check(table, question.period, window)
        history = History.of(window, scope)
        profile = history.profile_of(table, scope)
    results = _results(Night.of(question.period, profile), history, question, scope, source, ())
    return Answer(question.period, {question.period: profile}, results)


def _stored_window(question: Question, stored: Stored) -> dict[Period, ProfileRecord]:
    assert question.period is not None
    known = stored.periods - set(question.skipped)
    return stored.profiles(window_before(question.period, known, question.delta, stored.count_empty))


def _of_whole_table(read: Read, question: Question, stored: Stored, scope: Scope, check: CheckTable) -> Answer:
    stored = stored.renamed(question.schedule.nearest)
    question = replace(question, skipped=set(map(question.schedule.nearest, question.skipped)))
    refuse_other_periods(question, stored)
    earlier = [period for period in stored.periods if question.period is None or period < question.period]
    scope = scope_after(stored.profiles(sorted(earlier)[-1:]), scope)

    def open_table(spans: Sequence[Span]) -> TimedTable:
        assert question.period_by is not None
        times = Times(question.period_by, spans)
        if not is_spark(source := read(times)):
            return LocalTimedTable(source, times, scope)
        from spark_histtest._engines.spark.tables.periods import SparkTimedTable

        return SparkTimedTable(source, times, scope)

    plan = plan_backfill(open_table, question.schedule, question.period, stored, question.skipped, question.delta)
    window = stored.profiles(plan.window)
    if len(plan.with_rows) > 1 and not any(each.columns for each in window.values()):
        scope = replace(scope, sample_rows=_BACKFILL_ROWS)
    with whole_table(plan.source) as table:
        check(table, plan.today, window)
    history = History.of(window, scope)
    made = _profiles(plan.source, plan.with_rows, plan.to_profile, history, scope, open_table, question)
    history = history.with_periods({period: each for period, each in made.items() if period != plan.today})
    today = Night.of(plan.today, made[plan.today])
    results = _results(today, history, question, scope, plan.source, _notes(plan, question))
    # A source that begins later, such as an export of the last week, does not show that earlier periods were empty.
    first = min(plan.with_rows, default=plan.today)
    return Answer(plan.today, {period: each for period, each in made.items() if period >= first}, results)


def _profiles(
    source: Any,
    with_rows: Sequence[Period],
    wanted: Sequence[Period],
    history: History,
    scope: Scope,
    open_table: Callable[[Sequence[Span]], TimedTable],
    question: Question,
) -> dict[Period, ProfileRecord]:
    """The periods are profiled as groups of one table. Where those are too many, half of them at a time."""
    try:
        with whole_table(source) as table:
            together = history.profile_of(table, replace(scope, group_by=(PERIOD, *scope.group_by)))
    except TooManyGroups:
        if len(with_rows) == 1:
            raise too_many_groups(scope.group_by) from None
        found, middle = dict[Period, ProfileRecord](), len(with_rows) // 2
        for half, own in ((with_rows[:middle], wanted), (with_rows[middle:], with_rows[middle:])):
            spans = list(map(question.schedule.span, half))
            found |= _profiles(open_table(spans).in_periods(spans), half, own, history, scope, open_table, question)
        return found
    numbers = {period: str(number) for number, period in enumerate(with_rows)}
    together = replace(together, every=question.schedule.every)
    return {period: _of_period(together, numbers.get(period)) for period in wanted}


def _of_period(together: ProfileRecord, number: str | None) -> ProfileRecord:
    columns = tuple(
        replace(each, group={key: name for key, name in each.group.items() if key != PERIOD} or None)
        for each in together.columns
        if each.group and each.group[PERIOD] == number
    )
    return replace(together, group_by=together.group_by[1:], columns=columns)


def _notes(plan: Backfill, question: Question) -> list[str]:
    notes = []
    if earlier := len(plan.to_profile) - 1:
        notes.append(f"The history lacked {counted(earlier, 'earlier period')}, which came from the table.")
    if plan.rows_without_time:
        rows = counted(plan.rows_without_time, "row")
        notes.append(f"No period holds the {rows} without a time in {question.period_by!r}.")
    return notes


def _results(
    today: Night,
    history: History,
    question: Question,
    scope: Scope,
    source: Any,
    notes: Sequence[str],
) -> list[Record]:
    if today.period.local.utcoffset():
        notes = [f"Periods are named in UTC. This one begins at {today.period.local.isoformat()}.", *notes]
    history = replace(history, notes=(*notes, *history.notes))
    engine = None if source is None else "spark" if is_spark(source) else "local"
    results = judged(today, history, scope, question.delta, engine)
    return list(map(not_judged, results)) if today.period in question.skipped else results
