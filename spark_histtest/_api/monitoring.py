"""The nightly check."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import TypeAlias

from spark_histtest._api.inputs import Missing, Names, Table, as_names
from spark_histtest._api.whole_tables import Profile
from spark_histtest._drift.observing.scope import Scope
from spark_histtest._engines.choice import monitor_of, table_source
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.periods import Period, window_before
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
    history: History,
    period: dt.date | str,
    delta: float = 0.05,
    exclude: Names | None = None,
    group_by: Names | None = None,
    missing: Missing | None = None,
    seed: int | None = None,
) -> list[Result]:
    """Is anything unusual in this period, against the periods before? It stores nothing.

    There is one result for each column and group; and, with `column` None, one for the number of rows, overall and in
    each group. `accept` means that nothing is unusual, and `inconclusive` that there is too little history.

    Args:
        data: the period's table, or its `Profile`.
        history: profiles by period. Those at or after `period`, and those older than the window, are not looked at.
        period: a date, a datetime, or the ISO text of one.
        delta: the rate of false alarms to aim at, for the whole run. docs/monitor.md says what is proved.

    Example:
        >>> import numpy as np, pyarrow as pa
        >>> rng = np.random.default_rng(0)
        >>> days = {f"2026-03-{day:02}": pa.table({"a": rng.poisson(5, 1000)}) for day in range(1, 29)}
        >>> from spark_histtest import profile
        >>> history = {day: profile(table, seed=0) for day, table in days.items()}
        >>> results = monitor(days["2026-03-28"][:400], history=history, period="2026-03-29", seed=0)
        >>> results[0].reason
        '400 rows; it was 1,000 on each of the last 28 days.'
    """
    settings = check_settings("monitor", 1, delta=delta, seed=seed, missing=missing)
    scope = Scope(as_names(columns), as_names(exclude), as_names(group_by), None, settings.missing, None, settings.seed)
    today = Period.of(period)
    source = data._record if isinstance(data, Profile) else table_source(data)
    _, results = monitor_of(source, _window(history, today, settings.delta), today, scope, settings.delta)
    return list(map(Result._of, results))


def _window(history: History, today: Period, delta: float) -> dict[Period, ProfileRecord]:
    """No other profile is touched, so a mapping may load them as they are asked for."""
    if not isinstance(history, Mapping):
        raise ArgumentError(f"history must map periods to profiles, got {repr(history)[:60]}; pass a dict, or {{}}")
    keys: dict[Period, object] = {}
    for key in history:
        period = Period.of(key, "each key of history")
        if keys.setdefault(period, key) != key:
            raise ArgumentError(f"history has one period twice, as {keys[period]!r} and {key!r}; keep one")
    found = {period: history[keys[period]] for period in window_before(today, keys, delta)}  # type: ignore[index]
    for period, each in found.items():
        if not isinstance(each, Profile):
            raise ArgumentError(
                f"history must hold profiles, got {repr(each)[:60]} for {period}; make one with profile() or"
                " Profile.from_json"
            )
    return {period: each._record for period, each in found.items()}
