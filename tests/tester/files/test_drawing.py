"""The drawing of files and its margin, against closed forms and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spark_histtest._table.files import NeedsWholeTable
from spark_histtest._tester.files.drawing import DrawnFiles, FileMargin, draws_for, expected_share_read


def drawn(rows, draws, rng, used=None):
    used = np.zeros_like(rows) if used is None else used
    return DrawnFiles.of(rows, draws, used, rows - used, 0.1, rng)


def test_files_are_drawn_in_proportion_to_their_rows(rng):
    rows = np.array([0, 1, 3, 0, 96, 900, 0])
    files = drawn(rows, 100_000, rng)
    assert files.numbers.tolist() == [1, 2, 4, 5]
    assert stats.chisquare(files.times, 100 * rows[files.numbers]).pvalue > 0.001


def test_the_share_that_is_read_is_as_forecast(rng):
    rows = rng.lognormal(8, 2, 3000).astype(int)
    read = [rows[drawn(rows, 500, rng).numbers].sum() / rows.sum() for _ in range(200)]
    assert np.mean(read) == pytest.approx(expected_share_read(rows, 500), abs=0.01)


def test_each_draw_gives_a_poisson_number_of_rows_whatever_its_files_size(rng):
    files = drawn(np.repeat([10**5, 10**7], [100_000, 1000]), 4000, rng)
    counts = np.array([rows.stop - rows.start for rows in files.take(200_000, rng).by_file])
    standardised = (counts - 50 * files.times) / np.sqrt(50 * files.times)
    assert (standardised.mean(), standardised.var()) == pytest.approx((0, 1), abs=0.1)


@given(st.lists(st.integers(0, 5000), min_size=1, max_size=300), st.integers(1, 10**6), st.integers(0, 99))
def test_only_free_rows_are_taken_and_few_draws_are_lost(sizes, wanted_rows, seed):
    rng, rows = np.random.default_rng(seed), np.array([*sizes, 1000])
    used = rng.integers(0, rows // 2 + 1)
    try:
        wanted = drawn(rows, 400, rng, used).take(wanted_rows, rng)
    except NeedsWholeTable:
        return
    assert all(used[file] == start < stop <= rows[file] for file, start, stop, _ in wanted.by_file)
    assert all(taken.is_shared == bool(used[taken.file]) for taken in wanted.by_file)
    assert wanted.lost <= 2


def test_the_margin_is_hoeffdings():
    assert draws_for(0.04, math.log(50)) == 1223
    assert FileMargin(1223, 0, 1.0).on(1, math.log(50)) == pytest.approx(0.04, abs=1e-4)
    assert FileMargin(1223, 0, 0.5).on(1, math.log(50)) == pytest.approx(0.08, abs=1e-4)
    assert FileMargin(1223, 23, 1.0).on(1, math.log(50)) == pytest.approx((0.04 * 1223 + 23) / 1200, abs=1e-4)
    assert FileMargin(1223, 0, 0.0).on(1, 1.0) == 1


@pytest.mark.parametrize("cells", [2, 12])
@pytest.mark.parametrize("valued", [(1.0, 1.0), (0.05, 1.0)])
def test_the_margin_covers_files_that_each_lie_in_one_cell(cells, valued, rng):
    """The worst layout. Files of the first cell have the first share of rows with a value."""
    valued_by_cell, alpha, draws = np.array([valued[0], *[valued[1]] * (cells - 1)]), 0.1, 300
    in_table = valued_by_cell / valued_by_cell.sum()
    values = rng.multinomial(draws, np.full(cells, 1 / cells), 4000) * valued_by_cell
    errors = values / values.sum(axis=1, keepdims=True) - in_table

    def margins(on_cells):
        return np.array([FileMargin(draws, 0, v).on(on_cells, -math.log(alpha)) for v in values.sum(axis=1) / draws])

    assert np.mean(errors[:, 0] > margins(1)) <= alpha
    assert np.mean(np.abs(errors).sum(axis=1) / 2 > margins(cells)) <= alpha
