"""The public function `monitor`, the nightly check of a table against its own past."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from spark_histtest._api.inputs import AnyTable, Missing, Names, as_names, table_source
from spark_histtest._api.nightly import run_monitor, run_monitor_on_profile
from spark_histtest._api.whole_tables import Profile
from spark_histtest._arguments import Task
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.past import ByPeriod, StoredHistory, StoredProfiles
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.request import MonitorRequest, SmallestChanges
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.result import Result
from spark_histtest._settings import check_settings
from spark_histtest._table.selection import Selection

History: TypeAlias = (
    Mapping[str, Profile] | Mapping[dt.date, Profile] | Mapping[dt.datetime, Profile] | Mapping[str | dt.date, Profile]
)


def monitor(
    data: AnyTable | Profile,
    columns: Names | None = None,
    *,
    history: History | None = None,
    period: dt.date | str | None = None,
    period_by: Names | None = None,
    every: str | None = None,
    time_zone: str | None = None,
    skip_periods: Iterable[dt.date | str] | None = None,
    accept_periods: Iterable[dt.date | str] | None = None,
    smallest_changes: Mapping[str, float] | None = None,
    delta: float = 0.05,
    exclude: Names | None = None,
    group_by: Names | None = None,
    missing: Missing | None = None,
    seed: int | None = None,
) -> list[Result]:
    """Judge whether anything is unusual in one period of a table, against the periods before it.

    Metrics such as the number of rows, the share of missing values and the share of each common value are compared with
    their usual variation, allowing for cycles such as the week. Nothing is stored: to keep a history, store each
    period's `profile` yourself, or use the command `histtest monitor`. Only the command remembers its verdicts. This
    function judges the window's periods anew, so it sees a daily fault for about three weeks.

    Args:
        data: the period's table, or its `Profile`. With `period_by`, the whole table.
        columns: the columns to judge; by default, all.
        history: profiles by period. Those at or after `period`, and those before the latest 35 with rows, are ignored.
        period: the period to judge, as a date, a datetime or the ISO text of one. With `period_by` it defaults to the
            latest that has rows and is over.
        period_by: the column of dates or times that says which period a row belongs to, or the columns that spell it,
            such as year, month and day. Periods that `history` lacks are then profiled from the table. Without it, both
            `history` and `period` are needed.
        every: the length of a period, with `period_by`: "hour", "day" (the default), "week" or "month".
        time_zone: the zone by whose clock periods are cut and named, such as "Europe/Berlin"; by default, UTC.
        skip_periods: holidays and known bad loads, which are kept out of the window.
        accept_periods: periods in which what is unusual is no fault. A change that goes on from one is the new normal.
        smallest_changes: the smallest change that can alarm, by metric or by "column:metric", as in `{"rows": 0.02}`.
        delta: the rate of false alarms to aim at, for the whole run. docs/monitor.md says what is proved.
        exclude: columns to leave out.
        group_by: columns whose groups are judged separately; by default, those of the latest profile in `history`.
        missing: values that stand for "no value", such as `[-99]`.
        seed: makes the sampling of rows repeatable.

    Returns:
        First the results for the number of rows, overall and in each group; their `column` is None. Then one result for
        each column and group. `reject` means that something is unusual, against the periods in which it was sound, and
        `inconclusive` that there is too little history. Last come the rejects of periods that have changed since
        `history` has them, or that lie between its latest and this one. Each names its "period" in `to_dict`.

    Example:
        >>> import numpy as np, pyarrow as pa
        >>> days = np.datetime64("2026-03-01") + np.arange(28_400) // 1000
        >>> table = pa.table({"day": days, "items": np.random.default_rng(0).poisson(5, len(days))})
        >>> monitor(table, period_by="day", seed=0)[0].reason
        '400 rows; it was 1,000 on each of the last 28 days.'
    """
    settings = check_settings(Task.MONITOR, 1, delta=delta, seed=seed, missing=missing)
    selection = Selection(
        as_names(columns), as_names(exclude), as_names(group_by), missing=settings.missing, seed=settings.seed
    )
    if not as_names(period_by) and (history is None or period is None):
        raise ArgumentError("history and period are needed; give both, or the whole table and period_by")
    request = MonitorRequest(
        period=None if period is None else Period.of(period),
        period_by=as_names(period_by),
        every=every,
        time_zone=time_zone,
        skipped=_periods(skip_periods, "skip_periods"),
        accepted=_periods(accept_periods, "accept_periods"),
        delta=settings.delta,
        smallest_changes=SmallestChanges.of({} if smallest_changes is None else smallest_changes),
    ).checked()
    stored = StoredHistory(_stored_profiles({} if history is None else history))
    if isinstance(data, Profile):
        if request.period_by:
            raise ArgumentError(f"period_by is {period_by!r}, but data is a profile, which has no rows; pass the table")
        records = run_monitor_on_profile(data._record, request, stored, selection)
    else:
        source = table_source(data)
        records = run_monitor(lambda _: source, request, stored, selection).reported
    return [Result._of(record) for record in records]


def _periods(periods: Iterable[dt.date | str] | None, name: str) -> list[Period]:
    """Parse the argument of this name, which may also be a single period."""
    if periods is None:
        return []
    values = [periods] if isinstance(periods, (str, dt.date)) else periods
    return [Period.of(value, f"each of {name}") for value in values]


def _stored_profiles(history: History) -> StoredProfiles:
    """Check the keys of the user's history, and wrap it.

    Only the window's profiles are looked up and checked, so a mapping may load them as they are asked for.
    """
    if not isinstance(history, Mapping):
        raise ArgumentError(f"history must map periods to profiles, got {repr(history)[:60]}; pass a dict, or {{}}")
    keys: dict[Period, object] = {}
    for key in history:
        period = Period.of(key, "each key of history")
        first_key = keys.setdefault(period, key)
        if first_key != key:
            raise ArgumentError(f"history has one period twice, as {first_key!r} and {key!r}; keep one")

    def load(periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
        profiles = {period: history[keys[period]] for period in periods}  # type: ignore[index]
        for period, profile in profiles.items():
            if not isinstance(profile, Profile):
                raise ArgumentError(
                    f"history must hold profiles, got {repr(profile)[:60]} for {period}; make one with profile() or"
                    " Profile.from_json"
                )
        return {period: profile._record for period, profile in profiles.items()}

    return ByPeriod(keys, load)
