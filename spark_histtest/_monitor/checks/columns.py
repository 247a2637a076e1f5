"""The checks of a table's columns, one for each column of each group.

A column that has vanished or changed its type is rejected at once. Neither rule needs to know the usual variation, so
both work from the second period on, by the periods in which the column was sound.

A column with too little history is inconclusive. Of every other, the metrics are computed, forecast and scored. Scoring
comes last, because a column may need the design effects of the other columns in its group.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._columns.column_type import TEXT, ColumnType
from spark_histtest._columns.group_names import Names
from spark_histtest._columns.names import folded
from spark_histtest._monitor.alarms import CalibratedSeries, CheckScores
from spark_histtest._monitor.checks.base import Check, RunContext, rejected, too_little_history
from spark_histtest._monitor.ends import ScoredEnd, scored_ends
from spark_histtest._monitor.forecasts import ForecastModel
from spark_histtest._monitor.history import PeriodProfile
from spark_histtest._monitor.metrics.clocks import align_times
from spark_histtest._monitor.metrics.column import MIN_PERIODS, MIN_ROWS_NEVER_EMPTY, MIN_VALUE_CHANGE, ColumnHistory
from spark_histtest._monitor.metrics.common import missing_and_stray_series
from spark_histtest._monitor.metrics.gone import UsualLabels
from spark_histtest._monitor.metrics.labels import label_series
from spark_histtest._monitor.metrics.ordered import ordered_series
from spark_histtest._monitor.metrics.stamps import holds_months, is_stamp
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.scores import AnomalyScores, design_effect
from spark_histtest._monitor.verdicts import CheckSubject
from spark_histtest._profile.baseline import group_values
from spark_histtest._profile.causes import normalised_label
from spark_histtest._profile.samples.common_type import (
    AsStored,
    are_comparable,
    family,
    has_labels,
    in_one_type,
    narrowed,
    type_name,
    value_text,
)
from spark_histtest._profile.samples.format_losses import has_rounded_keys, with_equal_precision
from spark_histtest._profile.samples.summarise import SummarisedColumn
from spark_histtest._profile.storing import row_counts
from spark_histtest._results.model import ACCEPT, Evidence, Group, Record
from spark_histtest._stats.arrays import Indices
from spark_histtest._table.selection import Selection

_SERIES_PER_COLUMN = 8  # a column has about this many series, and each gets this fraction of the column's part of delta
_EXAMPLE_CANDIDATES = 100  # today's commonest values, among which an example is sought


@dataclass(frozen=True, eq=False)
class _UnscoredCheck:
    """The check of a column whose series are forecast, but not yet scored."""

    record: Record
    models: Sequence[ForecastModel]
    column: ColumnHistory | None
    ends: Sequence[ScoredEnd]
    usual_labels: UsualLabels | None
    delta: float  # for each series

    @functools.cached_property
    def design_effect(self) -> float | None:
        return design_effect(self.models)

    def scored(self, window: Window, group_design_effects: Sequence[float]) -> Check:
        """The scored check. A nearly constant column cannot show its design effect, and takes its group's median."""
        effect = self.design_effect or float(np.median(group_design_effects or [1.0]))
        series = [CalibratedSeries(AnomalyScores(model, effect, self.delta)) for model in self.models]
        gone = self.usual_labels.gone_today(_SERIES_PER_COLUMN * self.delta) if self.usual_labels else []
        return Check(self.record, CheckScores(window, series, self.column, self.ends, self.usual_labels, gone))


def column_checks(run: RunContext, selection: Selection, only: Collection[CheckSubject] | None = None) -> list[Check]:
    """The checks of the selected columns, or of `only` some, by column and then by group. All share delta equally."""
    today = run.today
    groups = today.groups
    latest_spellings = {folded(name): name for profile in (*run.earlier, today) for name in profile.decoded.columns}
    absent = [name for name in latest_spellings.values() if not today.has(name)]
    known = [*today.decoded.columns, *absent]
    names = selection.names(known) if only is None and groups else known

    checks: list[Check | _UnscoredCheck] = []
    for name, group in itertools.product(names, groups):
        subject = CheckSubject(folded(name), group_values(group))
        if only is not None and subject not in only:
            continue
        if name not in absent:
            checks.append(_column_check(run, name, group, run.sensitivity.delta / len(names) / len(groups)))
        elif selection.columns or today.covers(name):
            checks.append(_absent_column_check(run, name, group))
    return _all_scored(checks, run.window)


def _all_scored(checks: Sequence[Check | _UnscoredCheck], window: Window) -> list[Check]:
    """The same checks, with those that are unscored scored."""
    design_effects = defaultdict[Names, list[float]](list)  # by group
    for check in checks:
        if isinstance(check, _UnscoredCheck) and check.design_effect:
            design_effects[group_values(check.record.group)].append(check.design_effect)
    return [
        check if isinstance(check, Check) else check.scored(window, design_effects[group_values(check.record.group)])
        for check in checks
    ]


def _absent_column_check(run: RunContext, name: str, group: Group) -> Check:
    """The check of a column that today's profile lacks: the table has lost it, or it could not be profiled."""
    record = replace(run.blank_record, column=name, group=group)
    if not _has_vanished(name, [run.earlier[position] for position in run.sound(CheckSubject.of(record))]):
        return Check(replace(record, verdict=ACCEPT), is_reported=False)
    why = next((skipped.reason for skipped in run.today.profile.skipped if skipped.column == name), None)
    text = f"The column can no longer be compared: {why}." if why else "The column has vanished."
    return _schema_alarm(record, text)


def _schema_alarm(record: Record, text: str) -> Check:
    return Check(rejected(record, Evidence(kind="type", observed=1.0, draws=record.samples, text=text)))


def _column_check(run: RunContext, name: str, group: Group, delta: float) -> Check | _UnscoredCheck:
    """The check of one column of one group: settled if its type has changed or its history is short, else unscored."""
    record = replace(run.blank_record, column=name, group=group)
    new = run.today.column(name, group_values(group))
    if new is None:
        return Check(too_little_history(run, record, "group", 0))
    record = replace(
        record,
        samples=int(new.summary.folds.whole.rows),
        rows=row_counts(new.rows, bool(record.missing), new.stray_rows),
        notes=(*new.origin.notes, *record.notes),
    )

    olds = _earlier_columns(run, name, group)
    *converted, new = with_equal_precision([*olds.values(), new])  # evens out what their file formats lost
    olds = dict(zip(olds, converted, strict=True))
    type_change = _type_change_sentence(
        [(run.earlier[position], old) for position, old in olds.items()], run.today, new
    )
    if type_change:
        return _schema_alarm(record, type_change)

    comparable = {position: old for position, old in olds.items() if _can_compare(old, new)}
    if run.periods_lacking(CheckSubject.of(record), len(comparable)):
        subject = "group" if group else "column"
        if len(comparable) < len(olds):
            subject = "column's type"
        return Check(too_little_history(run, record, subject, len(comparable)))
    positions = np.array([*comparable, len(run.earlier)])
    return _unscored_check(run, record, [*comparable.values(), new], positions, delta / _SERIES_PER_COLUMN)


def _earlier_columns(run: RunContext, name: str, group: Group) -> dict[int, SummarisedColumn]:
    """The column's summary in each sound period that has it, by that period's position in the window."""
    names = group_values(group)
    columns = {at: run.earlier[at].column(name, names) for at in run.sound(CheckSubject(folded(name), names))}
    return {position: column for position, column in columns.items() if column is not None}


def _can_compare(old: SummarisedColumn, new: SummarisedColumn) -> bool:
    """Whether two periods of a column can be compared. A period without values goes with any type."""
    return not (old.summary.has_values and new.summary.has_values) or are_comparable(old.type, new.type)


def _unscored_check(
    run: RunContext, record: Record, periods: Sequence[SummarisedColumn], positions: Indices, series_delta: float
) -> _UnscoredCheck:
    """Compute the metrics that suit the column's type, from its summaries in the `periods`, of which today is last."""
    all_series = list(missing_and_stray_series(periods, positions))
    column = _column_history(periods, positions, run.window)
    ends: list[ScoredEnd] = []
    has_fixed_values = True
    changes, subject = run.sensitivity.smallest_changes, CheckSubject.of(record)
    if column is not None and has_labels(column.type):
        all_series += label_series(column)
    elif column is not None:
        aligned = align_times(column)
        periods_needed = run.periods_lacking(subject, sound_periods=0)
        ends = scored_ends(column, periods_needed, series_delta, changes.of_metric(record.column, "end"))
        all_series += ordered_series(aligned)
        column = aligned.column
        has_fixed_values = family(column.type) != "moment" or aligned.has_aligned_clock
    usual_labels = None
    if column is not None and has_fixed_values and not (is_stamp(column) or holds_months(column)):
        min_share = changes.of_metric(record.column, "gone")
        usual_labels = UsualLabels.of(column, MIN_VALUE_CHANGE if min_share is None else min_share)
    accepted = run.accepted(subject)
    models = [ForecastModel(changes.applied_to(series, record.column), run.window, accepted) for series in all_series]
    return _UnscoredCheck(record, models, column, ends, usual_labels, series_delta)


def _column_history(periods: Sequence[SummarisedColumn], positions: Indices, window: Window) -> ColumnHistory | None:
    """The column in the periods in which it has values, converted to one type.

    So a sparse column is judged on the values that it has. The result is None if today has none, or too few periods do.
    """
    has_values = np.array([period.summary.has_values for period in periods])
    filled = [period for period in periods if period.summary.has_values]
    if not has_values[-1] or len(filled) < MIN_PERIODS:
        return None
    todays_type = periods[-1].type
    is_one_type = len({(period.type, period.origin.medium) for period in filled}) == 1
    if has_labels(todays_type) or (is_one_type and not _has_every_digit(filled)):
        return ColumnHistory(todays_type, window, positions[has_values], [period.summary for period in filled])
    # A summary's stretches serve only `drift`, and would take the longest to convert.
    common = in_one_type(
        [AsStored(period.type, replace(period.summary, stretches=()), period.origin.medium) for period in filled]
    )
    return ColumnHistory(common.type, window, positions[has_values], common.summaries)


def _has_every_digit(periods: Sequence[SummarisedColumn]) -> bool:
    """Whether any of these periods of one type has floats that are not yet rounded as they are compared."""
    if not periods[0].type.is_float:
        return False
    values = np.concatenate([period.summary.folds.whole.points.values for period in periods])
    return not np.array_equal(narrowed(values, periods[0].type.float_bits), values)


def _has_vanished(column: str, earlier: Sequence[PeriodProfile]) -> bool:
    """Whether it is worth an alarm that today lacks this column: each period since it appeared had it.

    A column with only a few values may be absent by chance, as a field of JSON is that is written only with a value.
    """
    was_present = [old.has(column) for old in earlier if old.covers(column)]
    if not any(was_present) or not all(was_present[was_present.index(True) :]):
        return False
    rows = [part.rows for old in earlier for parts in old.decoded.of_column(column).values() for part in parts]
    values, total = sum(count.inside for count in rows), sum(count.total for count in rows)
    return not 0 < values < min(MIN_ROWS_NEVER_EMPTY * sum(was_present), total / 2)


def _type_change_sentence(
    earlier: Sequence[tuple[PeriodProfile, SummarisedColumn]], today: PeriodProfile, new: SummarisedColumn
) -> str | None:
    """A sentence that says how a column's type has changed, or None if it has not.

    `earlier` has each earlier period with its summary of the column, and `new` is today's summary. The type has not
    changed if it is comparable with that of any of those periods.
    """
    filled = [(profile, old) for profile, old in earlier if old.summary.has_values and not has_rounded_keys(old, new)]
    if not (filled and new.summary.has_values):
        return None
    type_pairs = []
    for profile, old in filled:
        are_both_typed = profile.is_typed and today.is_typed
        type_pairs.append((_type_to_compare(old, are_both_typed), _type_to_compare(new, are_both_typed)))
    if any(are_comparable(old_type, new_type) for old_type, new_type in type_pairs):
        return None
    (old_type, new_type), (_, old) = type_pairs[-1], filled[-1]
    return f"The type changed from {type_name(old_type)} to {type_name(new_type)}{_example_clause(old, new)}."


def _type_to_compare(column: SummarisedColumn, are_both_typed: bool) -> ColumnType:
    """The column's inferred type. But if both tables declare their types, text counts as text whatever it spells."""
    return TEXT if are_both_typed and column.origin.spelling else column.type


def _example_clause(old: SummarisedColumn, new: SummarisedColumn) -> str:
    """A clause that quotes one of today's values: if possible, a code that has lost its leading zeros."""
    todays_values = new.summary.folds.whole.points.commonest(_EXAMPLE_CANDIDATES).values
    if old.type == TEXT and new.type.units.kind == "integer":
        old_labels = old.summary.folds.whole.exact.values
        zero_padded = {normalised_label(label): label for label in old_labels if label.startswith("0")}
        for number in map(str, todays_values):
            if zero_padded.get(number, number) != number:
                return f", and leading zeros were lost, as in {number} for {zero_padded[number]!r}"
    return f"; it holds {value_text(todays_values[0], new.type)}" if len(todays_values) else ""
