"""An array as a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from spark_histtest._columns import arrays
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.overview import overview_of
from spark_histtest._results.model import Record
from spark_histtest._run.decide import decide_here
from spark_histtest._run.job import Job
from spark_histtest._run.table import Column, Overview, Rates
from spark_histtest._sampling.pool import thin
from spark_histtest._sampling.tally import Tally


class ArrayTable:
    on_spark = False

    def __init__(self, data: Any, name: str | None, weight: Any, parse: str | None) -> None:
        self._numeric, kind, notes = arrays.to_numeric(arrays.to_arrow(data, "data"), name or "data", parse)
        self._weights = None if weight is None else arrays.to_weights(weight, len(self._numeric))
        self.columns: Sequence[Column] = [Column(name, kind, notes)]

    def overview(self, bounds: Sequence[Bounds | None], rates: Rates) -> Overview:
        rows, extent = overview_of(self._numeric, self.columns[0].type, bounds[0], self._weights)
        return Overview([None], [[rows]], [extent])

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        (job,) = jobs
        values, counted = mappers[0](self._numeric)
        tally = Tally.of(*thin(values, None if self._weights is None else self._weights[counted], job.rate, job.rng(2)))
        return [decide_here(job, tally)]
