"""What was unusual, in the owner's words; and the figures that a report draws."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._drift.samples.common_type import value_texts
from spark_histtest._monitor.causes import cause_among
from spark_histtest._monitor.ends import End
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.watching import Lasting, Watch, Watched
from spark_histtest._results.model import Evidence, Figure
from spark_histtest._results.wording import counted, figure_text
from spark_histtest._stats.arrays import Floats, Indices, Mask

_MOST_LISTED = 3
# A finding that names a cause goes before those that only follow from it, if they are of about one size.
_PRIORITY = {
    "missing": 4,
    "stray": 4,
    "spelling": 4,
    "value": 1.5,
    "new": 1.6,
    "period": 1.2,
    "bits": 0.5,
    "size": 0.05,
    "delay": 0.01,
}
_DIGITS = 4  # of a figure in a report


@dataclass(frozen=True, eq=False)
class Telling:
    watched: Watched
    window: Window
    limit: float  # above which a score is unusual in this run

    def evidence(self, rows: int) -> tuple[Evidence, ...]:
        unusual = sorted((each for each in self._shown if each.is_unusual), key=lambda each: -each.weight)
        found = [each.evidence(rows) for each in unusual[:_MOST_LISTED]]
        found += [self._of_end(each, rows) for each in self.watched.ends if each.scores[-1] > self.limit]
        cause = self._cause(unusual)
        if cause is None:
            return tuple(found)
        # The sentence on the cause leads, with the figures of the largest finding.
        return (replace(found[0], kind=cause.kind, text=cause.text, labels=cause.labels, low=None, high=None), *found)

    def lasting_change(self, rows: int) -> Evidence | None:
        """One that has alarmed before, and goes on."""
        lasting = [each for each in self._shown if each.lasting is not None]
        if not lasting:
            return None
        lasting.sort(key=lambda each: -each.weight)
        found, cause = lasting[0].evidence(rows), self._cause(lasting)
        return replace(found, text=f"{cause.text} It has been so since {found.since}.") if cause else found

    def figures(self) -> tuple[Figure, ...]:
        """One of each series, the most unusual first."""
        return tuple(each.figure() for each in sorted(self._shown, key=lambda each: -each.score))

    @functools.cached_property
    def _shown(self) -> list[_Shown]:
        return [_Shown(each, self.window, self.limit) for each in self.watched.watches]

    def _of_end(self, end: End, rows: int) -> Evidence:
        is_ordinary = end.scores[:-1] <= self.limit
        usual = np.sort(end.values[:-1][is_ordinary])[[0, -1]]
        low, high, today = value_texts([*usual, end.values[-1]], end.type)
        first = f", the first {'above' if end.is_upper else 'below'} 0" if end.has_new_sign[-1] else ""
        when = when_it_was(self.window, end.at, int(is_ordinary.sum()), np.ones(len(is_ordinary), bool))
        text = (
            f"The {'greatest' if end.is_upper else 'least'} value is {today}{first};"
            f" it was {low if low == high else f'{low} to {high}'} {when}."
        )
        lowest, highest, observed = end.in_units(np.append(usual, end.values[-1])).tolist()
        return Evidence(
            kind="end", low=today, high=today, observed=observed, expected=highest if end.is_upper else lowest,
            usual=(lowest, highest), draws=rows, text=text,
        )  # fmt: skip

    def _cause(self, unusual: list[_Shown]) -> Evidence | None:
        """Against the ordinary periods that are like today's."""
        column, unusual = self.watched.values, [each for each in unusual if each.kind not in ("missing", "stray")]
        if column is None or not unusual:
            return None
        is_ordinary = self.watched.sudden(self.window)[column.at[:-1]] <= self.limit
        is_ordinary &= column.at[:-1] < unusual[0].first_period
        like = is_ordinary & unusual[0].in_phase(column.at[:-1])
        usual = [column.sketches[at] for at in np.flatnonzero(like if like.any() else is_ordinary)]
        changes = {each.kind: each.signed_change for each in unusual}
        return cause_among(usual, column.sketches[-1], column.type, changes, unusual[0].change) if usual else None


def when_it_was(window: Window, at: Indices, some: int, like: Mask) -> str:
    """Such as "on each of the last 28 days", or "on 4 of 5 earlier Mondays". The periods `at` have the figure."""
    total = int(like.sum())
    noun = window.noun if like.all() else window.noun_in_cycle
    is_last = len(at) == len(window.periods) and window.is_unbroken
    periods = f"the last {counted(total, noun)}" if is_last else counted(total, f"earlier {noun}")
    return f"{'on' if 'day' in noun else 'in'} {'each' if some == total else some} of {periods}"


class _Shown:
    """The figure of a series that is worth showing: of the unusual ones, the one that changed most."""

    def __init__(self, watch: Watch, window: Window, limit: float) -> None:
        scored = watch.scored
        self._scored, self._series, self._window = scored, scored.series, window
        self._limit = limit * watch.routine / watch.weight  # on the scale of the series' own scores
        self.score = float(max(watch.sudden[-1], watch.creep(limit)[-1])) / limit
        self.is_unusual, self.kind = self.score > 1, self._series.kind
        self.lasting: Lasting | None = None if watch.sudden[-1] > limit else watch.lasting(limit)

        expected = (scored.expected if self.lasting is None else scored.expected_before)[:, -1]
        changes = self._series.gauge.change(scored.observed[:, -1], expected)
        has_risen = scored.observed[:, -1] > expected
        sizes = np.where(scored.scores[:, -1] > self._limit, changes * np.where(has_risen, 1.05, 1), 0)
        self._at = (
            self.lasting.figure if self.lasting else int(np.argmax(sizes if sizes.any() else scored.scores[:, -1]))
        )
        self._expected = float(self._series.gauge.plain(expected)[self._at])
        self.change = float(changes[self._at])
        self.signed_change = self.change if has_risen[self._at] else -self.change
        self.weight = min(self.change, 1) * _PRIORITY.get(self.kind, 1)

    @property
    def first_period(self) -> int:
        """Of the change, in the window."""
        return int(self._series.at[-1 if self.lasting is None else self.lasting.since])

    def in_phase(self, at: Indices) -> Mask:
        """Which of these periods are like today's, as far as the figure has a cycle."""
        phases = self._window.phases
        is_cyclic = phases is not None and self._scored.model.is_cyclic[self._at]
        return phases[at] == phases[-1] if phases is not None and is_cyclic else np.ones(len(at), bool)

    def evidence(self, rows: int) -> Evidence:
        series, figures = self._series, self._series.figures[self._at]
        subject, like = series.subject(self._at), self.in_phase(series.at[:-1])
        like = like if like.any() else ~like
        is_ordinary = self._scored.scores[self._at, :-1] <= self._limit
        if self.lasting is not None:
            is_ordinary[self.lasting.since :] = False
        usual = figures[:-1][like & is_ordinary if (like & is_ordinary).any() else like]

        low, high, today, due = (
            figure_text(each, series.gauge.name) for each in (usual.min(), usual.max(), figures[-1], self._expected)
        )
        when = when_it_was(self._window, series.at, len(usual), like)
        past = f"it was {low if low == high else f'{low} to {high}'} {when}"
        past += f", and about {due} was due" if usual.min() <= figures[-1] <= usual.max() else ""
        since = None if self.lasting is None else str(self._window.periods[self.first_period])
        goes_on = "" if since is None else f" It has been unusual since {since}."
        return Evidence(
            kind=self.kind, low=subject.low, high=subject.high, labels=subject.labels, observed=float(figures[-1]),
            expected=self._expected, usual=(float(usual.min()), float(usual.max())), draws=rows, since=since,
            text=f"{self._today(subject.name, today)}; {past}.{goes_on}",
        )  # fmt: skip

    def _today(self, name: str, figure: str) -> str:
        if self.kind in ("missing", "rows"):
            return f"{figure} {'row' if figure == '1' else self.kind}"
        if self.kind in ("size", "delay"):
            return f"{name} is {figure}"
        if self.kind == "value" and name.startswith("The ") and not self._series.figures[self._at, -1]:
            return f"{name} is gone"
        return f"{name}: {figure} of the {'rows' if self.kind == 'stray' else 'values'}"

    def figure(self) -> Figure:
        def in_window(figures: Floats) -> tuple[float | None, ...]:
            by_place = dict(zip(self._series.at.tolist(), figures.tolist(), strict=True))
            digits = 15 if self.kind == "rows" and figures is own else _DIGITS
            return tuple(
                float(f"{by_place[at]:.{digits}g}") if at in by_place else None
                for at in range(len(self._window.periods))
            )

        own, (low, high) = self._series.figures[self._at], self._scored.band(self._at, self._limit)
        name, unit = self._series.subject(self._at).name, self._series.gauge.name
        return Figure(name, unit, round(self.score, 3), in_window(own), in_window(low), in_window(high))
