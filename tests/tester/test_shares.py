"""The union bounds, added up by brute force."""

import numpy as np
import pytest

from spark_histtest._arguments import Task
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.units import Units
from spark_histtest._settings import check_settings
from spark_histtest._stats.sampling.sample import StreamSample
from spark_histtest._stats.steps import Axis, refine
from spark_histtest._table.counts import Rows
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.schedule import Candidate, Supply, rounds
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.subject import Subject
from spark_histtest.generators import planted_histogram

ONE = 1 + 1e-12


def test_each_set_of_shares_adds_up_to_at_most_one():
    lower_bounds = shares.CDF + shares.ALL_COUNTS + shares.WITNESSES
    post_hoc = lower_bounds + shares.SCREENING + shares.REFIT + shares.CERTIFIED + shares.SHARE_OF_ROWS
    assert shares.ALL_ROUNDS + post_hoc <= ONE
    assert shares.SHARE_OF_ROWS + shares.VALUED_SHARE + shares.FILE_MARGIN + shares.SAMPLED_ROWS <= ONE
    reject_of_files = 2 * shares.SHAPES_OF_FILES + 6 * shares.ONE_SHARE_OF_FILES
    assert shares.SHARE_OF_ROWS + shares.VALUED_SHARE + reject_of_files <= ONE
    assert shares.UPPER_BOUND + shares.BETS + shares.LOWER_BOUND <= ONE
    assert shares.TUNED_BOUND + shares.PLAIN_BOUND <= ONE
    assert shares.ALL_LEVELS + shares.FINEST_LEVEL + shares.LEARNED_STEPS <= ONE
    assert max(sum(shares.of_k(k, most) for k in range(1, most + 1)) for most in (1, 2, 3, 100, 2000)) <= ONE


@pytest.mark.parametrize("pieces", [1, 6])
def test_all_the_rounds_of_a_run_spend_at_most_delta(pieces):
    source, rng = planted_histogram(10**4, pieces, seed=1), np.random.default_rng(0)
    sample = StreamSample(Axis(10**4), lambda size: source(size, rng).astype(np.uint64), 400_000, rng)
    every = rounds(sample, 1, 0.1, 0.05, Supply(), lambda model: Candidate(model.fit(1), 1, refine()), 1)
    spent = [current.folds._alpha for current in every]
    assert len(spent) > 5
    assert sum(spent) == pytest.approx(0.05)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_all_the_scans_of_a_table_spend_at_most_delta(method):
    subject = Subject("v", None, Domain(Units(), 0, 9), Rows(10**12))
    settings = check_settings(Task.TEST, 1, method=method, max_samples=4 * 10**9)
    jobs = [Job.plan(subject, settings, 0, 0, jobs=20_000, on_spark=True)]
    while jobs[-1].extensible:
        jobs.append(jobs[-1].larger(10, 1))
    assert 2 < len(jobs) <= 10
    assert sum(job.delta for job in jobs) == pytest.approx(settings.delta)
