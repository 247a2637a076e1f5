"""Judges one column in two stages: it learns from a few files, and proves one verdict on others that are drawn afresh.

Where that settles nothing, `NeedsWholeTable` says why.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from spark_histtest._arguments import Method, Outside, Target, Task
from spark_histtest._results.model import ACCEPT, REJECT, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Counts
from spark_histtest._stats.sampling.thinning import seed_for
from spark_histtest._stats.steps import Steps
from spark_histtest._table.counts import Rows, count_values
from spark_histtest._table.files import FILE, NeedsWholeTable, TableFiles
from spark_histtest._table.selection import Selection
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.forecast import effective_size_of
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.files.drawing import DrawnFiles, FileMargin, RowsWanted, draws_for, expected_share_read
from spark_histtest._tester.files.learning import Learned
from spark_histtest._tester.files.proving import (
    SHAPE_DRAWS,
    Hypothesis,
    UpperBoundOnTable,
    prove_fault,
    prove_upper_bound,
)
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.baselines import Baselines
from spark_histtest._tester.run.budget import draws_needed
from spark_histtest._tester.run.interface import CollectableColumns
from spark_histtest._tester.run.job import CHEAP_ROWS
from spark_histtest._tester.run.post_hoc import Diagnostics
from spark_histtest._tester.run.present import Provenance, present
from spark_histtest._tester.run.sentences import sentinel_notes

# Tuned with `python -m benchmarks.files`. They decide what is read, and no error bound rests on them.
_MARGIN = 0.4  # times epsilon: the margin for the files. The rows are tested at the rest.
_LEARNING_SHARE = 1 / 6  # the files that are learned from, as a share of those that are drawn afterwards
_LEARNING_ROWS = 1 << 19  # these come to the driver
_FEWEST_VALUES = 1000  # among them
_MOST_READ = 0.5  # of the table's rows: if the drawn files would hold more, sampling them saves too little
_LEAST_SAMPLE, _AMPLE_SAMPLE = 2, 8  # times the draws that `compare` typically needs; the second where that is cheap
_WORTH_PROVING = 0.1  # times epsilon: a reject is tried if its lower bound is forecast to be this large


def is_worth_sampling(rows: Counts, settings: Settings, valued_share: float = 1.0) -> bool:
    """Whether the files that both stages draw would hold a small enough part of the table."""
    draws = _learning_draws(settings) + _testing_draws(settings, valued_share)
    return bool(rows.any()) and expected_share_read(rows, draws) <= _MOST_READ


def _testing_draws(settings: Settings, valued_share: float) -> int:
    return draws_for(_MARGIN * settings.epsilon * valued_share, -math.log(shares.FILE_MARGIN * settings.delta))


def _learning_draws(settings: Settings) -> int:
    return math.ceil(_LEARNING_SHARE * _testing_draws(settings, 1.0))


class Stages:
    """The two stages for the one column of `selection`. All their claims together err with probability delta at most.

    `files_read` has the numbers of the files that have been read so far.
    """

    def __init__(
        self, files: TableFiles, rows: Counts, selection: Selection, settings: Settings, baselines: Baselines | None
    ) -> None:
        self._files, self._rows, self._selection = files, rows, selection
        self._settings, self._baselines = settings, baselines
        self._rng = np.random.default_rng(seed_for("files", settings.seed))
        self._rows_used = np.zeros_like(rows)  # by file: how many of its first rows were learned from
        self.files_read: set[int] = set()

    def run(self) -> Record:
        """The accept or the reject. Its counts of rows are those of the last sample."""
        learned, drawn, valued_share = self._learn()
        learned.refuse_unsuitable(self._settings.epsilon)
        rows = learned.subject.rows
        is_mostly_inside = not self._counts_outside or rows.outside <= learned.settings.epsilon * rows.inside
        if (is_mostly_inside or self._baselines) and learned.may_accept():
            return self._accept(learned, drawn, valued_share)
        forecast = prove_fault(learned, *learned.halves, rows, FileMargin(drawn.draws, 0, valued_share), self._settings)
        if forecast.verdict == REJECT and forecast.lower >= _WORTH_PROVING * self._settings.epsilon:
            return self._reject(learned, drawn, valued_share)
        raise NeedsWholeTable("the first files neither fit a histogram closely nor showed a large fault with a shape")

    def _learn(self) -> tuple[Learned, DrawnFiles, float]:
        """What the first files show, the files that are drawn next, and the share of the rows that have a value."""
        settings, rows = self._settings, self._rows
        half_of_each = rows // 2  # the other half is left, in case the file is drawn again
        first = DrawnFiles.of(
            rows, _learning_draws(settings), self._rows_used, half_of_each, settings.epsilon, self._rng
        )
        wanted = first.take(min(_LEARNING_ROWS, settings.max_samples), self._rng, for_learning=True)
        for taken in wanted.by_file:
            self._rows_used[taken.file] = taken.stop
        with self._read(wanted, by_file=True) as columns:
            collected = columns.collect()

        values = count_values(collected.cells, columns.columns[0].type, None).rows([0])[0].inside
        valued_share = values / wanted.total
        if wanted.total < _FEWEST_VALUES:
            raise NeedsWholeTable("its files have too few rows each")
        if values < _FEWEST_VALUES or not is_worth_sampling(rows, settings, valued_share):
            raise NeedsWholeTable(f"only {valued_share:.0%} of the first files' rows have a value and pass any filter")

        draws = _testing_draws(settings, valued_share)
        drawn = DrawnFiles.of(rows, draws, self._rows_used, rows - self._rows_used, settings.epsilon, self._rng)
        on_rows = replace(settings, epsilon=(1 - _MARGIN) * settings.epsilon)
        growth = max(drawn.most_rows / wanted.total, 1)
        return Learned.of(columns, collected, on_rows, self._baselines, growth, self._rng), drawn, valued_share

    def _accept(self, learned: Learned, drawn: DrawnFiles, valued_share: float) -> Record:
        fit, domain = learned.fit(learned.k), learned.subject.domain
        assert domain is not None
        baseline = learned.subject.baseline or Baseline(Steps(domain.axis, fit.starts, fit.mass))
        hypothesis = Hypothesis(domain, baseline, self._counts_outside)
        proved = self._upper_bound(learned, drawn, valued_share, hypothesis, self._settings)
        outcome = Outcome(ACCEPT, learned.k, fit, upper=proved.upper)
        if self._settings.task == Task.SELECT and learned.k > 1:
            outcome = outcome.noting("Sampled files need a closer fit than the whole table does: fewer pieces may do.")
        return self._present(learned, outcome, proved.rows, proved.samples)

    def _reject(self, learned: Learned, drawn: DrawnFiles, valued_share: float) -> Record:
        """For `select`, the reject comes with a coarser resolution that fits. The two then share delta."""
        settings, certificate = self._settings, None
        if settings.task == Task.SELECT:
            settings, certificate = replace(settings, delta=settings.delta / 2), learned.certificate()
            if certificate is None:
                raise NeedsWholeTable("the first files fit no histogram closely, at any resolution")

        wanted = drawn.take(min(2 * SHAPE_DRAWS / valued_share, settings.max_samples), self._rng)
        with self._read(wanted, like=learned) as columns:
            cells = columns.collect().cells
        (rows,) = count_values(cells, learned.column_type, learned.mapper.bounds).rows([0])
        testing = self._rng.permutation(np.sort(learned.mapper(cells.numeric)[0]))
        if not len(testing):
            raise NeedsWholeTable("too few of the sampled rows have a value")
        margin = wanted.margin(len(testing), shares.VALUED_SHARE * settings.delta)
        learning = self._rng.permutation(np.concatenate(learned.halves))
        outcome = prove_fault(learned, learning, testing, rows, margin, settings)
        if outcome.verdict != REJECT:
            raise NeedsWholeTable("a fault of the first files did not show clearly in the others")

        if certificate is not None:
            assert learned.subject.domain is not None
            coarser = replace(learned.subject.domain, step=certificate.width * learned.subject.domain.step)
            in_blocks = Steps(
                coarser.axis, certificate.fit.starts // np.uint64(certificate.width), certificate.fit.mass
            )
            hypothesis = Hypothesis(coarser, Baseline(in_blocks), self._counts_outside)
            upper = self._upper_bound(learned, drawn, valued_share, hypothesis, settings).upper
            outcome = replace(outcome, certificate=certificate._replace(upper=upper))
        return self._present(learned, outcome, rows, min(len(testing), SHAPE_DRAWS))

    def _upper_bound(
        self, learned: Learned, drawn: DrawnFiles, valued_share: float, hypothesis: Hypothesis, settings: Settings
    ) -> UpperBoundOnTable:
        epsilon = learned.settings.epsilon
        on_rows = replace(settings, task=Task.COMPARE, epsilon=epsilon, delta=shares.SAMPLED_ROWS * settings.delta)
        need = draws_needed(on_rows, effective_size_of(hypothesis.baseline.histogram, epsilon), 1) / valued_share
        if need > min(drawn.most_rows, settings.max_samples):
            raise NeedsWholeTable(
                f"its domain needs about {need:,.0f} sampled rows, more than the drawn files may give"
            )
        rows = max(_LEAST_SAMPLE * need, min(_AMPLE_SAMPLE * need, CHEAP_ROWS))
        wanted = drawn.take(min(rows, settings.max_samples), self._rng)
        with self._read(wanted, like=learned) as columns:
            return prove_upper_bound(columns, wanted, hypothesis, settings)

    @property
    def _counts_outside(self) -> bool:
        """Values beyond the first files' ends always count, and those beyond a user's domain unless they say not."""
        return self._settings.domain is None or self._settings.outside == Outside.COUNT

    @contextmanager
    def _read(
        self, wanted: RowsWanted, by_file: bool = False, like: Learned | None = None
    ) -> Iterator[CollectableColumns]:
        """The wanted rows of the column. If it is text, it must be read as it was in the learning."""
        self.files_read |= {rows.file for rows in wanted.by_file}
        selection = replace(self._selection, group_by=[FILE] if by_file else [])
        with self._files.sample(selection.columns[0], wanted.by_file, seed_for("rows", selection.seed)) as table:
            columns = table.tested_columns(selection)
            if like is not None and columns.columns[0].type != like.column_type:
                raise NeedsWholeTable("its text is spelt differently from file to file")
            yield columns

    def _present(self, learned: Learned, outcome: Outcome, rows: Rows, samples: int) -> Record:
        subject = learned.subject
        notes = (*sentinel_notes(subject, np.concatenate(learned.halves)), *outcome.notes)
        outcome = replace(outcome, notes=notes, coarse_counts=learned.coarse_counts)
        provenance = Provenance(Method.ADAPTIVE, Target.SOURCE, samples)
        return present(replace(subject, rows=rows), self._settings, outcome, provenance, Diagnostics())
