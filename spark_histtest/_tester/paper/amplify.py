"""From error 1/3 to `delta`, by the majority of independent runs; and model selection on top of that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Tried
from spark_histtest._stats.fitting.search import smallest_accepted
from spark_histtest._stats.sampling.sample import OutOfDraws, Sample
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.paper.constants import CALIBRATED, Constants
from spark_histtest._tester.paper.main import divide_and_learn_and_sieve
from spark_histtest._tester.paper.mixing import Routine, T, UniformMixture

_TOGETHER = 16  # runs that share their Spark jobs


def repetitions(delta: float) -> int:
    """The fewest runs whose majority errs with probability at most `delta`, if each errs with 1/3."""
    runs = 1
    while sum(
        math.comb(runs, wrong) * 2 ** (runs - wrong) for wrong in range(runs // 2 + 1, runs + 1)
    ) / 3**runs > delta * (1 + 1e-9):
        runs += 2
    return runs


def expected_draws(n: int, k: int, epsilon: float, delta: float, constants: Constants = CALIBRATED) -> float:
    """For a k-histogram whose runs agree. Half of the mixture's draws are the column's."""
    epsilon, parts = epsilon / 2, constants.intervals * k
    total, mass, intervals = constants.identity_draws(n, epsilon), 1.0, 0
    while mass > constants.bad_mass * epsilon:
        intervals = min(intervals + parts * 2 // 3 + 1, n)
        total += constants.divide * parts * math.log(parts + 1) / mass + constants.mass_draws / epsilon
        total += (2 * constants.batch_count(n) + 2) * constants.batch_draws(n, intervals, epsilon)
        mass *= 1.5 * (k - 1) / parts
    return total / 2 * (repetitions(delta) // 2 + 1)


def run_together(sample: Sample, routines: Sequence[Routine[T]]) -> list[T]:
    """Advance routines in step, so that each step of them all is one pass over the sample."""
    results: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(routines)))
    while answers:
        asked = {}
        for i, answer in answers.items():
            try:
                asked[i] = routines[i].send(answer)
            except StopIteration as stop:
                results[i] = stop.value
        questions = [question for some in asked.values() for question in some]
        replies = iter(sample.ask_all(questions) if questions else [])
        answers = {i: [next(replies) for _ in some] for i, some in asked.items()}
    return [results[i] for i in range(len(routines))]


def amplify(
    sample: Sample, k: int, epsilon: float, delta: float, rng: np.random.Generator, constants: Constants = CALIBRATED
) -> Outcome:
    """Stops as soon as the majority is certain."""
    majority, mixture = repetitions(delta) // 2 + 1, UniformMixture(sample, rng)
    votes: dict[str, list[Outcome]] = {ACCEPT: [], REJECT: []}
    try:
        # The first round is the least that every run needs; without room for it, draw nothing.
        if sample.capacity - sample.spent < majority * constants.batch_draws(sample.axis.size, k, epsilon):
            raise OutOfDraws
        while missing := majority - max(map(len, votes.values())):
            runs = [divide_and_learn_and_sieve(mixture, k, epsilon, constants) for _ in range(min(missing, _TOGETHER))]
            for outcome in run_together(sample, runs):
                votes[outcome.verdict].append(outcome)
    except OutOfDraws:
        fits = [outcome.fit for some in votes.values() for outcome in some] or [Steps.uniform(sample.axis)]
        return Outcome(INCONCLUSIVE, k, fits[0], settled=False)
    # Of the winning runs, report the one whose histogram is nearest to the others'.
    winners = max(votes.values(), key=len)
    return min(winners, key=lambda one: np.median([one.fit.distance(other.fit) for other in winners]))


def paper_select(sample: Sample, most: int, epsilon: float, delta: float, rng: np.random.Generator) -> Outcome:
    """The j-th value of k that is tried gets delta / (j (j + 1)), and fresh draws."""
    tried: dict[int, Outcome] = {}

    def accepts(k: int) -> bool:
        turn = len(tried) + 1
        tried[k] = amplify(sample, k, epsilon, delta / (turn * (turn + 1)), rng)
        if tried[k].verdict == INCONCLUSIVE:
            raise OutOfDraws
        return tried[k].verdict == ACCEPT

    try:
        best = tried[smallest_accepted(accepts, most) or most]
    except OutOfDraws:
        accepted = [k for k, outcome in tried.items() if outcome.verdict == ACCEPT]
        best = replace(tried[min(accepted) if accepted else max(tried)], settled=False)
        if accepted:
            best = best.noting("The draws ran out before every smaller k was decided: fewer pieces may do.")
    return replace(best, tried=tuple(Tried(k, one.verdict, one.lower, one.upper) for k, one in sorted(tried.items())))
