"""Rules of thumb in `drift`, each on an input whose answer is worse without it.

No error bound rests on these rules: they keep a plain answer from being lost. test_small_tables.py has more.
"""

import numpy as np
import pyarrow as pa
import pytest

from spark_histtest import drift, profile


def table(values):
    return pa.table({"v": values})


def moved(new, baseline):
    (result,) = drift(table(new), baseline=baseline, seed=0)
    return result


def stuck_for_a_while(rng):
    new = rng.random(20_000)
    new[5000:11_000] = 0.5
    return new, rng.random(20_000)


def four_parts(rng):
    return (np.repeat([1, 0, 2, 1], rows) for rows in ([20, 100, 40, 20], [60, 20, 40, 60]))


def few_values_with_other_shares(rng):
    return (rng.choice(1.1 * np.arange(30), 3000, p=rng.dirichlet(np.ones(30))) for _ in range(2))


def codes_with_other_shares(rng):
    old = rng.gamma(2, size=2000)
    new = old * rng.gamma(2, size=2000)
    return (rng.choice(2000, 30_000, p=weights / weights.sum()) for weights in (new, old))


def moved_peak(rng):
    def with_peak(at):
        return rng.permutation(np.append(rng.integers(0, 600, 2000), rng.normal(at, 3, 500).astype(int)))

    return with_peak(200), with_peak(209)


@pytest.mark.parametrize(
    "change", [stuck_for_a_while, four_parts, few_values_with_other_shares, codes_with_other_shares, moved_peak]
)
def test_a_change_that_repeats_values_is_not_taken_for_bursts(change):
    for seed in range(4):
        new, old = change(np.random.default_rng(seed))
        result = moved(new, table(old))
        assert result.verdict == "reject"
        assert result.distance.lower > 0.1


def test_a_replaced_list_of_prices_can_be_rejected():
    rng = np.random.default_rng(0)

    def sales():
        return rng.choice((100 * rng.random(300)).round(2), 30_000)

    assert any(moved(sales(), table(sales())).verdict == "reject" for _ in range(10))


def test_a_rare_flag_in_bursts_is_seldom_rejected():
    rng = np.random.default_rng(0)

    def flags():
        return (rng.random(100) < 0.1).repeat(rng.geometric(1 / 12, 100))

    assert sum(moved(flags(), table(flags())).verdict == "reject" for _ in range(200)) <= 10


def test_a_stored_profile_bounds_an_unchanged_column_well_within_epsilon():
    rng = np.random.default_rng(0)
    baseline = profile(table(rng.normal(size=200_000)), seed=0)
    assert moved(rng.normal(size=200_000), baseline).distance.upper < 0.05


def test_a_tiny_profile_in_the_pool_does_not_hold_back_an_accept():
    rng = np.random.default_rng(0)

    def labels(rows):
        return np.char.add("k", (rng.integers(0, 3000, rows) * (rng.random(rows) < 0.7)).astype(str))

    baseline = [profile(table(labels(rows)), seed=0) for rows in (25_000, 10)]
    assert moved(labels(25_000), baseline).verdict == "accept"
