import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spark_histtest._stats.sampling.dispersion import Dispersion
from spark_histtest._stats.sampling.halves import Clumping, Halves
from spark_histtest._stats.sampling.pool import LocalBlocks, Pool, PoolSample, deal
from spark_histtest._stats.sampling.queries import ChiSquareTerms, CutPoints, IntervalCounts
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis, offsets
from spark_histtest._tester.exact.counts import CountClasses, Runs
from tests.support.helpers import blocks_of, plain, pool_of


@st.composite
def tables(draw):
    """Values crowded at both ends of a domain of up to 2^64, and two partitions of it."""
    n = draw(st.sampled_from([2, 37, 1000, 2**53 + 11, 2**64]))
    value = st.one_of(st.integers(0, min(n - 1, 40)), st.integers(max(n - 40, 0), n - 1), st.integers(0, n - 1))
    partition = st.sets(value, max_size=6).map(lambda cuts: sorted(cuts | {0}))
    return n, draw(st.lists(value, min_size=1, max_size=80)), draw(partition), draw(partition)


@given(tables())
def test_every_kernel_gives_the_same_answer_however_the_values_are_divided(table):
    n, values, cells, ranges = table
    axis, cells = Axis(n), offsets(cells)
    queries = [
        IntervalCounts(cells),
        ChiSquareTerms(cells),
        CutPoints(axis, 1.0),
        CutPoints(axis, 0.3),
        Halves(axis),
        Clumping(1, cells, 9),
        Runs(axis, 500),
        CountClasses(cells),
    ]
    whole, divided = (pool_of(values, n, starts).count(*queries) for starts in ([0], ranges))
    assert list(map(plain, divided)) == list(map(plain, whole))


@given(tables())
def test_counts_and_chi_square_terms_match_plain_counting(table):
    n, values, cells, ranges = table
    counts, terms = pool_of(values, n, ranges).count(IntervalCounts(offsets(cells)), ChiSquareTerms(offsets(cells)))
    inside = [Counter(v for v in values if low <= v < stop) for low, stop in zip(cells, [*cells[1:], n], strict=True)]
    assert counts.tolist() == [each.total() for each in inside]
    assert terms.sum(terms.count**2).tolist() == [sum(c**2 for c in each.values()) for each in inside]


@given(tables())
def test_halves_count_the_pairs_that_each_window_splits(table):
    n, values, _, ranges = table
    (splits,) = pool_of(values, n, ranges).count(Halves(Axis(n)))
    for level in range((n - 1).bit_length()):
        expected = sum(a >> level + 1 == b >> level + 1 and a >> level < b >> level for a in values for b in values)
        assert (splits.left * splits.right * splits.times)[splits.level == level].sum() == expected


@pytest.mark.parametrize(("mean", "rate"), [(60, 0.5), (900, 1.0)])
def test_batches_with_replacement_are_independent_poisson_samples_of_the_table(mean, rate):
    rows, rng, seen = np.repeat([0, 1, 2, 3], [40, 60, 100, 200]), np.random.default_rng(0), []
    for seed in range(1500):
        pool = pool_of(rows[rng.random(len(rows)) < rate], 4, [0, 1], len(rows), rate, seed)
        sample = PoolSample(pool, True, 10**6, rng)
        batches = [sample.draw(mean), sample.draw(mean)]
        seen.append(np.concatenate([sample.ask(IntervalCounts(offsets(range(4))), (batch,)) for batch in batches]))
    expected = np.tile(mean * np.bincount(rows) / len(rows), 2)
    scores = (np.array(seen) - expected) / np.sqrt(expected)
    assert np.abs(scores.mean(axis=0)).max() < 0.1
    assert np.abs(np.cov(scores.T) - np.eye(8)).max() < 0.13


def test_batches_without_replacement_use_no_row_twice():
    sample = PoolSample(pool_of(np.arange(5000), 5000, [0, 100, 3000]), False, 10**6, np.random.default_rng(0))
    terms = sample.ask(ChiSquareTerms(offsets([0])), tuple(sample.draw(1100) for _ in range(4)))
    assert terms.count.tolist() == [1]
    assert terms.total == sample.used > 4000


def test_dealing_is_hypergeometric_at_any_size():
    rng = np.random.default_rng(0)
    taken = np.bincount([deal(np.array([7, 13]), 8, rng)[0] for _ in range(4000)], minlength=8)
    assert np.abs(taken / 4000 - stats.hypergeom.pmf(range(8), 20, 7, 8)).max() < 0.025
    assert deal(np.array([3 * 10**9, 10**9]), 2 * 10**9, rng).sum() == 2 * 10**9


@pytest.mark.parametrize("n", [50, 10**4, 10**7])
def test_independent_rows_are_not_taken_for_keys(n):
    draws = (np.random.default_rng(seed).integers(0, n, 20_000) for seed in range(60))
    assert not any(pool_of(values, n).too_even for values in draws)


@pytest.mark.parametrize(
    "values", [np.arange(20_000), 2 * np.arange(20_000), np.arange(20_000) % 365, np.r_[np.arange(20_000), [0] * 5000]]
)
def test_keys_and_calendars_repeat_too_seldom_for_a_source(values):
    assert pool_of(values, values.max() + 1).too_even


@given(tables())
def test_the_pairs_in_each_window_are_those_that_plain_counting_finds(table):
    n, values, _, _ = table
    found = Dispersion(Axis(n)).local(Tally.of(offsets(values)))
    for (seen, least, _), bits in zip(found[:2, 0], (3, 6)[: 1 + (n > 8)], strict=False):
        windows = Counter(value >> bits for value in values)
        means = {at: math.comb(draws, 2) / min(2**bits, n - (at << bits)) for at, draws in windows.items()}
        ties = Counter()
        for value, count in Counter(values).items():
            ties[value >> bits] += math.comb(count, 2)
        assert least == pytest.approx(sum(means.values()))
        assert seen == pytest.approx(sum(min(ties[at], mean + 6 * mean**0.5 + 10) for at, mean in means.items()))


class Elsewhere:
    """Blocks that count how often they are asked."""

    def __init__(self, blocks):
        self.blocks, self.asked = LocalBlocks(blocks), 0

    def aggregate(self, local, merge):
        self.asked += 1
        return self.blocks.aggregate(local, merge)


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_small_batches_are_answered_from_the_preview_as_the_blocks_would(replace, seed):
    values = np.r_[np.random.default_rng(seed).integers(0, 10**4, 300_000), [10**4] * 50_000, 20_000, 20_001]
    blocks, axis = blocks_of(values, (0, 7000, 10**4, 10**4 + 1), seed), Axis(30_000)
    far = Elsewhere(blocks)

    def answers(where):
        sample = PoolSample(Pool(where, axis, len(values), 1.0, False), replace, 10**6, np.random.default_rng(seed))
        batches = [sample.draw(size) for size in (3, 5000, 200_000)]
        folds = [batches[:1], batches[1:2], batches[:2], batches]
        return [plain(sample.ask(CutPoints(axis, 1.0), tuple(fold))) for fold in folds], sample.used

    assert answers(far) == answers(LocalBlocks(blocks))
    assert far.asked < 5  # the survey, the largest fold, and perhaps one that took a row of the tiny block
