"""The first line of a result names what accounts for the distance, and an accept names what it has proved."""

import numpy as np
import pytest

from spark_histtest import histogram_test, select_histogram

rng = np.random.default_rng(0)


def misplaced(finding):
    return abs(finding["observed"] - finding["expected"])


@pytest.mark.parametrize(("rows", "share"), [(20_000, 0.58), (2_000_000, 0.504)])
def test_an_uneven_split_is_accepted_named_and_sized(rows, share):
    result = histogram_test((np.arange(rows) * 0.618034 % 1 < share).astype(int), k=1, target="table", seed=1)
    assert (result.verdict, "But it is not flat: the value" in result.reason) == ("accept", True)
    assert (share - 0.5) / 3 < result.distance.lower <= share - 0.5 + 1e-4


@pytest.mark.parametrize("is_sampler", [False, True])
def test_dead_buckets_are_one_finding(is_sampler):
    alive = np.setdiff1d(np.arange(100), [3, 17, 42, 77, 90])
    data = (lambda size, rng: rng.choice(alive, size)) if is_sampler else rng.choice(alive, 300_000)
    result = histogram_test(data, k=1, domain=(0, 99), seed=1)
    assert result.verdict == "accept"
    assert ("it is not flat" if is_sampler else "the values 3, 17, 42, 77 and 90 hold 0%") in result.reason
    assert 0.01 < result.distance.lower <= 0.05


def test_a_sound_column_is_accepted_without_a_word():
    results = [
        histogram_test(np.random.default_rng(seed).integers(0, 100, 150_000), k=1, seed=seed) for seed in range(20)
    ]
    assert [(result.evidence, result.distance.lower) for result in results] == [((), 0)] * 20


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (rng.integers(0, 2**15, 300_000) / 2**15, "only 32,768 evenly spaced values"),
        (rng.integers(0, 32_768, 300_000) / 32_767, "only 32,768 evenly spaced values"),
        (np.tile(rng.random(50_000), 2), "100,000 rows have only 50,000 different values"),
        (rng.random(300_000), None),
        (rng.random(300_000, np.float32), None),
    ],
    ids=["15 bits", "C's rand", "written twice", "doubles", "floats"],
)
def test_fractions_that_have_few_values_are_named(values, said):
    reason = histogram_test(values, k=1, epsilon=0.2, seed=1).reason
    assert said in reason if said else "not continuous" not in reason


def busy_days():
    days = rng.integers(0, 400, 30_000)
    return np.where(rng.random(30_000) < 0.3, rng.choice([50, 146], 30_000), days)


FAULTS = {
    "two busy days": busy_days(),
    "wide gaps": rng.integers(0, 40, 10**5) * 5000 + rng.integers(0, 1000, 10**5),
    "a faint comb on many spikes": rng.choice(
        np.r_[rng.integers(0, 10**5, 900), 8 * rng.integers(0, 12_500, 30)], 10**5
    ),
    "many holes": rng.choice(np.flatnonzero(rng.random(150).repeat(40) < 0.4), 10**5),
    "keys with gaps": np.flatnonzero(rng.random(400_000) < np.where(np.arange(400_000) % 8, 0.2, 0.23)),
}


@pytest.mark.parametrize("k", [1, 10])
@pytest.mark.parametrize("name", FAULTS)
def test_the_first_finding_accounts_for_the_lower_bound(name, k):
    result = histogram_test(FAULTS[name], k=k, seed=1)
    if result.verdict == "reject":
        assert misplaced(result.evidence[0]) >= 0.6 * result.distance.lower > 0, result.reason
    else:
        assert (name, k) == ("two busy days", 10)


def test_two_busy_days_are_no_period():
    assert "period" not in [
        finding["kind"] for finding in histogram_test(FAULTS["two busy days"], k=1, seed=1).evidence
    ]


def test_a_sampler_of_64_bits_stops_early_with_what_can_be_proved():
    result = histogram_test(
        lambda size, rng: rng.integers(0, 2**64, size, np.uint64), k=1, domain=(0, 2**64 - 1), seed=1
    )
    assert (result.verdict, result.samples < 2_100_000, result.certified["k"]) == ("inconclusive", True, 1)


@pytest.mark.parametrize(("shards", "hot_rows"), [(8, 20_000), (10, 20_000), (16, 20_000), (16, 3_000)])
def test_one_hot_shard_is_named_and_is_no_period(shards, hot_rows):
    for hot in range(shards):
        values = np.random.default_rng(0).integers(0, shards, 60_000)
        values[:hot_rows] = hot
        first = histogram_test(values, k=1, seed=1).evidence[0]
        assert (first["kind"], first["low"], first["high"]) == ("mass", str(hot), str(hot))


@pytest.mark.parametrize("options", [{"method": "exact"}, {"target": "table"}])
def test_the_accept_of_a_small_table_names_no_shape_in_its_counting_noise(options):
    for seed in range(8):
        result = histogram_test(np.random.default_rng(seed).integers(0, 100, 5000), k=1, seed=1, **options)
        assert result.verdict != "accept" or not result.evidence


def test_the_exact_accept_still_names_an_uneven_split():
    result = histogram_test(np.repeat([0, 1], [58_000, 42_000]), k=1, method="exact", seed=1)
    assert result.verdict == "accept"
    assert "But it is not flat" in result.reason


@pytest.mark.parametrize("draw", [lambda rng: rng.lognormal(0, 7, 200_000), lambda rng: rng.random(200_000) ** 20])
def test_continuous_values_of_many_sizes_are_not_said_to_repeat(draw):
    assert "not continuous" not in select_histogram(draw(np.random.default_rng(0)), seed=1).reason


def test_a_column_of_one_value_has_its_quantiles():
    assert select_histogram(np.full(1000, 7), seed=1).equi_depth.quantile(0.99) == 7
