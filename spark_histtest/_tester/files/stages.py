"""Judges one column in two stages: it learns from a few files, and proves one verdict on others that are drawn afresh.

Where that settles nothing, `NeedsWholeTable` says why.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from spark_histtest._arguments import Outside, Task
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.domain_choice import read_bounds
from spark_histtest._results.model import ACCEPT, REJECT, FileCounts, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Counts
from spark_histtest._stats.sampling.thinning import seed_for
from spark_histtest._stats.steps import Steps
from spark_histtest._table.counts import count_values
from spark_histtest._table.files import FILE, NeedsWholeTable, TableFiles
from spark_histtest._table.selection import Selection
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.forecast import effective_size_of
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.files.drawing import DrawnFiles, FileMargin, RowsWanted, draws_for, expected_share_read
from spark_histtest._tester.files.learning import Learned
from spark_histtest._tester.files.presenting import present_sample
from spark_histtest._tester.files.proving import (
    SHAPE_DRAWS,
    Hypothesis,
    SampledRows,
    prove_fault,
    prove_upper_bound,
)
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.baselines import Baselines
from spark_histtest._tester.run.budget import draws_needed
from spark_histtest._tester.run.interface import CollectableColumns, CollectedRows, TestedColumn
from spark_histtest._tester.run.job import CHEAP_ROWS
from spark_histtest._tester.run.subject import OutsideRows

# Tuned with `python -m benchmarks.files`. They decide what is read, and no error bound rests on them.
_MARGIN = 0.4  # times epsilon: the margin for the files. The rows are tested at the rest.
_LEARNING_SHARE = 1 / 6  # the files that are learned from, as a share of those that are drawn afterwards
_LEARNING_ROWS = 1 << 19  # these come to the driver
_FEWEST_ROWS = 1000  # fewer are not worth learning from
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

    Making one runs the first stage, and `result` runs the second.
    """

    def __init__(
        self, files: TableFiles, rows: Counts, selection: Selection, settings: Settings, baselines: Baselines | None
    ) -> None:
        self._files, self._rows, self._selection, self._settings = files, rows, selection, settings
        self._rng = np.random.default_rng(seed_for("files", settings.seed))
        self._files_read: set[int] = set()
        self._rows_used = np.zeros_like(rows)  # by file: how many of its first rows were learned from
        # Values beyond the first files' ends always count, and those beyond a user's domain unless they say not.
        self._counts_outside = settings.domain is None or settings.outside == Outside.COUNT

        wanted = self._rows_to_learn_from()
        with self._read(wanted, by_file=True) as columns:
            collected = columns.collect()
        self._valued_share = self._share_with_values(columns.columns[0], collected, wanted.total)

        # What is learned must not depend on the second stage's files, so a trial draw forecasts their rows.
        growth = max(self._draw_again().most_rows / wanted.total, 1)
        on_rows = replace(settings, epsilon=(1 - _MARGIN) * settings.epsilon)
        self._learned = Learned.of(columns, collected, on_rows, baselines, growth, self._rng)
        self._learned.refuse_unsuitable(settings.epsilon)
        self._drawn = self._draw_again()

    def _rows_to_learn_from(self) -> RowsWanted:
        """At most half of a file's rows are taken, in case it is drawn again."""
        settings, rows = self._settings, self._rows
        first = DrawnFiles.of(rows, _learning_draws(settings), self._rows_used, rows // 2, settings.epsilon, self._rng)
        self._require(_FEWEST_ROWS, first)
        wanted = first.take(min(_LEARNING_ROWS, settings.max_samples), self._rng, for_learning=True)
        for taken in wanted.by_file:
            self._rows_used[taken.file] = taken.stop
        return wanted

    def _share_with_values(self, column: TestedColumn, collected: CollectedRows, sampled_rows: int) -> float:
        """Raises `NeedsWholeTable` if that share is so small that too many files would be needed."""
        bounds = None if self._counts_outside else read_bounds(column.type, self._settings.domain)
        share = count_values(collected.cells, column.type, bounds).rows([0])[0].inside / sampled_rows
        if not (share and is_worth_sampling(self._rows, self._settings, share)):
            raise NeedsWholeTable(f"only {share:.0%} of the first files' rows pass any filter and have a value to test")
        return share

    def _draw_again(self) -> DrawnFiles:
        draws, free_rows = _testing_draws(self._settings, self._valued_share), self._rows - self._rows_used
        return DrawnFiles.of(self._rows, draws, self._rows_used, free_rows, self._settings.epsilon, self._rng)

    def _require(self, rows: float, drawn: DrawnFiles) -> None:
        if rows > self._settings.max_samples:
            raise NeedsWholeTable(f"that would take about {rows:,.0f} rows, which is more than max_samples")
        if rows > drawn.most_rows:
            raise NeedsWholeTable(f"its files have too few rows each to give a sample of about {rows:,.0f}")

    def result(self) -> Record:
        """The accept or the reject."""
        learned, rows = self._learned, self._learned.subject.rows
        has_many_outside = (
            learned.subject.outside_rows == OutsideRows.COUNTED
            and rows.outside > learned.settings.epsilon * rows.inside
        )
        if not has_many_outside and learned.may_accept():
            return self._accept()
        expected_margin = FileMargin(self._drawn.draws, 0, self._valued_share)
        forecast = prove_fault(learned, *learned.halves, rows, expected_margin, self._settings)
        if forecast.verdict == REJECT and forecast.lower >= _WORTH_PROVING * self._settings.epsilon:
            return self._reject()
        raise NeedsWholeTable("the first files neither fit a histogram closely nor showed a large fault with a shape")

    def _accept(self) -> Record:
        learned = self._learned
        fit = learned.fit(learned.k)
        baseline = learned.subject.baseline or Baseline(Steps(learned.domain.axis, fit.starts, fit.mass))
        upper, sample = self._upper_bound(learned.domain, baseline, self._settings)
        return self._present(Outcome(ACCEPT, learned.k, fit, upper=upper, coarse_counts=learned.coarse_counts), sample)

    def _reject(self) -> Record:
        """For `select`, the reject comes with a coarser resolution that fits. The two then share delta."""
        learned, settings, certificate = self._learned, self._settings, None
        if settings.task == Task.SELECT:
            settings, certificate = replace(settings, delta=settings.delta / 2), learned.certificate()
            if certificate is None:
                raise NeedsWholeTable("the first files fit no histogram closely, at any resolution")
        outcome, sample = self._fault(settings)
        if certificate is not None:
            coarser = replace(learned.domain, step=certificate.width * learned.domain.step)
            block_starts = certificate.fit.starts // np.uint64(certificate.width)
            in_blocks = Baseline(Steps(coarser.axis, block_starts, certificate.fit.mass))
            upper, _ = self._upper_bound(coarser, in_blocks, settings)
            outcome = replace(outcome, certificate=certificate._replace(upper=upper))
        return self._present(outcome, sample)

    def _fault(self, settings: Settings) -> tuple[Outcome, SampledRows]:
        learned = self._learned
        wanted = self._drawn.take(min(2 * SHAPE_DRAWS / self._valued_share, settings.max_samples), self._rng)
        with self._read(wanted, like=learned) as columns:
            cells = columns.collect().cells
        (rows,) = count_values(cells, learned.column_type, learned.mapper.bounds).rows([0])
        testing = self._rng.permutation(np.sort(learned.mapper(cells.numeric)[0]))
        if not len(testing):
            raise NeedsWholeTable("too few of the sampled rows have a value")
        margin = wanted.margin(len(testing), shares.VALUED_SHARE * settings.delta)
        outcome = prove_fault(learned, learned.draws, testing, rows, margin, settings)
        if outcome.verdict != REJECT:
            raise NeedsWholeTable("a fault of the first files did not show clearly in the others")
        return outcome, SampledRows(rows, wanted.total, min(len(testing), SHAPE_DRAWS), margin)

    def _upper_bound(self, domain: Domain, baseline: Baseline, settings: Settings) -> tuple[float, SampledRows]:
        epsilon = self._learned.settings.epsilon
        on_rows = replace(settings, task=Task.COMPARE, epsilon=epsilon, delta=shares.SAMPLED_ROWS * settings.delta)
        need = draws_needed(on_rows, effective_size_of(baseline.histogram, epsilon), 1) / self._valued_share
        self._require(need, self._drawn)
        rows = max(_LEAST_SAMPLE * need, min(_AMPLE_SAMPLE * need, CHEAP_ROWS))
        wanted = self._drawn.take(min(rows, settings.max_samples), self._rng)
        with self._read(wanted, like=self._learned) as columns:
            return prove_upper_bound(columns, wanted, Hypothesis(domain, baseline, self._counts_outside), settings)

    @contextmanager
    def _read(
        self, wanted: RowsWanted, by_file: bool = False, like: Learned | None = None
    ) -> Iterator[CollectableColumns]:
        """The wanted rows of the column. If it is text, it must be read as it was in the learning."""
        self._files_read |= {rows.file for rows in wanted.by_file}
        selection = replace(self._selection, group_by=[FILE] if by_file else [])
        with self._files.sample(selection.columns[0], wanted.by_file, seed_for("rows", selection.seed)) as table:
            columns = table.tested_columns(selection)
            if like is not None and columns.columns[0].type != like.column_type:
                raise NeedsWholeTable("its text is spelt differently from file to file")
            yield columns

    def _present(self, outcome: Outcome, sample: SampledRows) -> Record:
        files = FileCounts(len(self._files_read), len(self._rows))
        return present_sample(self._learned, outcome, sample, files, int(self._rows.sum()), self._settings)
