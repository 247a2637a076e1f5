"""A stored result or histogram, as `compare` needs it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_histtest._checks import whole_number
from spark_histtest._choices import Method, Target, Task
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.group_names import GroupRules, todays_names
from spark_histtest._columns.names import folded
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._results.conversions import read_record
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.model import Group, Record
from spark_histtest._results.versions import check_version
from spark_histtest._settings import MAX_K
from spark_histtest._stats.steps import Steps, offsets
from spark_histtest._tester.baseline import Baseline, Errors, Share

_NUMBERS = ("integer", "decimal", "float")


@dataclass(frozen=True)
class Stored:
    domain: Domain
    baseline: Baseline
    missing: tuple[str, ...] = ()  # what the old run declared missing

    @classmethod
    def of_histogram(cls, histogram: Histogram) -> Stored:
        return cls(histogram._domain, Baseline(histogram._in_buckets().normalised()))

    @classmethod
    def of_dict(cls, stored: Mapping[str, Any]) -> Stored:
        plain = cls.of_histogram(Histogram.from_dict(stored))
        if "distance" not in stored:
            return plain
        try:
            old = read_record(stored)
            baseline = _of_result(plain.baseline.histogram, plain.domain, old)
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"the baseline is damaged ({error!r}); store it again with --output") from None
        return cls(plain.domain, baseline, old.missing or ())

    def check(self, name: str, column: ColumnType) -> None:
        old, new = self.domain.units, column.units
        if not (old == new or (old.kind == new.kind != "hex") or (old.kind in _NUMBERS and new.kind in _NUMBERS)):
            raise ArgumentError(
                f"the baseline is of type {old.kind}, but {name!r} is {new.kind}; use a baseline of this column"
            )


class Baselines:
    """Stored results by column and group. One without a group serves every group; a lone one, every column."""

    def __init__(self, stored: Sequence[tuple[str | None, Group, Stored]]) -> None:
        self._columns: dict[str | None, dict[str, Stored]] = {}
        for column, group, each in stored:
            whole_number("the baseline's number of pieces", len(each.baseline.histogram), 1, 2 * MAX_K)
            if self._columns.setdefault(column and folded(column), {}).setdefault(_key(group), each) is not each:
                raise DataError(f"the baseline has two results for column {column!r} and group {group}; keep one")

    @classmethod
    def of_stored(cls, results: Sequence[Any]) -> Baselines:
        for each in results:
            if isinstance(each, Mapping) and (each.get("kind") == "profile" or each.get("task") == "drift"):
                raise DataError("the baseline is no histogram; give a profile to `drift`, or a result of `select` here")
            check_version(each)
        usable = [each for each in results if each.get("domain")] or results
        lone = len(results) == 1
        return cls([(each.get("column"), None if lone else each.get("group"), Stored.of_dict(each)) for each in usable])

    def _of(self, column: str | None) -> dict[str, Stored]:
        if len(self._columns) == 1:
            return next(iter(self._columns.values()))
        if (name := column and folded(column)) not in self._columns:
            raise ArgumentError(
                f"the baseline has nothing on column {column!r}; it has {', '.join(map(repr, self._columns))}"
            )
        return self._columns[name]

    def any_of(self, column: str | None) -> Stored:
        """For the domain, which the groups of a column share."""
        return next(iter(self._of(column).values()))

    def had_rows_outside(self, column: str | None) -> bool:
        return any(each.baseline.outside for each in self._of(column).values())

    def find(self, column: str | None, group: Group) -> Stored | None:
        known = self._of(column)
        return known.get(_key(group)) or known.get(_key(None))

    def take_names_of(self, today: Sequence[Group], rules: GroupRules) -> None:
        """For each group that today's table has too, however its name was written."""
        columns = list(today[0] or ()) if today else []
        groups = [json.loads(key) for known in self._columns.values() for key in known]
        old = {tuple(map(group.get, columns)) for group in groups if group and set(group) == set(columns)}
        renamed = todays_names([old], [tuple((each or {}).values()) for each in today], rules)
        keys = {
            _key(dict(zip(columns, was, strict=True))): _key(dict(zip(columns, now, strict=True)))
            for was, now in renamed.items()
        }
        self._columns = {
            name: {keys.get(key, key): each for key, each in known.items()} for name, known in self._columns.items()
        }

    def vanished(self, today: Sequence[Group]) -> list[Group]:
        """The baseline's groups that today's data lack."""
        keys = {key for known in self._columns.values() for key in known} - {_key(None), *map(_key, today)}
        groups = [json.loads(key) for key in sorted(keys)]
        if groups and today and set(groups[0]) != set(today[0] or ()):
            raise ArgumentError(f"the baseline is grouped by {', '.join(groups[0])}; give the same --group-by")
        return groups


def _key(group: Group) -> str:
    return json.dumps(group, sort_keys=True)


def _of_result(histogram: Steps, domain: Domain, old: Record) -> Baseline:
    # A result is never exact about the process behind it, even with a distance of 0.
    rows = old.rows
    baseline = Baseline(histogram, max(old.distance.upper, 1e-12), missing=Share(rows.without_value, rows.total))
    if old.profile and old.method != Method.PAPER:
        starts = offsets((domain.units.key(cell.low) - domain.low) // domain.step for cell in old.profile)
        counts = Steps(domain.axis, starts, np.array([cell.count for cell in old.profile], dtype=float))
        errors = (
            Errors() if old.method == Method.EXACT else Errors.of_old_draws(len(counts), counts.mass.sum(), old.delta)
        )
        baseline = replace(baseline, shares=counts.normalised(), errors=errors)
    inside = rows.total - rows.without_value - rows.outside
    if rows.outside and old.task != Task.COMPARE:  # a comparison's distance has them in it already
        errors = baseline.errors + Errors.of_share_outside(inside + rows.outside, old.delta)
        baseline = replace(baseline, outside=rows.outside / (inside + rows.outside), errors=errors)
    elif old.task != Task.COMPARE:
        baseline = replace(baseline, errors=baseline.errors + Errors.of_none_outside(inside, old.delta))
    if old.target == Target.TABLE:
        baseline = replace(baseline, old_table=Errors.of_table(domain.size, len(baseline.cells), inside, old.delta))
    return baseline
