"""Tables whose files are laid out to deceive a sample of them, and whose true distance is known.

No file is written: a file's rows are drawn from its own distribution when they are asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from spark_histtest._arguments import Task
from spark_histtest._engines.local.source import MemorySource
from spark_histtest._engines.local.table import LocalTable
from spark_histtest._results.model import Record
from spark_histtest._settings import check_settings
from spark_histtest._table.files import FILE, RowsOfFile
from spark_histtest._table.selection import Selection
from spark_histtest._tester.files.run import run_on_files

N, FILES, ROWS = 10_000, 20_000, 500_000
EPSILON = 0.1
JUST_OVER = 1.02 * EPSILON
NULL = -1
WHOLE_TABLE_ROWS = 300_000  # stand in for the table where it is read in full

Draw = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # one value for each of these files' numbers


@dataclass(frozen=True)
class Layout:
    """The `TableFiles` of a simulated table, which is a k-histogram or else over epsilon from every one."""

    rows_by_file: np.ndarray
    draw: Draw
    k: int
    is_far: bool
    seed: int = 0  # of the rows that stand in for the whole table
    can_be_sampled = True

    @property
    def count(self) -> int:
        return len(self.rows_by_file)

    def rows(self) -> np.ndarray:
        return self.rows_by_file

    def sample(self, column: str, wanted: Sequence[RowsOfFile], seed: int):
        files = np.repeat([rows.file for rows in wanted], [rows.stop - rows.start for rows in wanted])
        return self._table(files, np.random.default_rng([seed, len(files)]))

    def whole(self):
        rng = np.random.default_rng(self.seed)
        return self._table(rng.choice(self.count, WHOLE_TABLE_ROWS, p=self.rows_by_file / self.rows_by_file.sum()), rng)

    def _table(self, files: np.ndarray, rng: np.random.Generator):
        values = self.draw(files, rng)
        return nullcontext(LocalTable(MemorySource([("v", pa.array(values, mask=values == NULL)), (FILE, files)])))

    def run(self, seed: int, task: Task = Task.TEST, baselines=None, **options) -> Record:
        options = {"k": self.k, "epsilon": EPSILON, "seed": seed, "sample_files": True} | options
        settings = check_settings(task, options.pop("k"), **options)
        (result,) = run_on_files(replace(self, seed=seed), Selection(["v"], seed=seed), settings, baselines)
        return result


def flat(files: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(0, N, len(files))


def equal_files() -> np.ndarray:
    return np.full(FILES, ROWS)


def fault_in(rows: np.ndarray, faulty: np.ndarray, valued: np.ndarray | None = None) -> Layout:
    """The faulty files put rows on every 50th value, as many as make the table just over epsilon from flat.

    `valued` is each file's share of rows that are not null.
    """
    valued = np.ones(len(rows)) if valued is None else valued
    share = (rows * valued)[faulty].sum() / (rows * valued).sum()
    strength = JUST_OVER / (1 - 1 / 50) / share
    assert strength <= 1

    def draw(files: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        values = flat(files, rng)
        values = np.where(faulty[files] & (rng.random(len(files)) < strength), values // 50 * 50, values)
        return np.where(rng.random(len(files)) < valued[files], values, NULL)

    return Layout(rows, draw, k=1, is_far=True)


def _first(files: int) -> np.ndarray:
    return np.arange(FILES) < files


def steps(files: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A histogram of four pieces, with the masses 0.1 to 0.4."""
    return N // 4 * rng.choice(4, len(files), p=[0.1, 0.2, 0.3, 0.4]) + rng.integers(0, N // 4, len(files))


def _sorted(files: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    quantiles = (files + rng.random(len(files))) / FILES
    return np.interp(quantiles, [0, 0.1, 0.3, 0.6, 1], np.linspace(0, N, 5)).astype(np.int64)


def _bucketed(buckets: int) -> Draw:
    """Each file holds the values of one bucket, which a fixed permutation stands in a hash for."""
    hashed = np.random.default_rng(0).permutation(N)
    return lambda files, rng: hashed[files % buckets + buckets * rng.integers(0, N // buckets, len(files))]


def _by_day(files: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The column is the time, and each of 100 days has its own files."""
    return files * 100 // FILES * (N // 100) + rng.integers(0, N // 100, len(files))


def _own_masses(files: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each file has a third of its rows in one of four pieces, so the table is a histogram of those."""
    own_piece = N // 4 * (files % 4) + rng.integers(0, N // 4, len(files))
    return np.where(rng.random(len(files)) < 1 / 3, own_piece, steps(files, rng))


LAYOUTS = {
    "the fault is in every file": fault_in(equal_files(), _first(FILES)),
    "all of it is in 10.5% of the files": fault_in(equal_files(), _first(2100)),
    "in 5 huge files": fault_in(np.where(_first(5), 473 * ROWS, ROWS), _first(5)),
    "in 200 files of few bytes and many rows": fault_in(np.where(_first(200), 12 * ROWS, ROWS), _first(200)),
    "in files without nulls, among others with 30%": fault_in(
        equal_files(), _first(1550), np.where(_first(1550), 1, 0.7)
    ),
    "in files without nulls, among others with 90%": fault_in(
        equal_files(), _first(240), np.where(_first(240), 1, 0.1)
    ),
    "in files of 30 rows, among others of 3,000": fault_in(
        np.append(np.full(236_000, 30), np.full(FILES, 3000)), np.arange(236_000 + FILES) < 236_000
    ),
    "a histogram in every file": Layout(equal_files(), steps, k=4, is_far=False),
    "each file has masses of its own": Layout(equal_files(), _own_masses, k=4, is_far=False),
    "sorted": Layout(equal_files(), _sorted, k=4, is_far=False),
    "bucketed by hash, 8 ways": Layout(equal_files(), _bucketed(8), k=1, is_far=False),
    "bucketed by hash, 200 ways": Layout(equal_files(), _bucketed(200), k=1, is_far=False),
    "partitioned by time": Layout(equal_files(), _by_day, k=1, is_far=False),
}
