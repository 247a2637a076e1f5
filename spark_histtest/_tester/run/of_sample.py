"""`select` on a sample that is in hand already, as a profile's is: one round on all its rows, and no second reading."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa

from spark_histtest._choices import Target
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.statistics import Cells, Rows, rows_and_extent_by_group
from spark_histtest._results.model import Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Indices
from spark_histtest._stats.sampling.tally import Tally, split_by_group
from spark_histtest._tester.run.decide import decide_here
from spark_histtest._tester.run.interface import Column, Rates, TableStatistics
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.scans import run


def select_on_sample(
    settings: Settings, column: Column, values: pa.Array, group: Indices | None, groups: int, is_whole: bool
) -> list[Record]:
    """A result for each group. `values` are in numeric form. A part of a table stands only for its source."""
    own = settings if is_whole else replace(settings, target=Target.SOURCE)
    table = _SampleAsTable(column, values, group, groups)
    return run(table, own, quietly=True)


class _SampleAsTable:
    on_spark, group_rules = False, GroupRules()

    def __init__(self, column: Column, values: pa.Array, group: Indices | None, groups: int) -> None:
        self.columns: Sequence[Column] = [column]
        self._values, self._group, self._groups = values, group, groups

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        kind = self.columns[0].type
        counts, extent = rows_and_extent_by_group(Cells(self._values), kind, bounds[0], None, self._group, self._groups)
        return TableStatistics([None] * self._groups, [[Rows(*each) for each in counts.tolist()]], [extent])

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        values, counted = mappers[0](self._values)
        rows = dict(split_by_group(None if self._group is None else self._group[counted]))
        return [decide_here(job.at_once(), Tally.of(values[rows[job.group]])) for job in jobs]
