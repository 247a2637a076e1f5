"""Divide-And-Learn-And-Sieve: one run of the paper's tester, which errs with probability at most 1/3."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._results.model import ACCEPT, REJECT
from spark_histtest._stats.arrays import Floats
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.steps import Steps, locate, refine
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import Suspect
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.divide import approx_sub_divide
from spark_histtest._tester.paper.identity import tolerant_identity_test
from spark_histtest._tester.paper.mixing import Routine, UniformMixture, unmix
from spark_histtest._tester.paper.sieve import learn_and_sieve


def most_rounds(epsilon: float) -> int:
    return math.ceil(3 * math.log(2 / epsilon))


def divide_and_learn_and_sieve(
    mixture: UniformMixture, k: int, epsilon: float, constants: Constants
) -> Routine[Outcome]:
    axis, rounds = mixture.axis, most_rounds(epsilon)
    epsilon /= 2  # mixing halves every distance
    measure, bad, mass = Steps.uniform(axis), np.ones(1, dtype=bool), 1.0

    def verdict(word: str, why: str, suspects: Floats) -> Outcome:
        fit = unmix(NearestHistograms(measure.normalised(), k).fit(k))
        if word == ACCEPT:
            return Outcome(word, k, fit, upper=2 * epsilon)
        firsts, lasts = measure.starts.tolist(), axis.ends(measure.starts).tolist()
        worst = [i for i in np.argsort(-suspects, kind="stable")[:5] if suspects[i] > 0]
        findings = (Suspect(firsts[i], lasts[i], lasts[i] - firsts[i] + 1, suspects[i], 0.0, 0) for i in worst)
        return Outcome(word, k, fit, why=why, fault=Fault(tuple(findings)))

    for _ in range(rounds):
        starts = yield from approx_sub_divide(mixture, measure.starts, bad, mass, constants.intervals * k, constants)
        starts = refine(starts, axis.ragged)
        divided = bad[locate(measure.starts, starts)]
        learned, flagged = yield from learn_and_sieve(mixture, starts, epsilon, constants)
        # Each interval keeps the estimate of the round in which it passed the sieve.
        measure, bad = Steps(axis, starts, np.where(divided, learned.mass, measure.on(starts))), flagged & divided
        if flagged.sum() > k:
            return verdict(
                REJECT,
                f"The sieve found {flagged.sum()} intervals that are not flat, more than k.",
                flagged * measure.mass,
            )
        draws = constants.mass_draws / epsilon
        mass = (yield from mixture.counts(starts, 1, draws))[0, bad].sum() / draws if bad.any() else 0.0
        if mass <= constants.bad_mass * epsilon:
            break
    else:
        return verdict(
            REJECT, "Dividing the intervals that are not flat did not shrink their mass.", bad * measure.mass
        )

    # The paper sets the measure to 0 on the bad intervals; leaving its estimate there changes the distance
    # by at most their mass, and lets the fit be reported.
    whole = measure.normalised()
    fit = NearestHistograms(whole, k).fit(k)
    if fit.distance(whole) > constants.fit * epsilon:
        return verdict(REJECT, "The learned shape is far from every k-histogram.", np.abs(fit.on(starts) - whole.mass))
    passed, parts = yield from tolerant_identity_test(mixture, measure, ~bad, epsilon, constants)
    if not passed:
        return verdict(REJECT, "Values collide more often than the learned shape allows.", parts)
    return verdict(ACCEPT, "", parts)
