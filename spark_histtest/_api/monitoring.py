"""The nightly check."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from spark_histtest._api.inputs import Missing, Names, Table, as_names
from spark_histtest._api.whole_tables import Profile
from spark_histtest._choices import Task
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.choice import table_source
from spark_histtest._engines.nightly import monitor_of, monitor_of_profile
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.question import Question
from spark_histtest._monitor.stored import Stored
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.result import Result
from spark_histtest._settings import check_settings

History: TypeAlias = (
    Mapping[str, Profile] | Mapping[dt.date, Profile] | Mapping[dt.datetime, Profile] | Mapping[str | dt.date, Profile]
)


def monitor(
    data: Table | Profile,
    columns: Names | None = None,
    *,
    history: History | None = None,
    period: dt.date | str | None = None,
    period_by: str | None = None,
    every: str | None = None,
    skip_periods: Iterable[dt.date | str] | None = None,
    delta: float = 0.05,
    exclude: Names | None = None,
    group_by: Names | None = None,
    missing: Missing | None = None,
    seed: int | None = None,
) -> list[Result]:
    """Is anything unusual in this period, against the periods before? It stores nothing.

    There is one result for each column and group; and, with `column` None, one for the number of rows, overall and in
    each group. `accept` means that nothing new is unusual, and `inconclusive` that there is too little history.

    Args:
        data: the period's table, or its `Profile`. With `period_by`, the whole table.
        history: profiles by period. Those at or after `period`, and those older than the window, are not looked at.
        period: a date, a datetime, or the ISO text of one. With `period_by` it defaults to the latest that has rows.
        period_by: the column of dates or times that says which period a row belongs to. Periods that `history` lacks
            are then profiled from the table.
        every: with `period_by`, "hour", "day" (the default), "week" or "month".
        skip_periods: holidays and known bad loads, which are kept out of the window.
        delta: the rate of false alarms to aim at, for the whole run. docs/monitor.md says what is proved.

    Example:
        >>> import numpy as np, pyarrow as pa
        >>> days = np.datetime64("2026-03-01") + np.arange(28_400) // 1000
        >>> table = pa.table({"day": days, "items": np.random.default_rng(0).poisson(5, len(days))})
        >>> monitor(table, period_by="day", seed=0)[0].reason
        '400 rows; it was 1,000 on each of the last 28 days.'
    """
    settings = check_settings(Task.MONITOR, 1, delta=delta, seed=seed, missing=missing)
    scope = Scope(as_names(columns), as_names(exclude), as_names(group_by), None, settings.missing, None, settings.seed)
    if period_by is None and (history is None or period is None):
        raise ArgumentError("history and period are needed; give both, or the whole table and period_by")
    listed = (
        [skip_periods] if isinstance(skip_periods, (str, dt.date)) else () if skip_periods is None else skip_periods
    )
    skipped = [Period.of(each, "each of skip_periods") for each in listed]
    question = Question.of(None if period is None else Period.of(period), period_by, every, skipped, settings.delta)
    stored = _stored({} if history is None else history)
    if not isinstance(data, Profile):
        source = table_source(data)
        return list(map(Result._of, monitor_of(lambda _: source, question, stored, scope).results))
    if period_by is not None:
        raise ArgumentError(f"period_by is {period_by!r}, but data is a profile, which has no rows; pass the table")
    return list(map(Result._of, monitor_of_profile(data._record, question, stored, scope)))


def _stored(history: History) -> Stored:
    """Only the window's profiles are touched, so a mapping may load them as they are asked for."""
    if not isinstance(history, Mapping):
        raise ArgumentError(f"history must map periods to profiles, got {repr(history)[:60]}; pass a dict, or {{}}")
    keys: dict[Period, object] = {}
    for key in history:
        period = Period.of(key, "each key of history")
        if keys.setdefault(period, key) != key:
            raise ArgumentError(f"history has one period twice, as {keys[period]!r} and {key!r}; keep one")

    def opened(periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
        found = {period: history[keys[period]] for period in periods}  # type: ignore[index]
        for period, each in found.items():
            if not isinstance(each, Profile):
                raise ArgumentError(
                    f"history must hold profiles, got {repr(each)[:60]} for {period}; make one with profile() or"
                    " Profile.from_json"
                )
        return {period: each._record for period, each in found.items()}

    return Stored(keys, opened)
