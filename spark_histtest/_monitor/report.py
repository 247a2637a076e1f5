"""The evidence and the charts of one result of `monitor`: what is unusual today, the most important first.

A likely cause leads the evidence, if one is plain. There are many earlier periods, so a cause is measured against their
median, and must allow for their variation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._monitor.alarms import CheckScores
from spark_histtest._monitor.ends import ScoredEnd
from spark_histtest._monitor.metrics.common import MAX_EXAMPLES
from spark_histtest._monitor.periods import HOUR
from spark_histtest._monitor.scores import NORMAL_MEDIAN_DEVIATION
from spark_histtest._monitor.series_report import SeriesReport, periods_phrase, range_phrase
from spark_histtest._profile.causes import absolute_values, delay_sentence, rescaling_sentence, respelling_evidence
from spark_histtest._profile.samples.common_type import has_labels, value_texts
from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues
from spark_histtest._results.model import Evidence, MetricChart
from spark_histtest._results.wording import figure_text, first_few
from spark_histtest._stats.arrays import Floats, Indices

_MAX_SERIES_LISTED = 3  # in a result's evidence

_QUANTILE_LEVELS = (np.arange(100) + 0.5) / 100  # the quantiles at these levels stand for a period's distribution
_MAX_NEW_ZEROS = 0.05  # as a share of the rows: a change of unit rounds no more of them to 0
_DELAY_ROUNDING = 0.25  # the hours by which a delay is off at most, once it is rounded to the half hour
_FACTOR_TOLERANCE = 2  # a factor may be a customary one, such as 100, within this many standard deviations of a period


class Report:
    """What is said about one column or row count. `rows` is the number of today's rows behind the evidence."""

    def __init__(self, scores: CheckScores, threshold: float, rows: int) -> None:
        self._scores = scores
        self._threshold = threshold
        self._rows = rows
        self._series_reports = [SeriesReport(series, scores.window, threshold) for series in scores.series]

    def evidence(self) -> tuple[Evidence, ...]:
        """Today's alarms: any likely cause, then defects, lost labels, other series and unusual ends."""
        unusual = _most_important_first([report for report in self._series_reports if report.is_unusual])
        findings = [report.evidence(self._rows) for report in unusual[:_MAX_SERIES_LISTED]]
        if self._scores.gone:
            gone = self._gone_evidence()
            is_something_new = bool(findings) and (unusual[0].is_defect or findings[0].usual == (0, 0))
            leading = int(is_something_new)  # what took its place says more
            findings = [finding for finding in findings if not finding.text.startswith(gone.text.partition(";")[0])]
            findings.insert(leading, gone)
        ends = self._scores.ends
        findings += [self._end_evidence(end) for end in ends if end.has_new_sign or end.scores[-1] > self._threshold]
        cause = self._likely_cause(unusual)
        if cause is None:
            return tuple(findings)
        # The cause's sentence comes with the numbers of the most important finding.
        lead = replace(findings[0], kind=cause.kind, text=cause.text, labels=cause.labels, low=None, high=None)
        return (lead, *findings)

    def charts(self) -> tuple[MetricChart, ...]:
        """The data for a chart of each series, the highest score first. A result stores them as its `figures`."""
        return tuple(report.chart() for report in sorted(self._series_reports, key=lambda report: -report.score))

    def _gone_evidence(self) -> Evidence:
        """The finding that a label is gone, which names the others that are."""
        column, (first, *others) = self._scores.column, self._scores.gone
        assert column is not None
        usual = float(first.shares.min()), float(first.shares.max())
        usual_text = range_phrase(*(figure_text(share, "share") for share in usual))
        when = self._in_all_earlier(column.positions)
        text = f"The {'value' if column.is_ordered else 'label'} {first.text} is gone; it was {usual_text} {when}."
        if others:
            names = first_few([label.text for label in others], MAX_EXAMPLES)
            text += f" So {'is' if len(others) == 1 else 'are'} {names}."
        place = first.text if column.is_ordered else None
        return Evidence(
            kind="gone",
            low=place,
            high=place,
            labels=None if column.is_ordered else tuple(str(label.value) for label in self._scores.gone),
            expected=float(np.median(first.shares)),
            usual=usual,
            draws=self._rows,
            text=text,
        )

    def _end_evidence(self, end: ScoredEnd) -> Evidence:
        """The finding that today's least or greatest value is unusual, with its range in the earlier periods."""
        usual_range = np.sort(end.values[:-1])[[0, -1]]
        low_text, high_text, today_text = value_texts([*usual_range, end.values[-1]], end.type)
        adjective, side = ("greatest", "above") if end.is_upper else ("least", "below")
        new_sign = f", which is {side} 0" if end.has_new_sign else ""
        when = self._in_all_earlier(end.positions)
        low, high, today = end.in_units(np.append(usual_range, end.values[-1])).tolist()
        return Evidence(
            kind="end",
            low=today_text,
            high=today_text,
            observed=today,
            expected=high if end.is_upper else low,
            usual=(low, high),
            draws=self._rows,
            text=f"The {adjective} value is {today_text}{new_sign}; it was {range_phrase(low_text, high_text)} {when}.",
        )

    def _likely_cause(self, changed: list[SeriesReport]) -> Evidence | None:
        """The likely cause of the changes in these series, which are in order of importance. None if none is plain.

        Today's values are compared with those of the ordinary periods before the change: if possible, only of those
        with today's phase. Missing and stray values are a cause in themselves, and need no other.
        """
        column = self._scores.column
        changed = [report for report in changed if report.kind not in ("missing", "stray")]
        if column is None or not changed:
            return None
        main = changed[0]
        earlier = column.positions[:-1]
        is_ordinary = (self._scores.sudden_scores[earlier] <= self._threshold) & (earlier < main.first_position)
        is_like_today = is_ordinary & main.has_todays_phase(earlier)
        is_reference = is_like_today if is_like_today.any() else is_ordinary
        if not is_reference.any():
            return None
        *earlier_sketches, today = column.sketches
        ordinary = [earlier_sketches[index] for index in np.flatnonzero(is_reference)]
        if has_labels(column.type):
            return respelling_evidence(ordinary[-1], today, min(main.effect_size, 1.0))
        changes = {report.kind: report.signed_effect_size for report in changed}
        text = None
        if "delay" in changes:
            text = _time_zone_sentence(ordinary, today, column.type, changes["delay"])
        elif "size" in changes:
            text = _change_of_unit_sentence(ordinary, today)
        return Evidence(kind="cause", text=text) if text else None

    def _in_all_earlier(self, positions: Indices) -> str:
        """A phrase such as "on each of the last 28 days", for all these periods but the last, which is today."""
        earlier = len(positions) - 1
        return periods_phrase(self._scores.window, positions, earlier, np.ones(earlier, bool))


def _most_important_first(reports: list[SeriesReport]) -> list[SeriesReport]:
    """The reports by importance. If the values' size has changed, so do their round numbers, which then come last."""
    size_has_changed = any(report.kind == "size" for report in reports)
    return sorted(reports, key=lambda report: (size_has_changed and report.kind == "period", -report.importance))


def _quantiles(sketches: Sequence[Sketch]) -> Floats:
    """A matrix with a row for each sketch, and a column for each of `_QUANTILE_LEVELS`."""
    return np.array([sketch.points.at_shares(_QUANTILE_LEVELS) for sketch in sketches], float)


def _time_zone_sentence(ordinary: Sequence[Sketch], today: Sketch, column_type: ColumnType, delay: float) -> str | None:
    """A sentence that blames another time zone, or None if the `delay`, in hours, does not explain today's times.

    Taking the delay off must at least halve the distance of today's quantiles from the usual ones, and must leave them
    about as near as those of an ordinary period.
    """
    rounded_delay = round(2 * delay) / 2  # to the half hour
    quantiles_in_hours = _quantiles([*ordinary, today]) / float(HOUR * column_type.units.per_unit)
    residuals = quantiles_in_hours - np.median(quantiles_in_hours[:-1], axis=0)
    distances = np.abs(residuals).mean(axis=1)
    distance_without_delay = np.abs(residuals[-1] - rounded_delay).mean()
    is_explained = distance_without_delay <= min(distances[-1] / 2, distances[:-1].max() + _DELAY_ROUNDING)
    return delay_sentence(rounded_delay, "usual") if is_explained else None


def _change_of_unit_sentence(ordinary: Sequence[Sketch], today: Sketch) -> str | None:
    """A sentence that blames a change of unit, or None unless today's quantiles are one multiple of the usual ones."""
    if _share_of_zeros(today) > max(map(_share_of_zeros, ordinary)) + _MAX_NEW_ZEROS:
        return None
    known_values = np.concatenate([sketch.exact.values for sketch in ordinary])
    if not today.unlisted and np.isin(today.exact.values, known_values).all():  # codes, of which some were lost
        return None
    usual_quantiles = np.median(_quantiles(ordinary), axis=0)
    usual = Sketch.of(WeightedValues.of(usual_quantiles, np.ones(len(usual_quantiles), np.int64)), 0)
    log_sizes = [math.log(_median_size(sketch)) for sketch in ordinary if _share_of_zeros(sketch) < 1]
    uncertainty = _FACTOR_TOLERANCE * _robust_sd(np.array(log_sizes)) if log_sizes else 0.0
    return rescaling_sentence(usual, today, "usual", uncertainty=uncertainty)


def _robust_sd(values: Floats) -> float:
    """A standard deviation from the median absolute deviation, which periods in yet another unit do not widen."""
    return float(np.median(np.abs(values - np.median(values)))) / NORMAL_MEDIAN_DEVIATION


def _median_size(sketch: Sketch) -> float:
    """The median absolute value among the values that are not 0."""
    return absolute_values(sketch).points.quantiles(2)[0]


def _share_of_zeros(sketch: Sketch) -> float:
    return float(sketch.points.counts[sketch.points.values == 0].sum() / sketch.points.total)
