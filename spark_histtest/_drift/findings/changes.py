"""A change in one set's share of the rows, as a piece of evidence."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import value_text
from spark_histtest._drift.summaries.summary import Side
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Values

# Choices of what is worth saying.
SIGMAS = 3  # of a change, for it to be listed
EXAMPLES = 3


@dataclass(frozen=True, eq=False)
class Changes:
    old: Side
    new: Side
    type: ColumnType

    def of(self, kind: str, what: str, then: float, now: float, **details: Any) -> Evidence:
        """`details` are further fields of the evidence."""
        pooled, variance = (then + now) / 2, 1 / self.old.folds.whole.rows + 1 / self.new.folds.whole.rows
        spread = math.sqrt(max(pooled * (1 - pooled), 0) * variance)
        sigmas = round(float(abs(now - then)) / spread, 1) if spread else None
        details.setdefault("text", f"{what} went from {percent(then)} to {percent(now)} of the rows.")
        draws = self.new.sampled
        return Evidence(kind=kind, observed=float(now), expected=float(then), draws=draws, sigmas=sigmas, **details)

    def between(
        self, kind: str, what: str, then: tuple[float, float], now: tuple[float, float], **details: Any
    ) -> Evidence:
        """For shares that a sketch knows only within limits. The nearest two are named."""
        rose = sum(now) > sum(then)
        old, new = (max(then), min(now)) if rose else (min(then), max(now))
        words = ("at most ", "at least ") if rose else ("at least ", "at most ")
        was, became = (
            (word if percent(limits[0]) != percent(limits[1]) else "") + percent(share)
            for word, limits, share in zip(words, (then, now), (old, new), strict=True)
        )
        if (new > old) != rose:
            old = new
        return self.of(kind, what, old, new, text=f"{what} went from {was} to {became} of the rows.", **details)


def clear(found: list[Evidence]) -> list[Evidence]:
    return [each for each in found if (each.sigmas or 0) >= SIGMAS]


def commonest(values: Values, side: Side, most: int) -> Values:
    return values[np.argsort(-side.folds.whole.exact.at(values), kind="stable")[:most]]


def examples(values: Values, side: Side, kind: ColumnType) -> str:
    return ", ".join(value_text(value, kind) for value in commonest(values, side, EXAMPLES))
