"""Reservoir sampling: of each group, the rows that drew the lowest random numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._stats.arrays import Floats, Indices
from spark_histtest._stats.sampling.tally import split_by_group
from spark_histtest._tester.run.interface import MAX_GROUPS

_SPARE = 1.5  # times the rows wanted: held before those that have dropped out are let go


class _Rows(NamedTuple):
    columns: list[pa.Array]
    group: Indices
    chance: Floats

    def below(self, limits: Floats) -> _Rows:
        kept = np.flatnonzero(self.chance < limits[self.group])
        if len(kept) == len(self.group):
            return self
        return _Rows([column.take(kept) for column in self.columns], self.group[kept], self.chance[kept])


class Reservoir:
    def __init__(self) -> None:
        self._held: list[_Rows] = []
        self._limits = np.ones(MAX_GROUPS)  # by group: a row with a higher number is out

    def add(self, columns: list[pa.Array], group: Indices, chance: Floats, wanted: int) -> None:
        """To copy rows costs the most, so the limits are lowered first."""
        is_in = chance < self._limits[group]
        groups = np.concatenate([group[is_in], *(each.group for each in self._held)])
        if np.bincount(groups).max(initial=0) > _SPARE * wanted:
            self._lower_limits(groups, np.concatenate([chance[is_in], *(each.chance for each in self._held)]), wanted)
            self._held = [each.below(self._limits) for each in self._held]
        self._held.append(_Rows(columns, group, chance).below(self._limits))

    def rows(self, wanted: int) -> tuple[list[pa.Array], Indices]:
        """In the table's order, with each row's group."""
        if not self._held:
            return [], np.empty(0, np.intp)
        _, groups, chances = zip(*self._held, strict=True)
        self._lower_limits(np.concatenate(groups), np.concatenate(chances), wanted)
        parts, groups, _ = zip(*(each.below(self._limits) for each in self._held), strict=True)
        self._held = []
        return [pa.concat_arrays(column) for column in zip(*parts, strict=True)], np.concatenate(groups)

    def _lower_limits(self, group: Indices, chance: Floats, wanted: int) -> None:
        for number, rows in split_by_group(group):
            if len(own := chance[rows]) > wanted:
                self._limits[number] = np.partition(own, wanted)[wanted]
