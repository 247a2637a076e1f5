"""The finding of one series in words, and the data for its chart.

A series may have hundreds of metrics, so one is picked to stand for it. Its value today is set against its usual range,
as in "400 rows; it was 990 to 1,020 on each of the last 28 days".
"""

from __future__ import annotations

import numpy as np

from spark_histtest._monitor.alarms import TABLE_MARGIN, CalibratedSeries
from spark_histtest._monitor.periods import Window
from spark_histtest._results.model import Evidence, MetricChart
from spark_histtest._results.wording import counted, figure_text
from spark_histtest._stats.arrays import Floats, Indices, Mask

# Findings are ranked by their effect size times this weight of their kind, or times 1. So a finding that names a cause
# goes before those that only follow from it, if they are of about one size.
_KIND_WEIGHTS = {
    "missing": 4,
    "stray": 4,
    "spelling": 4,
    "value": 1.5,
    "new": 1.6,
    "period": 1.2,
    "bits": 0.5,
    "size": 0.05,
    "distinct": 0.04,
    "delay": 0.01,
}
_RISE_WEIGHT = 1.05  # if rows move from one metric to another, the one that gains them is shown
_CHART_DIGITS = 4  # the significant digits of a number in a chart
_EXACT_DIGITS = 15  # enough to keep a number of rows exact


class SeriesReport:
    """One series as it is reported: today's score, and the one metric that stands for the series.

    Attributes:
        score: today's score over the alarm threshold, so that above 1 the series alarms.
        gradual: the gradual change that is reported. None if there is none, or if today's change is sudden.
        effect_size: by how much the chosen metric differs from its forecast today.
        importance: what findings are ranked by.
    """

    def __init__(self, calibrated: CalibratedSeries, window: Window, threshold: float) -> None:
        threshold = 1.0 if calibrated.is_new_defect else threshold
        self._raw = calibrated.raw
        self._series = calibrated.series
        self._window = window
        self._raw_threshold = calibrated.raw_threshold(threshold)
        self.kind = self._series.kind

        sudden_score = calibrated.sudden_scores[-1]
        self.score = float(max(sudden_score, calibrated.gradual_scores[-1])) / threshold
        if calibrated.first_defect == len(self._series.positions) - 1:
            self.score = max(self.score, TABLE_MARGIN)
        self.is_unusual = self.score > 1
        self.is_defect = self._series.is_defect
        self.gradual = None if sudden_score > threshold else calibrated.gradual_change(threshold)

        forecast = self._raw.expected if self.gradual is None else self._raw.long_run_expected
        actual, expected = self._raw.actual[:, -1], forecast[:, -1]
        effect_sizes = self._series.transform.effect_size(actual, expected)
        has_risen = actual > expected
        self._metric = self._choose_metric(effect_sizes, has_risen)
        self._expected_today = float(self._series.transform.inverse(expected)[self._metric])
        self.effect_size = float(effect_sizes[self._metric])
        self.signed_effect_size = self.effect_size if has_risen[self._metric] else -self.effect_size
        self.importance = min(self.effect_size, 1) * _KIND_WEIGHTS.get(self.kind, 1)

    def _choose_metric(self, effect_sizes: Floats, has_risen: Mask) -> int:
        """The row of the metric to show.

        It is that of the gradual change; or else the one that changed most among those that are unusual today; or else
        the one with the highest score.
        """
        if self.gradual is not None:
            return self.gradual.metric
        scores = self._raw.scores[:, -1]
        weighted_sizes = effect_sizes * np.where(has_risen, _RISE_WEIGHT, 1)
        unusual_sizes = np.where(scores > self._raw_threshold, weighted_sizes, 0)
        return int(np.argmax(unusual_sizes if unusual_sizes.any() else scores))

    @property
    def first_position(self) -> int:
        """The position in the window of the period in which the change began. For a sudden change, that is today."""
        return int(self._series.positions[-1 if self.gradual is None else self.gradual.since])

    def has_todays_phase(self, positions: Indices) -> Mask:
        """Which of these periods have today's place in the seasonal cycle. All do, if the metric is not seasonal."""
        phases = self._window.phases
        if phases is None or not self._raw.model.is_seasonal[self._metric]:
            return np.ones(len(positions), bool)
        return phases[positions] == phases[-1]

    def evidence(self, rows: int) -> Evidence:
        """The finding: the metric's value today, its usual range and, for a gradual change, when that began."""
        description = self._series.describe(self._metric)
        today = self._series.metrics[self._metric, -1]
        is_comparable = self.has_todays_phase(self._series.positions[:-1])
        if not is_comparable.any():
            is_comparable = np.ones_like(is_comparable)
        usual = self._usual_values(is_comparable)
        low, high = usual.min(), usual.max()

        when = periods_phrase(self._window, self._series.positions, len(usual), is_comparable)
        text = f"{self._today_clause(description.name, today)}; "
        text += f"it was {range_phrase(self._text(low), self._text(high))} {when}"
        if low <= today <= high:  # the range alone would not show why today is unusual
            text += f", and about {self._text(self._expected_today)} was due"
        since = None if self.gradual is None else str(self._window.periods[self.first_position])
        return Evidence(
            kind=self.kind,
            low=description.low,
            high=description.high,
            labels=description.labels,
            observed=float(today),
            expected=self._expected_today,
            usual=(float(low), float(high)),
            draws=rows,
            since=since,
            text=f"{text}.",
        )

    def _usual_values(self, is_comparable: Mask) -> Floats:
        """The metric's values in the comparable earlier periods: only in the ordinary ones, if there are any."""
        is_ordinary = self._raw.scores[self._metric, :-1] <= self._raw_threshold
        if self.gradual is not None:
            is_ordinary[self.gradual.since :] = False
        is_usual = is_comparable & is_ordinary
        earlier_values = self._series.metrics[self._metric, :-1]
        return earlier_values[is_usual if is_usual.any() else is_comparable]

    def _text(self, value: float) -> str:
        return figure_text(value, self._series.transform.unit)

    def _today_clause(self, name: str, value: float) -> str:
        """The clause that gives today's value, such as "400 rows" or "Values above 100: 12% of the values"."""
        text = self._text(value)
        if self.kind in ("missing", "rows"):
            noun = "row" if text == "1" else self.kind
            return f"{text} {noun}"
        if self.kind in ("size", "delay"):
            return f"{name} is {text}"
        if self.kind == "distinct":
            return f"{name}: {text}"
        is_single_value = self.kind == "value" and name.startswith("The ")  # as "The value 0" or "The label 'a'"
        if is_single_value and not value:
            return f"{name} is gone"
        whole = "rows" if self.kind == "stray" else "values"
        return f"{name}: {text} of the {whole}"

    def chart(self) -> MetricChart:
        """The data for the metric's chart: its value in each period of the window, and the band of usual values."""
        values = self._series.metrics[self._metric]
        lower, upper = self._raw.band(self._metric, self._raw_threshold)
        return MetricChart(
            self._series.describe(self._metric).name,
            self._series.transform.unit,
            round(self.score, 3),
            self._over_window(values, _EXACT_DIGITS if self._series.transform.unit == "rows" else _CHART_DIGITS),
            self._over_window(lower, _CHART_DIGITS),
            self._over_window(upper, _CHART_DIGITS),
        )

    def _over_window(self, values: Floats, digits: int) -> tuple[float | None, ...]:
        """The values rounded to `digits` significant digits, with None for each period that the series lacks."""
        rounded: list[float | None] = [None] * len(self._window.periods)
        for position, value in zip(self._series.positions.tolist(), values.tolist(), strict=True):
            rounded[position] = float(f"{value:.{digits}g}")
        return tuple(rounded)


def range_phrase(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def periods_phrase(window: Window, positions: Indices, count: int, is_comparable: Mask) -> str:
    """A phrase for `count` of the comparable periods, as "on each of the last 28 days" or "on 4 of 5 earlier Mondays".

    `positions` are the periods that have the metric, today among them. `is_comparable` has a flag for each earlier one.
    """
    total = int(is_comparable.sum())
    noun = window.noun if is_comparable.all() else window.noun_in_cycle
    has_no_gaps = len(positions) == len(window.periods) and window.is_unbroken
    periods = f"the last {counted(total, noun)}" if has_no_gaps else counted(total, f"earlier {noun}")
    preposition = "on" if "day" in noun else "in"
    how_many = "each" if count == total else count
    return f"{preposition} {how_many} of {periods}"
