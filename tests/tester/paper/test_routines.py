"""Each routine of the paper against its lemma, and the whole against planted truth."""

import statistics

import numpy as np
import pytest
from scipy import stats

from benchmarks.trials import Cell, run_cell
from spark_histtest import histogram_test, select_histogram
from spark_histtest._stats.steps import Axis, Steps, offsets
from spark_histtest._tester.paper.amplify import repetitions, run_together
from spark_histtest._tester.paper.constants import CALIBRATED
from spark_histtest._tester.paper.divide import approx_divide, approx_sub_divide
from spark_histtest._tester.paper.main import chi_square_estimate, tolerant_identity_test
from spark_histtest._tester.paper.mixing import UniformMixture, unmix
from spark_histtest._tester.paper.sieve import empirical_learning, interval_mass_estimate, learn_and_sieve
from spark_histtest.generators import planted_histogram
from tests.support.helpers import sampler_of, stream_of

N = 2000
AXIS, VALUES, TENTHS = Axis(N), offsets(range(N)), offsets(range(0, N, N // 10))
STEPS = np.repeat([4.0, 0.0, 1.0, 9.0], [333, 600, 867, 200])
STEPS /= STEPS.sum()


def mixed(p):
    return p / p.sum() / 2 + 1 / (2 * N)


def run(p, routine, seed=0):
    mixture = UniformMixture(stream_of(sampler_of(p), N, seed), np.random.default_rng(seed + 1000))
    return run_together(mixture.sample, [routine(mixture)])[0]


def test_uniform_mixing_draws_from_the_average_and_unmixing_undoes_it():
    counts = run(STEPS, lambda mixture: mixture.counts(TENTHS, 1, 10**6))[0]
    expected = Steps(AXIS, VALUES, mixed(STEPS)).on(TENTHS)
    assert stats.chisquare(counts, expected * counts.sum()).pvalue > 0.01
    assert unmix(Steps(AXIS, VALUES, mixed(STEPS))).mass == pytest.approx(STEPS)


def test_approx_divide_covers_the_domain_with_light_intervals_and_heavy_singletons():
    p, parts = np.ones(N), 20
    p[[500, 501, 1500]] = 300
    p /= p.sum()
    starts = approx_divide(Steps(AXIS, VALUES, p), 1 / parts, offsets([0]), np.array([True]))
    mass, lengths = np.add.reduceat(p, starts.astype(int)), AXIS.lengths(starts)
    assert starts[0] == 0
    assert {500, 501, 502, 1500, 1501} <= set(starts.tolist())
    assert mass[lengths > 1].max() <= 1.5 / parts
    assert len(starts) <= 2 * parts


def test_approx_divide_crosses_a_vast_flat_stretch_by_arithmetic():
    starts = approx_divide(Steps.uniform(Axis(2**64)), 1 / 30, offsets([0]), np.array([True]))
    assert 20 <= len(starts) <= 21


def test_approx_sub_divide_refines_only_the_chosen_intervals_into_light_ones():
    chosen, parts, p = np.isin(np.arange(10), [1, 9]), 16, Steps(AXIS, VALUES, mixed(STEPS))
    mass = p.on(TENTHS)[chosen].sum()
    starts = run(STEPS, lambda mixture: approx_sub_divide(mixture, TENTHS, chosen, mass, parts, CALIBRATED))
    inside = chosen[starts.astype(int) // 200]
    assert starts[~inside].tolist() == TENTHS[~chosen].tolist()
    assert p.on(starts)[inside].max() <= 3 * mass / parts
    assert inside.sum() <= 2 * parts


def test_interval_mass_estimate_is_close_on_every_interval_at_once():
    size, starts = 5000, offsets(range(0, N, 50))
    phi = run(STEPS, lambda mixture: interval_mass_estimate(mixture, starts, 15, size))
    first, stop = np.triu_indices(len(starts) + 1, 1)
    below = np.append(0, np.cumsum(mixed(STEPS)))[::50]
    true, estimate = below[stop] - below[first], phi(first, stop)
    assert np.all(np.abs(estimate - true) <= 1.5 * np.sqrt(true / size))
    assert np.all(estimate >= (stop - first) * 50 / (2 * N) - 1e-12)


def test_empirical_learning_has_chi_square_error_of_order_intervals_over_batch_size():
    learned = run(STEPS, lambda mixture: empirical_learning(mixture, TENTHS, 9, 4000))
    true = Steps(AXIS, VALUES, mixed(STEPS)).on(TENTHS)
    assert ((learned.mass - true) ** 2 / learned.mass).sum() <= len(TENTHS) / 4000


@pytest.mark.parametrize("seed", range(5))
def test_learn_and_sieve_flags_only_breakpoints_and_is_close_in_chi_square_elsewhere(seed):
    learned, bad = run(STEPS, lambda mixture: learn_and_sieve(mixture, TENTHS, 0.1, CALIBRATED), seed)
    terms = (mixed(STEPS) - learned.on(VALUES)) ** 2 / learned.on(VALUES)
    assert set(np.flatnonzero(bad)) <= {333 // 200, 933 // 200}
    assert terms[~np.repeat(bad, 200)].sum() <= 0.1**2 < terms.sum()


def test_the_identity_statistic_has_the_chi_square_distance_as_its_mean():
    p, q = STEPS * np.tile([0.5, 1.5], N // 2), Steps(AXIS, TENTHS, np.full(10, 0.1))
    found = [run(p, lambda mixture: chi_square_estimate(mixture, q, 20_000), seed).sum() for seed in range(40)]
    assert np.mean(found) == pytest.approx(N * ((mixed(p) - 1 / N) ** 2).sum(), abs=4 * stats.sem(found))


@pytest.mark.parametrize(("ripple", "good", "passes"), [(0.05, True, True), (0.4, True, False), (0.4, False, True)])
def test_the_identity_test_tolerates_a_ripple_and_ignores_bad_intervals(ripple, good, passes):
    p, q = np.tile([1 - ripple, 1 + ripple], N // 2), Steps(AXIS, TENTHS, np.full(10, 0.1))
    assert run(p, lambda mixture: tolerant_identity_test(mixture, q, np.full(10, good), 0.1, CALIBRATED))[0] == passes


@pytest.mark.parametrize("delta", [1 / 3, 0.05, 0.001])
def test_amplification_takes_the_fewest_runs_whose_majority_reaches_delta(delta):
    runs = repetitions(delta)
    assert stats.binom.sf(runs // 2, runs, 1 / 3) <= delta * (1 + 1e-9)
    assert runs == 1 or stats.binom.sf(runs // 2 - 1, runs - 2, 1 / 3) > delta


@pytest.mark.parametrize(
    "family",
    ["uniform", "uneven steps", "empty and single pieces", "pairs of values", "coarse blocks", "gaps", "many spikes"],
)
def test_divide_and_learn_and_sieve_is_right_in_two_runs_of_three(family):
    runs = run_cell(Cell(family, 10**5, 5, 0.25, 1 / 3, "paper"), 9)
    assert sum(run.wanted for run in runs) >= 6
    assert statistics.median(run.samples for run in runs) <= 300


def test_the_reported_histogram_is_unmixed():
    source = planted_histogram(10**4, 3, seed=4, empty=0.5)
    result = histogram_test(source, k=3, epsilon=0.25, delta=1 / 3, domain=source.domain, method="paper", seed=0)
    assert source.distance(result.histogram) < 0.05


def test_model_selection_returns_at_most_the_planted_k():
    result = select_histogram(sampler_of(STEPS), epsilon=0.25, delta=0.5, domain=(0, N - 1), method="paper", seed=0)
    assert result.verdict == "accept"
    assert 2 <= result.k <= 4
