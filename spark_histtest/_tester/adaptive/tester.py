"""The adaptive tester, for one k or for the smallest k that fits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Tried
from spark_histtest._stats.fitting.search import smallest_accepted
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


class _Verdicts:
    """Verdicts on any k in one round. Upper bounds share the round's error probability among the k."""

    def __init__(self, current: Round, most: int | None) -> None:
        self.current, self._most = current, most
        self._upper_bounds: dict[int, UpperBound] = {}
        self._lower_bounds: dict[int, float] = {}
        self._evidence: dict[int, BetOutcome | None] = {}
        self._forced: set[int] = set()

    def accepts(self, k: int) -> bool:
        folds = self.current.folds
        if k not in self._upper_bounds:
            self._upper_bounds[k] = folds.upper_bound(folds.model.fit(k), shares.of_k(k, self._most))
        return self._upper_bounds[k].bound <= folds.epsilon

    def smallest_k_in_one_round(self, enough: int) -> int | None:
        """Gives up where even the learned histogram is far. Otherwise each bound says which k to try next."""
        folds = self.current.folds
        model, is_accepted = folds.model, self.accepts(enough)

        def misfit(k: int) -> float:
            return model.fit(k).distance(model.learned)

        if self._upper_bounds[enough].bound > tuning.HOPELESS * folds.epsilon:
            return None
        room, failed = folds.epsilon, 0
        for _ in range(tuning.K_GUESSES):
            k = max(smallest_accepted(lambda k: misfit(k) <= room, enough) or enough, failed + 1)  # noqa: B023
            if k >= enough or self.accepts(k):
                break
            room, failed = misfit(k) - (self._upper_bounds[k].bound - folds.epsilon), k
        if k < enough and self.accepts(k):
            return k
        return smallest_accepted(lambda k: k > failed and self.accepts(k), enough) if is_accepted else None

    def like_that_of(self, enough: int, most: int) -> str:
        """The verdict on `most` pieces, whose fit is that of `enough`. It is not sized."""
        self._upper_bounds[most], self._lower_bounds[most] = self._upper_bounds[enough], 0.0
        return REJECT if self.rejects(most) else INCONCLUSIVE

    def lower_bound(self, k: int) -> float:
        if k not in self._lower_bounds:
            self._lower_bounds[k] = self.current.folds.lower_bound(k)
        return self._lower_bounds[k]

    def rejects(self, k: int) -> bool:
        current, folds = self.current, self.current.folds
        large = accept_is_out_of_reach(current, folds.model.fit(k), k, self._upper_bounds[k])
        if not (large or self.lower_bound(k) > tuning.LARGE_LOWER_BOUND * folds.epsilon):
            if not current.final:
                return False
            self._forced.add(k)
        self._evidence[k] = folds.evidence(k)
        return self._evidence[k] is not None or self.lower_bound(k) > 0

    def trials(self) -> tuple[Tried, ...]:
        """Each k tried. A reject of k is a reject of every smaller k."""
        refuted = max((k for k, found in self._evidence.items() if found or self._lower_bounds.get(k)), default=0)
        return tuple(
            Tried(k, ACCEPT if self.accepts(k) else REJECT if k <= refuted else INCONCLUSIVE,
                  min(self._lower_bounds.get(k, 0.0), upper.bound), upper.bound)
            for k, upper in sorted(self._upper_bounds.items())
        )  # fmt: skip

    def outcome(self, k: int, verdict: str) -> Outcome:
        folds, upper = self.current.folds, self._upper_bounds[k].bound
        evidence = self._evidence[k] if verdict == REJECT else None
        return Outcome(
            verdict,
            k,
            folds.model.fit(k),
            lower=0.0 if verdict == ACCEPT else min(self.lower_bound(k), upper),
            upper=upper,
            fault=self._fault(k, evidence) if verdict == REJECT else Fault(),
            log10_p=-evidence.log_e / math.log(10) if evidence else None,
            coarse_counts=folds.coarse_counts,
            effective_size=self.current.size,
            settled=verdict == ACCEPT or (verdict == REJECT and k not in self._forced),
            last_round=folds.pair,
        )

    def _fault(self, k: int, evidence: BetOutcome | None) -> Fault:
        folds = self.current.folds
        fault = folds.explain(evidence.level if evidence else None)
        return fault if fault.findings else fault.led_by(*moved_mass(folds.coarse_counts, folds.model.fit(k)))


def _no_round(sample: Sample, k: int) -> Outcome:
    return Outcome(INCONCLUSIVE, k, Steps.uniform(sample.axis), settled=False)


def adaptive_test(sample: Sample, k: int, epsilon: float, delta: float, supply: Supply) -> Outcome:
    verdicts = None
    for current in rounds(sample, k, epsilon, delta, supply, lambda model: Candidate(model.fit(k), k, refine()), k):
        verdicts = _Verdicts(current, None)
        if verdicts.accepts(k):
            return verdicts.outcome(k, ACCEPT)
        if verdicts.rejects(k):
            return verdicts.outcome(k, REJECT)
    return verdicts.outcome(k, INCONCLUSIVE) if verdicts else _no_round(sample, k)


def _rounds_of_select(sample: Sample, most: int, epsilon: float, delta: float, supply: Supply) -> Iterator[Round]:
    def candidate_of(model: Model) -> Candidate:
        pieces = min(len(model.learned), most)
        return Candidate(model.fit(most), pieces, refine(), shares.of_k(pieces, most))

    return rounds(sample, most, epsilon, delta, supply, candidate_of, min(most, tuning.PILOT_PIECES))


def select_at_once(sample: Sample, most: int, epsilon: float, delta: float) -> Outcome:
    """On all the draws. It passes over the k that the learning fold rules out, and does not refute k - 1."""
    supply = Supply(learning_share=tuning.ONE_ROUND_LEARNING)
    current = next(_rounds_of_select(sample, most, epsilon, delta, supply), None)
    if current is None:
        return _no_round(sample, most)
    if current.planned_samples < tuning.HOPELESSLY_FEW:
        return Outcome(INCONCLUSIVE, most, current.folds.model.fit(most), effective_size=current.size, settled=False)
    verdicts, enough = _Verdicts(current, most), min(len(current.folds.model.learned), most)
    if k := verdicts.smallest_k_in_one_round(enough):
        return verdicts.outcome(k, ACCEPT)
    return verdicts.outcome(most, verdicts.like_that_of(enough, most))


def adaptive_select(sample: Sample, most: int, epsilon: float, delta: float, supply: Supply) -> Outcome:
    """Stops once some k is accepted and k - 1 is rejected, so a true K-histogram gets k <= K."""

    best = None
    for current in _rounds_of_select(sample, most, epsilon, delta, supply):
        verdicts = _Verdicts(current, most)
        k = smallest_accepted(verdicts.accepts, most, enough=len(current.folds.model.learned))
        if k is not None:
            minimal = k == 1 or verdicts.rejects(k - 1)
            if best is None or best.verdict != ACCEPT or k <= best.k or minimal:
                best = replace(verdicts.outcome(k, ACCEPT), tried=verdicts.trials(), settled=minimal)
            if minimal:
                return best
        elif best is None or best.verdict != ACCEPT:
            refuted = verdicts.rejects(most)
            if refuted or current.final:
                return replace(verdicts.outcome(most, REJECT if refuted else INCONCLUSIVE), tried=verdicts.trials())
    if best is None:
        return _no_round(sample, most)
    return best.noting(f"The draws ran out before k = {best.k - 1} was decided: fewer pieces may do.")
