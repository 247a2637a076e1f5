"""The adaptive tester's verdicts for `test` and `select`, from the first round that gives one.

A round accepts k if the upper bound on the distance from the fitted k-histogram is at most epsilon. It rejects k if an
accept looks out of reach, and the bets or the lower bound refute every k-histogram.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Tried
from spark_histtest._stats.fitting.nearest import smallest_accepted
from spark_histtest._stats.sampling.sample import Sample
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.bets import BetOutcome
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.schedule import Candidate, Round, Supply, rounds
from spark_histtest._tester.adaptive.stopping import accept_is_out_of_reach
from spark_histtest._tester.adaptive.upper_bound import UpperBound
from spark_histtest._tester.findings.explain import moved_mass
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.outcome import Outcome


def adaptive_test(sample: Sample, k: int, epsilon: float, delta: float, supply: Supply) -> Outcome:
    """The verdict of the first round that accepts or rejects k, or an inconclusive one if the draws run out."""

    def candidate_of(model: Model) -> Candidate:
        return Candidate(model.fit(k), pieces=k, extra_cuts=refine())

    verdicts = None
    for current in rounds(sample, k, epsilon, delta, supply, candidate_of, pilot_k=k):
        verdicts = _RoundVerdicts(current, most=None)
        if verdicts.accepts(k):
            return verdicts.outcome(k, ACCEPT)
        if verdicts.rejects(k):
            return verdicts.outcome(k, REJECT)
    return verdicts.outcome(k, INCONCLUSIVE) if verdicts else _without_a_round(sample, k)


def adaptive_select(sample: Sample, most: int, epsilon: float, delta: float, supply: Supply) -> Outcome:
    """The accept of the smallest k up to `most`; or, if there is none, the verdict on `most`.

    It stops once some k is accepted and k - 1 is rejected, so a true K-histogram gets k <= K.
    """
    best_accept = None
    for current in _rounds_of_select(sample, most, epsilon, delta, supply):
        verdicts = _RoundVerdicts(current, most)
        k = smallest_accepted(verdicts.accepts, most, enough=len(current.folds.model.learned))
        if k is not None:
            is_minimal = k == 1 or verdicts.rejects(k - 1)
            if best_accept is None or k <= best_accept.k or is_minimal:
                best_accept = replace(verdicts.outcome(k, ACCEPT), tried=verdicts.tried(), settled=is_minimal)
            if is_minimal:
                return best_accept
        elif best_accept is None:
            if verdicts.rejects(most):
                return replace(verdicts.outcome(most, REJECT), tried=verdicts.tried())
            if current.is_last:
                return replace(verdicts.outcome(most, INCONCLUSIVE), tried=verdicts.tried())
    if best_accept is None:
        return _without_a_round(sample, most)
    return best_accept.noting(f"The draws ran out before k = {best_accept.k - 1} was decided: fewer pieces may do.")


def select_at_once(sample: Sample, most: int, epsilon: float, delta: float) -> Outcome:
    """`select` in one round that uses all the draws.

    It skips the k that the learning fold rules out, and does not refute k - 1. So it may return a few pieces too many.
    """
    supply = Supply(learning_share=tuning.ONE_ROUND_LEARNING)
    current = next(_rounds_of_select(sample, most, epsilon, delta, supply), None)
    if current is None:
        return _without_a_round(sample, most)
    model = current.folds.model
    if current.planned_samples < tuning.HOPELESSLY_FEW:
        return Outcome(INCONCLUSIVE, most, model.fit(most), effective_size=current.effective_size, settled=False)
    verdicts = _RoundVerdicts(current, most)
    enough = min(len(model.learned), most)
    k = verdicts.small_accepted_k(enough)
    if k is not None:
        return verdicts.outcome(k, ACCEPT)
    verdicts.reuse_upper_bound(enough, for_k=most)
    return verdicts.outcome(most, REJECT if verdicts.rejects(most) else INCONCLUSIVE)


def _rounds_of_select(sample: Sample, most: int, epsilon: float, delta: float, supply: Supply) -> Iterator[Round]:
    """Rounds that are sized for as many pieces as the learning fold shows."""

    def candidate_of(model: Model) -> Candidate:
        pieces = min(len(model.learned), most)
        return Candidate(model.fit(most), pieces, extra_cuts=refine(), delta_share=shares.of_k(pieces, most))

    return rounds(sample, most, epsilon, delta, supply, candidate_of, pilot_k=min(most, tuning.PILOT_PIECES))


def _without_a_round(sample: Sample, k: int) -> Outcome:
    """The inconclusive outcome for when no round gave anything to report."""
    return Outcome(INCONCLUSIVE, k, Steps.uniform(sample.axis), settled=False)


class _RoundVerdicts:
    """One round's verdicts on any k, each computed when it is first asked for.

    The upper bounds share the round's error probability among all k up to `most`; None means that only one k is tested.
    `accepts(k)` must be called before `rejects(k)` or `outcome(k)`, which use its upper bound.
    """

    def __init__(self, current: Round, most: int | None) -> None:
        self._round, self._folds, self._most = current, current.folds, most
        self._fits: dict[int, Steps] = {}
        self._upper_bounds: dict[int, UpperBound] = {}
        self._lower_bounds: dict[int, float] = {}
        self._evidence: dict[int, BetOutcome | None] = {}
        self._forced: set[int] = set()  # the k for which an accept was still in reach when the draws ran out

    def accepts(self, k: int) -> bool:
        """Whether the fitted k-histogram is proved to be within epsilon."""
        folds = self._folds
        if k not in self._upper_bounds:
            self._fits[k], self._upper_bounds[k] = folds.tested_fit(k, shares.of_k(k, self._most))
        return self._upper_bounds[k].bound <= folds.epsilon

    def rejects(self, k: int) -> bool:
        """Whether every k-histogram is refuted. Before the last round, it is False while an accept may still come."""
        folds = self._folds
        is_far = (
            accept_is_out_of_reach(self._round, folds.model.fit(k), k, self._upper_bounds[k])
            or self._lower_bound(k) > tuning.LARGE_LOWER_BOUND * folds.epsilon
        )
        if not is_far:
            if not self._round.is_last:
                return False
            self._forced.add(k)
        self._evidence[k] = folds.evidence(k)
        return self._evidence[k] is not None or self._lower_bound(k) > 0

    def _lower_bound(self, k: int) -> float:
        if k not in self._lower_bounds:
            self._lower_bounds[k] = self._folds.lower_bound(k)
        return self._lower_bounds[k]

    def small_accepted_k(self, enough: int) -> int | None:
        """A small accepted k, found with few upper bounds, or None. `enough` pieces give the best fit that there is.

        It guesses the smallest k whose fit is near the learned steps. Each guess that fails shows how much nearer the
        next must be. After a few, it falls back on bisection.
        """
        model, epsilon = self._folds.model, self._folds.epsilon

        def misfit(k: int) -> float:
            return model.fit(k).distance(model.learned)

        def smallest_k_within(distance: float) -> int:
            return smallest_accepted(lambda k: misfit(k) <= distance, enough) or enough

        accepts_enough = self.accepts(enough)
        allowed_misfit = epsilon
        failed = 0  # the largest guess that was not accepted
        for _ in range(tuning.K_GUESSES):
            guess = max(smallest_k_within(allowed_misfit), failed + 1)
            if guess >= enough:
                break
            if self.accepts(guess):
                return guess
            overshoot = self._upper_bounds[guess].bound - epsilon
            allowed_misfit = misfit(guess) - overshoot
            failed = guess
        if not accepts_enough:
            return None
        return smallest_accepted(lambda k: k > failed and self.accepts(k), enough)

    def reuse_upper_bound(self, k: int, for_k: int) -> None:
        """Give a larger `for_k`, which has the same fit, the upper bound of k. Its lower bound is left at 0."""
        self._fits[for_k] = self._fits[k]
        self._upper_bounds[for_k] = self._upper_bounds[k]
        self._lower_bounds[for_k] = 0.0

    def tried(self) -> tuple[Tried, ...]:
        """The verdict and the bounds of each k that was tested. A reject of k is a reject of every smaller k."""
        refuted = [k for k, evidence in self._evidence.items() if evidence or self._lower_bounds.get(k)]
        largest_refuted = max(refuted, default=0)
        tried = []
        for k, upper in sorted(self._upper_bounds.items()):
            if self.accepts(k):
                verdict = ACCEPT
            elif k <= largest_refuted:
                verdict = REJECT
            else:
                verdict = INCONCLUSIVE
            tried.append(Tried(k, verdict, min(self._lower_bounds.get(k, 0.0), upper.bound), upper.bound))
        return tuple(tried)

    def outcome(self, k: int, verdict: str) -> Outcome:
        """The full outcome for a verdict on k. For a reject, this reads the sample again to describe the fault."""
        folds = self._folds
        upper = self._upper_bounds[k].bound
        evidence = self._evidence[k] if verdict == REJECT else None
        return Outcome(
            verdict,
            k,
            self._fits[k],
            lower=0.0 if verdict == ACCEPT else min(self._lower_bound(k), upper),
            upper=upper,
            fault=self._fault(k, evidence) if verdict == REJECT else Fault(),
            log10_p=-evidence.log_e / math.log(10) if evidence else None,
            coarse_counts=folds.coarse_counts,
            effective_size=self._round.effective_size,
            settled=verdict == ACCEPT or (verdict == REJECT and k not in self._forced),
            last_round=folds.pair,
        )

    def _fault(self, k: int, evidence: BetOutcome | None) -> Fault:
        """What the bets show to be wrong or, failing that, the coarse ranges that differ most from the fit."""
        folds = self._folds
        fault = folds.explain(evidence.level if evidence else None)
        if fault.findings:
            return fault
        return fault.led_by(*moved_mass(folds.coarse_counts, folds.model.fit(k)))
