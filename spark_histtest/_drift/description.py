"""Describes what moved where in one column, in the column's own units.

A finding reads like "Values from 10 to 20 went from 5% to 12% of the rows.", and the most important comes first. The
findings only describe the samples, and carry no error probability.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.bracket import DistanceBounds
from spark_histtest._drift.cells import WITH_VALUE, CommonLabels, OrderedCells, Partition
from spark_histtest._drift.evidence import (
    EXAMPLES,
    SIGMAS,
    ShareChanges,
    ShareLimits,
    examples_text,
    new_label_evidence,
    only_significant,
    pattern_evidence,
    with_rare_labels,
)
from spark_histtest._profile.causes import cause_of
from spark_histtest._profile.samples.common_type import has_labels, value_text
from spark_histtest._profile.summaries.sketch import Sketch
from spark_histtest._profile.summaries.summary import Side
from spark_histtest._results.model import CellShares, Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Floats, Values

# Choices of what is worth saying. Evidence of the kind "mass" is a change in the share of a range or a label.
_CELLS = 16  # ranges or common labels
_SMALLEST_MASS = 0.15  # of the first finding's size
_MOST_MASSES = 4
_PAST_THE_OLD_RANGE = 0.5  # of today's values, for the column to look like an ID or a load time
_NAMED_ALONE = 0.25  # of all that moved, for a value to be named apart from its neighbours
# Findings are ranked by their size times a priority. New, missing or stray values explain what the other cells lost, so
# they go before masses of the same size. A pattern explains even new values.
_PRIORITY = {"mass": 1.0, "period": 1.5, "bits": 1.5, "form": 1.5}
_OTHER_PRIORITY = 1.25
_SHARE_DIGITS = 5  # that are stored
_EMPTY_CELL = 1e-12  # a smaller share is a rounding error


class _RangeText(NamedTuple):
    """The least and the greatest value of a range, as they are printed."""

    low: str
    high: str

    @property
    def name(self) -> str:
        return self.low if self.low == self.high else f"{self.low} to {self.high}"


@dataclass(frozen=True, eq=False)
class DriftDescription:
    """The findings, notes and cell shares of one column's comparison."""

    name: str  # of the column
    old: Side
    new: Side
    type: ColumnType
    bounds: DistanceBounds
    epsilon: float

    def evidence(self) -> tuple[Evidence, ...]:
        """The likely cause, if any, and then the findings by rank. Without a proved move, only new labels are named."""
        findings = new_label_evidence(self._changes) if has_labels(self.type) else []
        if self.bounds.lower > 0:
            if has_labels(self.type):
                findings = with_rare_labels(self._changes, self.bounds, findings)
            findings += [*self._missing_and_stray_evidence(), *self._out_of_range_evidence, *self._mass_evidence()]
            if not self._has_left_the_old_range:  # otherwise single values and digits tell nothing more
                findings += [*self._single_value_evidence(), *pattern_evidence(self._changes, self.bounds)]
        ranked = _without_minor_masses(sorted(findings, key=_rank))
        return (self._cause, *ranked) if self._cause else tuple(ranked)

    def notes(self) -> list[str]:
        """Advice on stray cells, on bursts, on columns that move by design, and on a baseline that lacks patterns."""
        stray_notes = (_stray_note("the baseline's", self.old), _stray_note("today's", self.new))
        notes = [note for note in stray_notes if note]
        straddles_epsilon = self.bounds.lower <= self.epsilon < self.bounds.upper
        if self.bounds.lower_if_independent or (self.bounds.design_effect > 1 and straddles_epsilon):
            notes.append(
                "Rows may come in bursts of one value, as an order's total does on its lines. If so, take one row of"
                " each order with --distinct-by KEY (distinct_by in Python)."
            )
        may_be_a_counter = self.type.units.kind == "integer" or self.type.units.is_time
        if self._has_left_the_old_range and self._cause is None and may_be_a_counter:
            notes.append(
                "Today's values lie past the old ones. If the column moves by design, as IDs and load times do, leave"
                f" it out with --exclude {self.name}."
            )
        if self.old.patterns.unlisted:
            lacks = "its rare labels and the form of its text" if has_labels(self.type) else "its digits and its bursts"
            notes.append(
                f"The baseline lacks {lacks}, so a change there may go unseen. If it is a profile from an earlier"
                " release, profile that table again."
            )
        return notes

    def shares(self) -> tuple[CellShares, ...]:
        """The old and the new share of each cell that has rows: ranges in order, or labels from the commonest."""
        old, new = self._shares
        names = [*self._cell_names(), "(stray cells)", "(missing)"]
        order = list(range(len(names)))
        if isinstance(self._cells, CommonLabels):
            labels = len(self._cells.points)
            order[:labels] = np.argsort(-(old + new)[:labels], kind="stable").tolist()
        return tuple(
            CellShares(names[cell], round(float(old[cell]), _SHARE_DIGITS), round(float(new[cell]), _SHARE_DIGITS))
            for cell in order
            if old[cell] + new[cell] > _EMPTY_CELL
        )

    @functools.cached_property
    def _changes(self) -> ShareChanges:
        return ShareChanges(self.old, self.new, self.type)

    @functools.cached_property
    def _cause(self) -> Evidence | None:
        if self.bounds.lower > 0:
            return cause_of(self.old.folds.whole, self.new.folds.whole, self.type, "old", self.bounds.lower)
        return None

    @functools.cached_property
    def _cells(self) -> Partition:
        """The few ranges or common labels by which the move is described. They are chosen on the whole samples."""
        partition = CommonLabels if has_labels(self.type) else OrderedCells
        return partition.of(self.old.folds.whole, self.new.folds.whole, _CELLS)

    @functools.cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """The old and the new sample's shares of `_cells`."""
        return self._cells.shares(self.old.folds.whole), self._cells.shares(self.new.folds.whole)

    def _cell_names(self) -> list[str]:
        cells = self._cells
        if isinstance(cells, CommonLabels):
            return [*cells.points.tolist(), "(other labels)" if len(cells.points) else "(any value)"]
        return [self._range_text(cells, cell, cell).name for cell in range(len(cells.edges) + 1)]

    def _range_text(self, cells: OrderedCells, first: int, last: int) -> _RangeText:
        """The least and the greatest known value in the cells from `first` to `last`."""
        values = self._known_values
        cuts = [
            int(np.searchsorted(values, cells.points[edge.point], "right" if edge.is_above else "left"))
            for edge in cells.edges
        ]
        starts, stops = [0, *cuts], [*cuts, len(values)]

        def text_at(place: int) -> str:
            return value_text(values[min(max(place, 0), len(values) - 1)], self.type)

        return _RangeText(text_at(starts[first]), text_at(stops[last] - 1))

    @functools.cached_property
    def _known_values(self) -> Values:
        """All the values that either side is known to have, in order."""
        sketched = [side.folds.whole.points.values for side in (self.old, self.new)]
        return np.unique(np.concatenate([*sketched, self.old.ends, self.new.ends]))

    def _missing_and_stray_evidence(self) -> list[Evidence]:
        """The significant changes in the shares of missing rows and of stray rows."""
        old, new = self.old.folds.whole, self.new.folds.whole
        findings = [self._changes.evidence("missing", "Missing values", old.share(old.missing), new.share(new.missing))]
        if old.stray or new.stray:
            old_share, new_share = old.share(old.stray), new.share(new.stray)
            examples = _commonest_strays(self.new if new_share > old_share else self.old)
            subject = f"Stray cells, such as {', '.join(map(repr, examples))},"
            findings.append(self._changes.evidence("stray", subject, old_share, new_share, labels=examples))
        return only_significant(findings)

    def _mass_evidence(self) -> list[Evidence]:
        """The significant changes in the shares of ranges, or of common labels."""
        old, new = (shares[WITH_VALUE] for shares in self._shares)
        if isinstance(self._cells, CommonLabels):
            return only_significant(self._label_evidence(self._cells, old, new))
        return only_significant(self._range_evidence(self._cells, old, new))

    def _range_evidence(self, cells: OrderedCells, old: Floats, new: Floats) -> list[Evidence]:
        """A finding for each run of neighbouring ranges that all gained, or all lost.

        A single value that makes up much of the move gets a finding of its own.
        """
        change = new - old
        all_old, all_new = self._shares
        is_one_value = np.array([False, *(not edge.is_above and cells.is_heavy[edge.point] for edge in cells.edges)])
        stands_alone = is_one_value & (np.abs(change) >= _NAMED_ALONE * np.abs(all_new - all_old).sum() / 2)

        filled = np.flatnonzero(old + new)
        left, right = filled[:-1], filled[1:]  # each pair of neighbours among the cells that have rows
        changes_direction = (change[left] > 0) != (change[right] > 0)
        ends_run = changes_direction | stands_alone[left] | stands_alone[right]
        findings = []
        for run in np.split(filled, np.flatnonzero(ends_run) + 1):
            text = self._range_text(cells, run[0], run[-1])
            subject = f"The value {text.name}" if text.low == text.high else f"Values from {text.name}"
            findings.append(
                self._changes.evidence("mass", subject, old[run].sum(), new[run].sum(), low=text.low, high=text.high)
            )
        return findings

    def _label_evidence(self, cells: CommonLabels, old: Floats, new: Floats) -> list[Evidence]:
        """A finding for each common label that is not new, and one for all the rarer labels together.

        A label is left out if its change is not much larger than the sketches' error on it.
        """
        if not len(cells.points):
            return []
        old_sample, new_sample = self.old.folds.whole, self.new.folds.whole
        error = old_sample.unsure(cells.points) / old_sample.rows + new_sample.unsure(cells.points) / new_sample.rows
        is_reliable = (old[:-1] > 0) & (SIGMAS * error <= np.abs(new - old)[:-1])
        findings = [
            self._changes.evidence("mass", f"The label {label!r}", old[cell], new[cell], labels=(label,))
            for cell, label in enumerate(cells.points.tolist())
            if is_reliable[cell]
        ]
        return [*findings, self._changes.evidence("mass", "The rarer labels", old[-1], new[-1])]

    def _single_value_evidence(self) -> list[Evidence]:
        """The findings on many values that recur in one sample only, as after rounding."""
        noun = "labels" if has_labels(self.type) else "values"
        findings = []
        for witness, side in ((self.bounds.gained, self.new), (self.bounds.lost, self.old)):
            if witness is not None and witness.lower > 0 and len(witness.values) > EXAMPLES:
                values = witness.values
                subject = f"{len(values):,} single {noun}, such as {examples_text(values, side, self.type)},"
                # The values were chosen on the learning folds, so they are measured on the testing folds.
                old = _share_limits(values, self.old.folds.testing)
                new = _share_limits(values, self.new.folds.testing)
                findings.append(self._changes.cautious_evidence("mass", subject, old, new))
        return only_significant(findings)

    @functools.cached_property
    def _out_of_range_evidence(self) -> list[Evidence]:
        """The findings on today's rows below the old minimum, and above the old maximum, if chance has fewer there."""
        if not (len(self.old.ends) and len(self.new.ends)):
            return []
        old, new = self.old.folds.whole, self.new.folds.whole
        old_low, old_high = (value_text(end, self.type) for end in self.old.ends)
        new_low, new_high = (value_text(end, self.type) for end in self.new.ends)
        rows_below = new.points.below(self.old.ends[:1])[0]
        rows_above = new.points.total - new.points.below(self.old.ends[1:], "right")[0]
        findings = []
        for rows, where, ends in (
            (rows_below, f"below the old minimum, {old_low}, down to {new_low}", _RangeText(new_low, old_low)),
            (rows_above, f"above the old maximum, {old_high}, up to {new_high}", _RangeText(old_high, new_high)),
        ):
            if rows > SIGMAS**2 * (1 + new.present / old.present):
                share = new.share(rows)
                text = f"{percent(share)} of the rows lie {where}."
                findings.append(self._changes.evidence("new", "", 0, share, text=text, low=ends.low, high=ends.high))
        return findings

    @property
    def _has_left_the_old_range(self) -> bool:
        """Whether most of today's values lie on one side of all the old ones."""
        new = self.new.folds.whole
        threshold = _PAST_THE_OLD_RANGE * new.share(new.present)
        return any(finding.observed > threshold for finding in self._out_of_range_evidence)


def _size(finding: Evidence) -> float:
    return abs(finding.observed - finding.expected)


def _rank(finding: Evidence) -> float:
    """The sort key of a finding. It is rounded, so that findings of about the same size keep their order."""
    return -round(_size(finding) * _PRIORITY.get(finding.kind, _OTHER_PRIORITY), 2)


def _without_minor_masses(ranked: list[Evidence]) -> list[Evidence]:
    """The findings, less those masses that are small beside the first finding, or beyond the first few."""
    masses = [finding for finding in ranked if finding.kind == "mass"]
    major_masses = [mass for mass in masses if _size(mass) >= _SMALLEST_MASS * _size(ranked[0])][:_MOST_MASSES]
    return [finding for finding in ranked if finding.kind != "mass" or finding in major_masses]


def _share_limits(values: Values, fold: Sketch) -> ShareLimits:
    """The least and the greatest share of a fold's rows that these values can have together."""
    listed_rows = fold.exact.at(values).sum()
    most_unlisted_rows = min(fold.unsure(values).sum(), fold.unlisted)
    return ShareLimits(fold.share(listed_rows), fold.share(listed_rows + most_unlisted_rows))


def _commonest_strays(side: Side) -> tuple[str, ...]:
    counts: dict[str, float] = {}
    for summary in side.summaries:
        for cell, count in zip(summary.strays.values, summary.strays.counts, strict=True):
            counts[cell] = counts.get(cell, 0) + count
    return tuple(sorted(counts, key=lambda cell: -counts[cell])[:EXAMPLES])


def _stray_note(whose: str, side: Side) -> str | None:
    """The note on a side's stray cells, or None if its sample has none."""
    rows = round(sum(summary.folds.whole.stray for summary in side.summaries))
    if not rows:
        return None
    quoted = ", ".join(map(repr, _commonest_strays(side)))
    return (
        f"Of {whose} {side.sampled:,} sampled rows, {rows:,} {'is' if rows == 1 else 'are'} not of the column's type,"
        f" such as {quoted}. Such stray cells count as one more value."
    )
