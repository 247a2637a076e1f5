"""Reads stored results or histograms into the baselines that `compare` sets today's data against.

They are indexed by column and group. An entry has the old domain, and a `Baseline`: the old histogram, with bounds on
how far it can be from the old data's source.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_histtest._arguments import Method, Target, Task, whole_number
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.group_names import GroupRules, todays_names
from spark_histtest._columns.names import folded
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._results.codec import check_version
from spark_histtest._results.conversions import read_record
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.model import ACCEPT, Group, Record, RowCounts
from spark_histtest._settings import MAX_K
from spark_histtest._stats.steps import Steps, offsets
from spark_histtest._tester.baseline import Baseline, Margins

_NUMBER_KINDS = ("integer", "decimal", "float")  # any of these may be compared with any other
_MOST_CELLS = 2 * MAX_K  # a cut inside a bucket makes that bucket a cell of its own
# A radius of 0 marks a bare histogram. A result is never exact about its source, even with a distance of 0.
_SMALLEST_RADIUS = 1e-12


@dataclass(frozen=True)
class StoredBaseline:
    """The baseline of one column of one group, with the domain on which it lies."""

    domain: Domain
    baseline: Baseline
    missing: tuple[str, ...] = ()  # the values that the old run declared missing

    @classmethod
    def of_histogram(cls, histogram: Histogram) -> StoredBaseline:
        """The baseline for a bare histogram, which is taken as the exact truth."""
        return cls(histogram._domain, Baseline(histogram._in_buckets().normalised()))

    @classmethod
    def of_dict(cls, stored: Mapping[str, Any]) -> StoredBaseline:
        """The baseline for the parsed JSON of a result, or of a bare histogram."""
        bare = cls.of_histogram(Histogram.from_dict(stored))
        if "distance" not in stored:
            return bare
        try:
            old = read_record(stored)
            baseline = _baseline_of_result(bare.baseline.histogram, bare.domain, old)
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"the baseline is damaged ({error!r}); store it again with --output") from None
        return cls(bare.domain, baseline, old.missing or ())

    def check_type(self, name: str, column_type: ColumnType) -> None:
        """Raises an error unless a column of this type can be compared with the baseline."""
        old, new = self.domain.units, column_type.units
        is_same_kind = old.kind == new.kind and new.kind != "hex"  # hexadecimal needs the very same units
        are_numbers = old.kind in _NUMBER_KINDS and new.kind in _NUMBER_KINDS
        if not (old == new or is_same_kind or are_numbers):
            raise ArgumentError(
                f"the baseline is of type {old.kind}, but {name!r} is {new.kind}; use a baseline of this column"
            )


class Baselines:
    """The baselines of a run, by column and group.

    One that has no group serves every group. If all are of one column, they serve any column, whatever its name.
    """

    def __init__(self, entries: Sequence[tuple[str | None, Group, StoredBaseline]]) -> None:
        self._by_column: dict[str | None, dict[str, StoredBaseline]] = {}  # by `_column_key`, then by `_group_key`
        for column, group, stored in entries:
            whole_number("the baseline's number of pieces", len(stored.baseline.histogram), 1, _MOST_CELLS)
            by_group = self._by_column.setdefault(_column_key(column), {})
            if by_group.setdefault(_group_key(group), stored) is not stored:
                raise DataError(f"the baseline has two results for column {column!r} and group {group}; keep one")

    @classmethod
    def of_stored(cls, results: Sequence[Any]) -> Baselines:
        """The baselines for the parsed JSON of some results. A single result serves every group."""
        for result in results:
            if isinstance(result, Mapping) and (result.get("kind") == "profile" or result.get("task") == Task.DRIFT):
                raise DataError("the baseline is no histogram; give a profile to `drift`, or a result of `select` here")
            check_version(result)
        # The result of an empty group has no histogram. If no result has one, reading the first raises the right error.
        usable = [result for result in results if result.get("histogram")] or results
        entries = []
        for result in usable:
            group = None if len(results) == 1 else result.get("group")
            entries.append((result.get("column"), group, StoredBaseline.of_dict(result)))
        return cls(entries)

    def find(self, column: str | None, group: Group) -> StoredBaseline | None:
        """The baseline of this group, or else the column's ungrouped one, or else None."""
        by_group = self._of_column(column)
        return by_group.get(_group_key(group)) or by_group.get(_group_key(None))

    def any_of(self, column: str | None) -> StoredBaseline:
        """The baseline of any group of the column, for what all its groups share, such as the domain."""
        return next(iter(self._of_column(column).values()))

    def had_rows_outside(self, column: str | None) -> bool:
        """Whether any old row of the column lay outside the old domain."""
        return any(stored.baseline.outside for stored in self._of_column(column).values())

    def adopt_group_names(self, todays_groups: Sequence[Group], rules: GroupRules) -> None:
        """Renames each stored group that today's table has too, but writes differently, to today's spelling."""
        columns = list(todays_groups[0] or ()) if todays_groups else []
        stored_groups = [json.loads(key) for key in self._group_keys()]
        old_names = {tuple(map(group.get, columns)) for group in stored_groups if group and set(group) == set(columns)}
        new_names = [tuple((group or {}).values()) for group in todays_groups]

        def key_of(name: Sequence[Any]) -> str:
            return _group_key(dict(zip(columns, name, strict=True)))

        new_keys = {key_of(old): key_of(new) for old, new in todays_names([old_names], new_names, rules).items()}
        for column, by_group in self._by_column.items():
            self._by_column[column] = {new_keys.get(key, key): stored for key, stored in by_group.items()}

    def vanished_groups(self, todays_groups: Sequence[Group]) -> list[Group]:
        """The baseline's groups that today's data lack. It is an error if they are groups of other columns."""
        keys = set(self._group_keys()) - {_group_key(None), *map(_group_key, todays_groups)}
        groups = [json.loads(key) for key in sorted(keys)]
        if groups and todays_groups and set(groups[0]) != set(todays_groups[0] or ()):
            raise ArgumentError(f"the baseline is grouped by {', '.join(groups[0])}; give the same --group-by")
        return groups

    def _group_keys(self) -> list[str]:
        return [key for by_group in self._by_column.values() for key in by_group]

    def _of_column(self, column: str | None) -> dict[str, StoredBaseline]:
        """The column's baselines, by group."""
        if len(self._by_column) == 1:
            return next(iter(self._by_column.values()))
        key = _column_key(column)
        if key not in self._by_column:
            raise ArgumentError(
                f"the baseline has nothing on column {column!r}; it has {', '.join(map(repr, self._by_column))}"
            )
        return self._by_column[key]


def _column_key(column: str | None) -> str | None:
    return folded(column) if column else column


def _group_key(group: Group) -> str:
    return json.dumps(group, sort_keys=True)


def _baseline_of_result(histogram: Steps, domain: Domain, old: Record) -> Baseline:
    """The baseline for an old result: its histogram, with a bound on each error between that and the old source."""
    rows = old.rows
    radius = max(old.distance.upper, _SMALLEST_RADIUS)
    baseline = Baseline(histogram, radius, rows=rows)
    most_draws = old.effective_samples or math.inf  # that any count of a sample of files is worth
    if old.effective_samples:
        without_value = round(rows.without_value / rows.total * old.effective_samples)
        baseline = replace(baseline, rows=RowCounts(old.effective_samples, null=without_value))

    # The old coarse counts, and their sampling error.
    # An accept from sampled files has only the counts of the files that it learned from, which have no margin.
    if old.profile and old.method != Method.PAPER and not (old.effective_samples and old.verdict == ACCEPT):
        starts = offsets((domain.units.key(cell.low) - domain.low) // domain.step for cell in old.profile)
        counts = Steps(domain.axis, starts, np.array([cell.count for cell in old.profile], dtype=float))
        errors = Margins()
        if old.method != Method.EXACT:
            errors = Margins.of_old_draws(len(counts), min(counts.mass.sum(), most_draws), old.delta)
        baseline = replace(baseline, shares=counts.normalised(), errors=errors)

    # The mass outside the domain. The distance of a comparison has that in it already.
    inside = rows.total - rows.without_value - rows.outside
    if old.task != Task.COMPARE:
        if rows.outside:
            with_value = inside + rows.outside
            errors = baseline.errors + Margins.of_share_outside(min(with_value, most_draws), old.delta)
            baseline = replace(baseline, outside=rows.outside / with_value, errors=errors)
        else:
            errors = baseline.errors + Margins.of_none_outside(min(inside, most_draws), old.delta)
            baseline = replace(baseline, errors=errors)

    # The old table is itself only a sample of its source.
    if old.target == Target.TABLE:
        baseline = replace(baseline, old_table=Margins.of_table(domain.size, len(baseline.cells), inside, old.delta))
    return baseline
