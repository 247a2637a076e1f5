"""What moved where, in the column's units. These describe; the bounds prove."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.bounds import Moved, is_nearly_unique
from spark_histtest._drift.cells import Labels, Partition, Ranges
from spark_histtest._drift.sketch import Summary
from spark_histtest._results.model import CellShares, Evidence
from spark_histtest._run.evidence import percent
from spark_histtest._types.arrays import Floats, Values
from spark_histtest._whole.types import value_text

# Choices of what is worth saying.
_SHOWN_CELLS = 16
_SIGMAS = 3  # of a change, for it to be listed
_SMALLEST = 0.15  # of the largest change
_MOST_LISTED = 4
_EXAMPLES = 3
_TIMES_CHANCE = 3  # values not seen before must be this many times as frequent as chance would make them
_PAST_THE_OLD_RANGE = 0.5  # of today's values, for the column to look like an ID or a load time
_CAUSE_FIRST = 1.25  # missing rows and new values explain what the other cells lost, so they go first among equals
_SINGLE = 0.25  # of all that moved, for a value to be named apart from its neighbours


@dataclass(frozen=True, eq=False)
class Description:
    name: str
    old: Summary
    new: Summary
    type: ColumnType
    moved: Moved

    def evidence(self) -> tuple[Evidence, ...]:
        """The largest first. Without a proved move, only labels that are new."""
        found = [*self._new_labels()]
        if self.moved.lower > 0:
            beyond = self._beyond()
            singles = [] if self._has_left_the_old_range(beyond) else self._single_values()
            found += [*self._missing(), *beyond, *singles, *self._masses()]
        found.sort(
            key=lambda each: (
                -round(abs(each.observed - each.expected) * (1 if each.kind == "mass" else _CAUSE_FIRST), 2)
            )
        )
        largest = abs(found[0].observed - found[0].expected) if found else 0
        kept = [
            each for each in found if each.kind != "mass" or abs(each.observed - each.expected) >= _SMALLEST * largest
        ]
        masses = [each for each in kept if each.kind == "mass"][:_MOST_LISTED]
        return tuple(each for each in kept if each.kind != "mass" or each in masses)

    def notes(self) -> list[str]:
        if is_nearly_unique(self.old) and is_nearly_unique(self.new):
            return ["Nearly every value of this text is unique, so it was judged on its missing share alone."]
        if self._has_left_the_old_range(self._beyond()):
            return [
                "Today's values lie past the old ones. If the column moves by design, as IDs and load times do, leave"
                f" it out with --exclude {self.name}."
            ]
        return []

    def _has_left_the_old_range(self, beyond: list[Evidence]) -> bool:
        return any(each.observed * self.new.whole.rows > _PAST_THE_OLD_RANGE * self.new.values for each in beyond)

    def shares(self) -> tuple[CellShares, ...]:
        """For a plot."""
        cells, (then, now) = self._cells, self._shares
        names = self._cell_names(cells)
        order = list(range(len(names)))
        if isinstance(cells, Labels):
            order[:-2] = np.argsort(-(then + now)[:-2], kind="stable").tolist()
        return tuple(
            CellShares(names[at], round(float(then[at]), 5), round(float(now[at]), 5))
            for at in order
            if then[at] + now[at]
        )

    @functools.cached_property
    def _cells(self) -> Partition:
        if not len(self.moved.cells.points) and not (self.old.ordered and self.old.values and self.new.values):
            return Labels(np.empty(0, object))
        return (Ranges if self.new.ordered else Labels).of(self.old.whole, self.new.whole, _SHOWN_CELLS)

    @functools.cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        return self._cells.shares(self.old.whole), self._cells.shares(self.new.whole)

    def _cell_names(self, cells: Partition) -> list[str]:
        if isinstance(cells, Labels):
            return [*cells.points.tolist(), "(other labels)" if len(cells.points) else "(any value)", "(missing)"]
        return [*(self._range(cells, at, at)[0] for at in range(len(cells.edges) + 1)), "(missing)"]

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
            np.concatenate([*(side.whole.points.values for side in sides), *(side.ends for side in sides)])
        )

    def _finding(self, kind: str, what: str, then: float, now: float, **details: Any) -> Evidence:
        pooled, rows = (then + now) / 2, self.new.whole.rows
        spread = math.sqrt(max(pooled * (1 - pooled), 0) * (1 / self.old.whole.rows + 1 / rows))
        sigmas = round(abs(now - then) / spread, 1) if spread else None
        details.setdefault("text", f"{what} went from {percent(then)} to {percent(now)} of the rows.")
        return Evidence(kind=kind, observed=float(now), expected=float(then), draws=rows, sigmas=sigmas, **details)

    def _missing(self) -> list[Evidence]:
        then, now = (side.whole.missing / side.whole.rows for side in (self.old, self.new))
        return _clear([self._finding("missing", "Missing values", then, now)])

    def _masses(self) -> list[Evidence]:
        cells, (then, now) = self._cells, self._shares
        if isinstance(cells, Labels):
            known = self.old.whole.exact.at(cells.points) + self.old.whole.unsure(cells.points) > 0
            return _clear([
                self._finding("mass", f"The label {label!r}", then[at], now[at], labels=(label,))
                for at, label in enumerate(cells.points.tolist()) if known[at]
            ] + [self._finding("mass", "The rarer labels", then[-2], now[-2])] * bool(len(cells.points)))  # fmt: skip
        change, found = (now - then)[:-1], []
        single = np.array([False, *(not above and cells.alone[point] for point, above in cells.edges)])
        apart = single & (np.abs(change) >= _SINGLE * np.abs(now - then).sum() / 2)
        filled = np.flatnonzero(then[:-1] + now[:-1])
        breaks = ((change[filled[1:]] > 0) != (change[filled[:-1]] > 0)) | apart[filled[1:]] | apart[filled[:-1]]
        for run in np.split(filled, np.flatnonzero(breaks) + 1):
            name, low, high = self._range(cells, run[0], run[-1])
            what = f"The value {name}" if low == high else f"Values from {name}"
            found.append(self._finding("mass", what, then[run].sum(), now[run].sum(), low=low, high=high))
        return _clear(found)

    def _single_values(self) -> list[Evidence]:
        """As after rounding: many values that recur in one sample only."""
        found = []
        for values, side in ((self.moved.gained, self.new), (self.moved.lost, self.old)):
            if len(values) > _EXAMPLES:
                folds = self.old.testing, self.new.testing  # the values were chosen on the other ones
                then, now = (fold.exact.at(values).sum() / fold.rows for fold in folds)
                noun = "values" if side.ordered else "labels"
                what = f"{len(values):,} single {noun}, such as {self._listed(values, side)},"
                found.append(self._finding("mass", what, then, now))
        return _clear(found)

    def _listed(self, values: Values, side: Summary) -> str:
        top = np.argsort(-side.whole.exact.at(values), kind="stable")[:_EXAMPLES]
        return ", ".join(value_text(value, self.type) for value in values[top])

    def _beyond(self) -> list[Evidence]:
        if not (len(self.old.ends) and len(self.new.ends)):
            return []
        points, rows, found = self.new.whole.points, self.new.whole.rows, []
        (old_low, old_high), (low, high) = (
            [value_text(end, self.type) for end in side.ends] for side in (self.old, self.new)
        )
        below, above = points.below(self.old.ends[:1])[0], points.total - points.below(self.old.ends[1:], "right")[0]
        for count, where, ends in (
            (below, f"below the old minimum, {old_low}, down to {low}", {"low": low, "high": old_low}),
            (above, f"above the old maximum, {old_high}, up to {high}", {"low": old_high, "high": high}),
        ):
            if count > _SIGMAS**2 * (1 + self.new.values / self.old.values):
                found.append(
                    self._finding(
                        "new", "", 0, count / rows, text=f"{percent(count / rows)} of the rows lie {where}.", **ends
                    )
                )
        return found

    def _new_labels(self) -> list[Evidence]:
        old, new = self.old.whole, self.new.whole
        if self.new.ordered or not self.old.values or is_nearly_unique(self.old):
            return []
        # A label that the old sample may have dropped is new only if it is far more frequent now.
        could_have = old.unsure(new.exact.values) * new.rows / old.rows
        is_new = (old.exact.at(new.exact.values) == 0) & (
            new.exact.counts > _TIMES_CHANCE * (could_have + _SIGMAS * np.sqrt(could_have))
        )
        labels, count = new.exact.values[is_new], int(new.exact.counts[is_new].sum())
        by_chance = self.old.singletons * new.rows / old.rows  # Good and Turing's estimate
        if count <= (by_chance + _SIGMAS * math.sqrt(by_chance * (1 + new.rows / old.rows))) * (old.tie == 0):
            return []
        beyond_chance = is_new & (new.exact.counts > _SIGMAS**2 * (1 + new.rows / old.rows))
        if by_chance and new.exact.counts[beyond_chance].sum() > (count - by_chance) / 2:
            labels, count = new.exact.values[beyond_chance], int(new.exact.counts[beyond_chance].sum())
        listed, share = self._listed(labels, self.new), count / new.rows
        what = (
            f"A new label, {listed}, holds"
            if len(labels) == 1
            else f"{len(labels):,} new labels, such as {listed}, hold"
        )
        top = tuple(labels[np.argsort(-new.exact.at(labels), kind="stable")[:_SHOWN_CELLS]].tolist())
        return [self._finding("new", "", 0, share, text=f"{what} {percent(share)} of the rows.", labels=top)]


def _clear(found: list[Evidence]) -> list[Evidence]:
    return [each for each in found if (each.sigmas or 0) >= _SIGMAS]
