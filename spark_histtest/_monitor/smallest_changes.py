"""The user's own smallest changes that can alarm, which replace those of the metrics."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from spark_histtest._columns.names import folded
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.series import Series

_SHARES = ("missing", "stray", "spelling", "value", "gone", "new", "repeats", "mass", "period", "bits", "form")
_RELATIVE = ("rows", "distinct", "size")  # 0.02 is a change of 2%
METRICS = (*_RELATIVE, *_SHARES, "delay", "end")


@dataclass(frozen=True)
class SmallestChanges:
    """The changes by column and metric. A column of None stands for all."""

    given: Mapping[tuple[str | None, str], float] = field(default_factory=dict)

    @classmethod
    def of(cls, changes: Mapping[str, Any]) -> SmallestChanges:
        """Parse and check entries such as "rows": 0.02 and "customer_id:missing": 0."""
        if not isinstance(changes, Mapping):
            raise ArgumentError(f"smallest_changes must map metrics to numbers, got {changes!r}; pass {{'rows': 0.02}}")
        given = {}
        for name, value in changes.items():
            column, _, metric = str(name).rpartition(":")
            if metric not in METRICS:
                raise ArgumentError(f"smallest_changes names the metric {metric!r}; choose one of {', '.join(METRICS)}")
            if column and metric == "rows":
                raise ArgumentError(f"smallest_changes has {name!r}, but rows belong to no column; write 'rows'")
            given[folded(column) or None, metric] = _checked(name, value, is_share=metric in _SHARES)
        return cls(given)

    def refuse_unknown_columns(self, known: Iterable[str]) -> None:
        """Raise an error if a column is named that is none of these. A period without rows knows none."""
        names = set(map(folded, known))
        for column, _ in self.given:
            if column and names and column not in names:
                raise ArgumentError(f"smallest_changes names the column {column!r}, which is not judged; check it")

    def of_metric(self, column: str | None, metric: str) -> float | None:
        return self.given.get((column and folded(column), metric), self.given.get((None, metric)))

    def applied_to(self, series: Series, column: str | None) -> Series:
        """The series with any smallest change of the user's. No variation is then assumed that is not seen."""
        change = self.of_metric(column, series.kind)
        if change is None:
            return series
        min_change = math.log1p(change) if series.kind in _RELATIVE else change
        return replace(series, min_change=min_change, may_be_constant=True)


def _checked(name: str, value: Any, is_share: bool) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number <= (1 if is_share else math.inf) or math.isinf(number):
        wanted = "a share from 0 to 1" if is_share else "a number of at least 0"
        raise ArgumentError(f"the smallest change of {name!r} must be {wanted}, got {value!r}; write 2% as 0.02")
    return number
