"""Learns from the rows of the first files: the domain, a histogram, and which verdict is worth trying to prove.

Nothing here is claimed. It only fixes what the other files will be asked, and spares them where the answer would
settle nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_histtest._arguments import Target, Task
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.mapping import Mapper
from spark_histtest._results.model import ACCEPT
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Mask, Offsets
from spark_histtest._stats.fitting.nearest import coarse_cells, smallest_accepted
from spark_histtest._stats.sampling.pool import LocalBlocks, Pool, PoolSample
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._table.counts import Rows, count_values
from spark_histtest._table.files import NeedsWholeTable
from spark_histtest._tester.adaptive.certify import Wanted, certify, fresh_folds
from spark_histtest._tester.adaptive.compare import adaptive_compare
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.schedule import Supply
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.outcome import Certificate
from spark_histtest._tester.run.baselines import Baselines
from spark_histtest._tester.run.interface import CollectedRows, TableStatistics, TestedColumns
from spark_histtest._tester.run.plan import Planner
from spark_histtest._tester.run.single_values import SingleValues, unbucketed
from spark_histtest._tester.run.subject import Subject
from spark_histtest._tester.shapes.coarse import counts_on
from spark_histtest._tester.shapes.witness import quantile_cuts

# Shares of the epsilon at which the other files' rows are tested. The rest is left for sampling error.
_MISFIT_OF_SELECT = 0.4  # `select` takes the fewest pieces that are this near to the learned steps
_EPSILON_OF_CERTIFICATE = 0.8
_CELLS_FOR_LAYOUT = 32  # of equal mass, on which two halves of the files are compared

NOT_INDEPENDENT = "its values repeat less often than independent draws would, so the target is the table"


class Halves(NamedTuple):
    """The offsets of the rows from two halves of the files, each in random order."""

    first: Offsets
    second: Offsets


@dataclass(frozen=True, eq=False)
class Learned:
    """What the first files show. `settings` have the epsilon at which the other files' rows will be tested."""

    subject: Subject
    column_type: ColumnType
    mapper: Mapper
    halves: Halves
    settings: Settings
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        columns: TestedColumns,
        rows: CollectedRows,
        settings: Settings,
        baselines: Baselines | None,
        growth: float,
        rng: np.random.Generator,
    ) -> Learned:
        """A resolution is chosen for `growth` times the rows, which is what the other files can give."""
        (column,) = columns.columns
        planner = Planner(columns, settings, baselines)

        def statistics() -> TableStatistics:
            counts = count_values(rows.cells, column.type, planner.bounds[0])
            return TableStatistics([None], [counts.rows([0])], [counts.extent])

        found = statistics()
        if planner.leave_out_far_values(found):
            found = statistics()
        counted = found.rows[0][0]
        plan = planner.plan(replace(found, rows=[[_with_more_inside(counted, growth)]]))
        if not plan.jobs:
            raise NeedsWholeTable("the first files have no value inside the domain, or all in one bucket")

        mapper, subject = plan.mappers[0], replace(plan.jobs[0].subject, rows=counted)
        assert subject.domain is not None
        if settings.task != Task.COMPARE:
            single_values = unbucketed(subject.domain)
            tally = Tally.of(replace(mapper, domain=single_values)(rows.cells.numeric)[0])
            subject = replace(subject, single_values=SingleValues.of(tally, single_values, subject.domain))

        draws, is_counted = mapper(rows.cells.numeric)
        is_in_first = _in_half_of_the_files(rows, rng)[is_counted]
        halves = Halves(rng.permutation(np.sort(draws[is_in_first])), rng.permutation(np.sort(draws[~is_in_first])))
        return cls(subject, column.type, mapper, halves, settings, rng)

    @property
    def domain(self) -> Domain:
        assert self.subject.domain is not None
        return self.subject.domain

    def refuse_unsuitable(self, epsilon: float) -> None:
        """Raises `NeedsWholeTable` if the files differ too much for a sample of them, or if the rows are like keys."""
        axis = self.subject.axis
        starts = refine(quantile_cuts(np.sort(self.draws), _CELLS_FOR_LAYOUT))
        first, second = (counts_on(starts, half, axis) for half in self.halves)
        if not all(map(len, self.halves)) or first.normalised().distance(second.normalised()) > epsilon:
            raise NeedsWholeTable("its files hold different ranges of the column, as in a table that is sorted by it")
        if self._pool.too_even and self.settings.target == Target.AUTO:
            raise NeedsWholeTable(NOT_INDEPENDENT)

    @cached_property
    def k(self) -> int:
        """The number of pieces to be tested."""
        most, model = self.settings.k, self._model
        if self.settings.task != Task.SELECT:
            return most
        allowed_misfit = _MISFIT_OF_SELECT * self.settings.epsilon
        return smallest_accepted(lambda k: model.fit(k).distance(model.learned) <= allowed_misfit, most) or most

    def fit(self, k: int) -> Steps:
        """The best histogram of k pieces; for `compare`, the baseline's."""
        baseline = self.subject.placed_baseline
        return self._model.fit(k) if baseline is None else baseline.histogram

    @cached_property
    def coarse_counts(self) -> Steps:
        return counts_on(coarse_cells(self._model.learned), self.draws, self.subject.axis)

    def may_accept(self) -> bool:
        """Whether these rows leave hope of an accept: they are not plainly too far from the histogram."""
        settings, supply = self.settings, Supply(rows=len(self.draws))
        outcome = adaptive_compare(self._sample(), Baseline(self.fit(self.k)), settings.epsilon, settings.delta, supply)
        return outcome.verdict == ACCEPT or not outcome.settled

    def certificate(self) -> Certificate | None:
        """The finest resolution at which a few pieces fit these rows."""
        settings, sample = self.settings, self._sample()
        wanted = Wanted(self.domain.block_widths(), settings.k, True, _EPSILON_OF_CERTIFICATE * settings.epsilon)
        folds = fresh_folds(sample, settings.k, len(self.draws))
        return certify(sample, folds, wanted, settings.delta) if folds else None

    @cached_property
    def draws(self) -> Offsets:
        """Those of both halves, in random order."""
        return self.rng.permutation(np.concatenate(self.halves))

    @cached_property
    def _pool(self) -> Pool:
        blocks = LocalBlocks.of(Tally.of(self.draws), int(self.rng.integers(2**63)))
        return Pool(blocks, self.subject.axis, len(self.draws), rate=1.0, check_repeats=True)

    def _sample(self) -> PoolSample:
        return PoolSample(self._pool, False, len(self.draws), self.rng)

    @cached_property
    def _model(self) -> Model:
        sample = self._sample()
        fold = (sample.draw(sample.capacity),)
        return Model.learn(sample, fold, sample.capacity, self.settings.k, self.settings.epsilon)


def _with_more_inside(rows: Rows, growth: float) -> Rows:
    return replace(rows, total=rows.total + round((growth - 1) * rows.inside))


def _in_half_of_the_files(rows: CollectedRows, rng: np.random.Generator) -> Mask:
    """Which rows come from a random half of the files."""
    files, file_of_row = np.unique(rows.group, return_inverse=True)
    return (rng.permutation(len(files)) < len(files) / 2)[file_of_row]
