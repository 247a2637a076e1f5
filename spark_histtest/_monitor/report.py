"""The evidence and the charts of one result of `monitor`.

`run.py` makes a `Report` from the scores of one column or row count, and the run's alarm threshold. `Report.evidence`
returns what is unusual today, most important first, and is empty if nothing is. `series_report.py` words the finding
of each series; this file ranks those, and adds unusual ends and the likely cause.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spark_histtest._drift.samples.common_type import value_texts
from spark_histtest._monitor.alarms import CheckScores
from spark_histtest._monitor.causes import likely_cause
from spark_histtest._monitor.ends import ScoredEnd
from spark_histtest._monitor.metrics.common import MAX_EXAMPLES
from spark_histtest._monitor.series_report import SeriesReport, periods_phrase, range_phrase
from spark_histtest._results.model import Evidence, MetricChart
from spark_histtest._results.wording import figure_text, first_few

_MAX_SERIES_LISTED = 3  # in a result's evidence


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
        earlier = np.ones(len(first.shares), bool)
        usual = float(first.shares.min()), float(first.shares.max())
        usual_text = range_phrase(*(figure_text(share, "share") for share in usual))
        when = periods_phrase(self._scores.window, column.positions, len(earlier), earlier)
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
        earlier = np.ones(len(end.values) - 1, bool)
        when = periods_phrase(self._scores.window, end.positions, len(earlier), earlier)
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
        sketches = column.sketches
        ordinary = [sketches[index] for index in np.flatnonzero(is_reference)]
        changes = {report.kind: report.signed_effect_size for report in changed}
        return likely_cause(ordinary, sketches[-1], column.type, changes, main.effect_size)


def _most_important_first(reports: list[SeriesReport]) -> list[SeriesReport]:
    """The reports by importance. If the values' size has changed, so do their round numbers, which then come last."""
    size_has_changed = any(report.kind == "size" for report in reports)
    return sorted(reports, key=lambda report: (size_has_changed and report.kind == "period", -report.importance))
