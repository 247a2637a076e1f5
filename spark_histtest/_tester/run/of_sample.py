"""Runs `select` on a sample that is in memory already, to fit the histogram of a profile's column.

`select_on_sample` presents the values to `scans.run` as a table of one column, and returns a `Record` for each group.
For speed, the adaptive tester has one round on all the rows, and the post-hoc analysis neither refits its histogram nor
describes a fault.
"""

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
    """The result of `select` for each of `groups` groups.

    `values` are in numeric form, and `group` has each one's group number. `is_whole` says whether they are all the
    rows of their table.
    """
    if not is_whole:  # a part of a table stands only for its source
        settings = replace(settings, target=Target.SOURCE)
    return run(_SampleAsTable(column, values, group, groups), settings, is_profile=True)


class _SampleAsTable:
    """A `Table` of one column, whose rows are the sample's."""

    on_spark = False
    group_rules = GroupRules()

    def __init__(self, column: Column, values: pa.Array, group: Indices | None, groups: int) -> None:
        self.columns: Sequence[Column] = [column]
        self._values, self._group, self._groups = values, group, groups

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        cells, column_type = Cells(self._values), self.columns[0].type
        counts, extent = rows_and_extent_by_group(cells, column_type, bounds[0], None, self._group, self._groups)
        rows_by_group = [Rows(*group_counts) for group_counts in counts.tolist()]
        return TableStatistics(groups=[None] * self._groups, rows=[rows_by_group], extents=[extent])

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        draws, is_tested = mappers[0](self._values)
        group_of_draw = None if self._group is None else self._group[is_tested]
        positions_by_group = dict(split_by_group(group_of_draw))
        return [decide_here(job.in_one_round(), Tally.of(draws[positions_by_group[job.group]])) for job in jobs]
