"""The entry points of `method="paper"`: amplification by majority vote, and model selection.

One run of the paper's tester errs with probability up to 1/3. The majority of enough runs errs with probability at most
`delta`. Model selection uses that to find the smallest k that fits, as in the paper's Theorem 8.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Tried
from spark_histtest._stats.fitting.nearest import smallest_accepted
from spark_histtest._stats.sampling.sample import OutOfDraws, Sample
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.paper.constants import CALIBRATED, Constants
from spark_histtest._tester.paper.main import divide_and_learn_and_sieve
from spark_histtest._tester.paper.mixing import Returned, Routine, UniformMixture

_RUNS_TOGETHER = 16  # runs that share their Spark jobs
_ROUNDING = 1e-9  # relative: a delta of 1/3 must need one run, whatever the floating-point error


def repetitions(delta: float) -> int:
    """The fewest runs whose majority errs with probability at most `delta`, if each errs with probability 1/3."""
    runs = 1
    while _error_of_majority(runs) > delta * (1 + _ROUNDING):
        runs += 2
    return runs


def _error_of_majority(runs: int) -> float:
    """The probability that Binomial(runs, 1/3) is more than half of the runs."""
    ways = sum(math.comb(runs, wrong) * 2 ** (runs - wrong) for wrong in range(runs // 2 + 1, runs + 1))
    return ways / 3**runs


def expected_draws(n: int, k: int, epsilon: float, delta: float, constants: Constants = CALIBRATED) -> float:
    """A forecast of the draws that `amplify` takes from a column that is a k-histogram, if all its runs agree."""
    epsilon = epsilon / 2  # after mixing
    B = constants.intervals * k
    one_run = constants.identity_draws(n, epsilon)
    bad_mass = 1.0
    K = 0
    while bad_mass > constants.bad_mass * epsilon:
        # Approx-Divide gives each new interval about 3 / 2B of the bad mass, and k - 1 of them hold a breakpoint.
        K = min(K + B * 2 // 3 + 1, n)
        one_run += constants.divide_draws(B, bad_mass) + constants.mass_draws / epsilon
        # The sieve takes T batches for p_hat, T for phi, and the size of two to find spikes.
        one_run += (2 * constants.batch_count(n) + 2) * constants.batch_draws(n, K, epsilon)
        bad_mass *= 1.5 * (k - 1) / B
    majority = repetitions(delta) // 2 + 1
    return one_run / 2 * majority  # half of the mixture's draws are the column's


def run_together(sample: Sample, routines: Sequence[Routine[Returned]]) -> list[Returned]:
    """Run routines to their ends, and return their results.

    They advance in step, so that the questions of them all are answered by one pass over the sample at each step.
    """
    results: dict[int, Returned] = {}
    answers_for: dict[int, Any] = dict.fromkeys(range(len(routines)))  # sending None starts a generator
    while answers_for:
        questions_of = {}
        for i, answers in answers_for.items():
            try:
                questions_of[i] = routines[i].send(answers)
            except StopIteration as stop:
                results[i] = stop.value
        all_questions = [question for questions in questions_of.values() for question in questions]
        all_answers = iter(sample.ask_all(all_questions) if all_questions else [])
        answers_for = {i: [next(all_answers) for _ in questions] for i, questions in questions_of.items()}
    return [results[i] for i in range(len(routines))]


def amplify(
    sample: Sample, k: int, epsilon: float, delta: float, rng: np.random.Generator, constants: Constants = CALIBRATED
) -> Outcome:
    """The majority verdict of independent runs of Algorithm 4, or an inconclusive one if the draws run out.

    It stops as soon as one verdict has a majority of `repetitions(delta)`.
    """
    majority = repetitions(delta) // 2 + 1
    # Every run needs at least one batch of the sieve. Without room for those, draw nothing.
    if sample.capacity - sample.spent < majority * constants.batch_draws(sample.axis.size, k, epsilon):
        return Outcome(INCONCLUSIVE, k, Steps.uniform(sample.axis), settled=False)
    mixture = UniformMixture(sample, rng)
    votes: dict[str, list[Outcome]] = {ACCEPT: [], REJECT: []}
    try:
        while votes_needed := majority - max(map(len, votes.values())):
            count = min(votes_needed, _RUNS_TOGETHER)
            runs = [divide_and_learn_and_sieve(mixture, k, epsilon, constants) for _ in range(count)]
            for outcome in run_together(sample, runs):
                votes[outcome.verdict].append(outcome)
    except OutOfDraws:
        finished = votes[ACCEPT] + votes[REJECT]
        return Outcome(INCONCLUSIVE, k, finished[0].fit if finished else Steps.uniform(sample.axis), settled=False)
    # Of the winning runs, report the one whose histogram is nearest to the others'.
    winners = max(votes.values(), key=len)
    return min(winners, key=lambda run: np.median([run.fit.distance(other.fit) for other in winners]))


def paper_select(sample: Sample, most: int, epsilon: float, delta: float, rng: np.random.Generator) -> Outcome:
    """Model selection (Theorem 8): the outcome of the smallest accepted k up to `most`, or else that of `most`.

    Each k is tested on fresh draws. Departures: the j-th k that is tried gets delta / (j (j + 1)), where the paper
    has delta / 2j^2; both add up to at most delta. And the last doubling is bisected, where the paper tries each k.
    """
    outcomes: dict[int, Outcome] = {}

    def accepts(k: int) -> bool:
        j = len(outcomes) + 1
        outcomes[k] = amplify(sample, k, epsilon, delta / (j * (j + 1)), rng)
        if outcomes[k].verdict == INCONCLUSIVE:
            raise OutOfDraws
        return outcomes[k].verdict == ACCEPT

    try:
        best = outcomes[smallest_accepted(accepts, most) or most]
    except OutOfDraws:
        accepted = [k for k, outcome in outcomes.items() if outcome.verdict == ACCEPT]
        best = replace(outcomes[min(accepted) if accepted else max(outcomes)], settled=False)
        if accepted:
            best = best.noting("The draws ran out before every smaller k was decided: fewer pieces may do.")
        else:
            best = replace(best, k=most)
    tried = tuple(Tried(k, outcome.verdict, outcome.lower, outcome.upper) for k, outcome in sorted(outcomes.items()))
    return replace(best, tried=tried)
