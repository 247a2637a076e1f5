"""What moved where, in the column's units. These describe; the bounds prove."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.bounds.bracket import Moved
from spark_histtest._drift.bounds.cells import WITH_VALUE, CommonLabels, Partition, Ranges
from spark_histtest._drift.findings.causes import cause_of
from spark_histtest._drift.findings.changes import EXAMPLES, SIGMAS, Changes, clear, examples
from spark_histtest._drift.findings.named_labels import new_labels, rare_labels
from spark_histtest._drift.findings.named_patterns import named_pattern
from spark_histtest._drift.samples.common_type import has_labels, value_text
from spark_histtest._drift.summaries.sketch import Sketch
from spark_histtest._drift.summaries.summary import Side
from spark_histtest._results.model import CellShares, Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Floats, Values

# Choices of what is worth saying.
_SHOWN_CELLS = 16
_SMALLEST = 0.15  # of the largest change
_MOST_LISTED = 4
_PAST_THE_OLD_RANGE = 0.5  # of today's values, for the column to look like an ID or a load time
_SINGLE = 0.25  # of all that moved, for a value to be named apart from its neighbours
# A cause explains what the other cells lost, so it goes first among equals. A pattern explains even new values.
_PRIORITY = {"mass": 1.0, "period": 1.5, "bits": 1.5, "form": 1.5}
_CAUSE_FIRST = 1.25


@dataclass(frozen=True, eq=False)
class Description:
    name: str
    old: Side
    new: Side
    type: ColumnType
    moved: Moved
    epsilon: float

    def evidence(self) -> tuple[Evidence, ...]:
        """The largest first. Without a proved move, only labels that are new."""
        labelled = has_labels(self.type)
        found = new_labels(self._changes) if labelled else []
        if self.moved.lower > 0:
            beyond = self._beyond()
            has_left = self._has_left_the_old_range(beyond)  # then the digits and the single values tell nothing more
            found = rare_labels(self._changes, self.moved, found) if labelled else found
            found += [*self._without_value(), *beyond, *self._masses()]
            found += [] if has_left else [*self._single_values(), *named_pattern(self._changes, self.moved)]
        found.sort(key=lambda each: -round(_size(each) * _PRIORITY.get(each.kind, _CAUSE_FIRST), 2))
        kept = [each for each in found if each.kind != "mass" or _size(each) >= _SMALLEST * _size(found[0])]
        masses = [each for each in kept if each.kind == "mass"][:_MOST_LISTED]
        return (*filter(None, [self._cause]), *(each for each in kept if each.kind != "mass" or each in masses))

    @functools.cached_property
    def _cause(self) -> Evidence | None:
        old, new = self.old.folds.whole, self.new.folds.whole
        return cause_of(old, new, self.type, "old", self.moved.lower) if self.moved.lower > 0 else None

    def notes(self) -> list[str]:
        notes = [
            note
            for whose, side in (("the baseline's", self.old), ("today's", self.new))
            if (note := _strays(whose, side))
        ]
        if self.moved.if_independent or (self.moved.design_effect > 1 and self._is_near_epsilon):
            notes.append(
                "Rows may come in bursts of one value, as an order's total does on its lines. If so, take one row of"
                " each order with --distinct-by KEY (distinct_by in Python)."
            )
        if self._has_left_the_old_range(self._beyond()) and self._cause is None and self._may_be_a_counter:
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

    @property
    def _is_near_epsilon(self) -> bool:
        return self.moved.lower <= self.epsilon < self.moved.upper

    @property
    def _may_be_a_counter(self) -> bool:
        return self.type.units.kind == "integer" or self.type.units.is_time

    def _has_left_the_old_range(self, beyond: list[Evidence]) -> bool:
        today = self.new.folds.whole
        return any(each.observed > _PAST_THE_OLD_RANGE * today.share(today.present) for each in beyond)

    def shares(self) -> tuple[CellShares, ...]:
        """For a plot."""
        cells, (then, now) = self._cells, self._shares
        names = [*self._cell_names(cells), "(stray cells)", "(missing)"]
        order = list(range(len(names)))
        if isinstance(cells, CommonLabels):
            order[: len(cells.points)] = np.argsort(-(then + now)[: len(cells.points)], kind="stable").tolist()
        return tuple(
            CellShares(names[at], round(float(then[at]), 5), round(float(now[at]), 5))
            for at in order
            if then[at] + now[at] > 1e-12
        )

    @functools.cached_property
    def _changes(self) -> Changes:
        return Changes(self.old, self.new, self.type)

    @functools.cached_property
    def _cells(self) -> Partition:
        kind = CommonLabels if has_labels(self.type) else Ranges
        return kind.of(self.old.folds.whole, self.new.folds.whole, _SHOWN_CELLS)

    @functools.cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        return self._cells.shares(self.old.folds.whole), self._cells.shares(self.new.folds.whole)

    def _cell_names(self, cells: Partition) -> list[str]:
        if isinstance(cells, CommonLabels):
            return [*cells.points.tolist(), "(other labels)" if len(cells.points) else "(any value)"]
        return [self._range(cells, at, at)[0] for at in range(len(cells.edges) + 1)]

    def _range(self, cells: Ranges, first: int, last: int) -> tuple[str, str, str]:
        """A run of cells by the least and the greatest value seen in it: its name, and those two."""
        edges, seen = cells.edges, self._seen
        places = [
            int(np.searchsorted(seen, cells.points[point], "right" if above else "left")) for point, above in edges
        ]
        start, stop = [0, *places][first], [*places, len(seen)][last]
        low, high = (value_text(seen[min(max(at, 0), len(seen) - 1)], self.type) for at in (start, stop - 1))
        return low if low == high else f"{low} to {high}", low, high

    @functools.cached_property
    def _seen(self) -> Values:
        sides = (self.old, self.new)
        return np.unique(
            np.concatenate([*(side.folds.whole.points.values for side in sides), *(side.ends for side in sides)])
        )

    def _without_value(self) -> list[Evidence]:
        then, now = self.old.folds.whole, self.new.folds.whole
        found = [self._changes.of("missing", "Missing values", then.share(then.missing), now.share(now.missing))]
        if then.stray or now.stray:
            quoted = _quoted_strays(self.new if now.share(now.stray) > then.share(then.stray) else self.old)
            what = f"Stray cells, such as {', '.join(map(repr, quoted))},"
            found.append(self._changes.of("stray", what, then.share(then.stray), now.share(now.stray), labels=quoted))
        return clear(found)

    def _masses(self) -> list[Evidence]:
        cells, (then, now) = self._cells, (each[WITH_VALUE] for each in self._shares)
        if isinstance(cells, CommonLabels):
            return clear(self._label_masses(cells, then, now))
        change, found = now - then, []
        single = np.array([False, *(not above and cells.alone[point] for point, above in cells.edges)])
        apart = single & (np.abs(change) >= _SINGLE * np.abs(self._shares[1] - self._shares[0]).sum() / 2)
        filled = np.flatnonzero(then + now)
        breaks = ((change[filled[1:]] > 0) != (change[filled[:-1]] > 0)) | apart[filled[1:]] | apart[filled[:-1]]
        for run in np.split(filled, np.flatnonzero(breaks) + 1):
            name, low, high = self._range(cells, run[0], run[-1])
            what = f"The value {name}" if low == high else f"Values from {name}"
            found.append(self._changes.of("mass", what, then[run].sum(), now[run].sum(), low=low, high=high))
        return clear(found)

    def _label_masses(self, cells: CommonLabels, then: Floats, now: Floats) -> list[Evidence]:
        """Of labels whose shares both sides know about as well as they are printed."""
        old, new = self.old.folds.whole, self.new.folds.whole
        unsure = old.unsure(cells.points) / old.rows + new.unsure(cells.points) / new.rows
        is_known = (then[:-1] > 0) & (SIGMAS * unsure <= np.abs(now - then)[:-1])
        found = [
            self._changes.of("mass", f"The label {label!r}", then[at], now[at], labels=(label,))
            for at, label in enumerate(cells.points.tolist())
            if is_known[at]
        ]
        return [*found, self._changes.of("mass", "The rarer labels", then[-1], now[-1])] if len(cells.points) else found

    def _single_values(self) -> list[Evidence]:
        """As after rounding: many values that recur in one sample only."""
        found, folds = [], (self.old.folds.testing, self.new.folds.testing)  # the values were chosen on the other ones
        for witness, side in ((self.moved.gained, self.new), (self.moved.lost, self.old)):
            if witness is not None and witness.lower > 0 and len(witness.values) > EXAMPLES:
                values, noun = witness.values, "labels" if has_labels(self.type) else "values"
                what = f"{len(values):,} single {noun}, such as {examples(values, side, self.type)},"
                found.append(self._changes.between("mass", what, *(_share_of(values, fold) for fold in folds)))
        return clear(found)

    def _beyond(self) -> list[Evidence]:
        if not (len(self.old.ends) and len(self.new.ends)):
            return []
        then, now, found = self.old.folds.whole, self.new.folds.whole, []
        (old_low, old_high), (low, high) = (
            [value_text(end, self.type) for end in side.ends] for side in (self.old, self.new)
        )
        below = now.points.below(self.old.ends[:1])[0]
        above = now.points.total - now.points.below(self.old.ends[1:], "right")[0]
        for count, where, ends in (
            (below, f"below the old minimum, {old_low}, down to {low}", {"low": low, "high": old_low}),
            (above, f"above the old maximum, {old_high}, up to {high}", {"low": old_high, "high": high}),
        ):
            if count > SIGMAS**2 * (1 + now.present / then.present):
                text = f"{percent(now.share(count))} of the rows lie {where}."
                found.append(self._changes.of("new", "", 0, now.share(count), text=text, **ends))
        return found


def _size(finding: Evidence) -> float:
    return abs(finding.observed - finding.expected)


def _share_of(values: Values, fold: Sketch) -> tuple[float, float]:
    """The least and the most that it can be."""
    listed = fold.exact.at(values).sum()
    return fold.share(listed), fold.share(listed + min(fold.unsure(values).sum(), fold.unlisted))


def _quoted_strays(side: Side) -> tuple[str, ...]:
    counts: dict[str, float] = {}
    for day in side.days:
        for cell, count in zip(day.strays.values, day.strays.counts, strict=True):
            counts[cell] = counts.get(cell, 0) + count
    return tuple(sorted(counts, key=lambda cell: -counts[cell])[:EXAMPLES])


def _strays(whose: str, side: Side) -> str | None:
    rows = round(sum(day.folds.whole.stray for day in side.days))
    if not rows:
        return None
    quoted = ", ".join(map(repr, _quoted_strays(side)))
    return (
        f"Of {whose} {side.sampled:,} sampled rows, {rows:,} {'is' if rows == 1 else 'are'} not of the column's type,"
        f" such as {quoted}. Such stray cells count as one more value."
    )
