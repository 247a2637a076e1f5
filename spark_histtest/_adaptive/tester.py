"""The adaptive tester, for one k or for the smallest k that fits."""

from __future__ import annotations

import math

from spark_histtest._adaptive.ceiling import Ceiling
from spark_histtest._adaptive.evidence import Evidence
from spark_histtest._adaptive.explain import moved_mass
from spark_histtest._adaptive.look import Model
from spark_histtest._adaptive.patience import hopeless
from spark_histtest._adaptive.schedule import Aim, Pace, Stage, stages
from spark_histtest._fitting.search import smallest_accepted
from spark_histtest._sampling.sample import Sample
from spark_histtest._types.outcome import ACCEPT, INCONCLUSIVE, REJECT, Outcome, Trial
from spark_histtest._types.steps import Steps, refine


class _Judge:
    """Verdicts on any k at one look. Upper bounds share the look's error probability among the k."""

    def __init__(self, stage: Stage, pace: Pace, most: int | None) -> None:
        self.stage, self._pace, self._most = stage, pace, most
        self._ceilings: dict[int, Ceiling] = {}
        self._floors: dict[int, float] = {}
        self._evidence: dict[int, Evidence | None] = {}
        self._forced: set[int] = set()

    def accepts(self, k: int) -> bool:
        look = self.stage.look
        if k not in self._ceilings:
            self._ceilings[k] = look.ceiling(look.model.fit(k), _share(k, self._most))
        return self._ceilings[k].bound <= look.epsilon

    def floor(self, k: int) -> float:
        if k not in self._floors:
            self._floors[k] = self.stage.look.floor(k)
        return self._floors[k]

    def rejects(self, k: int) -> bool:
        stage, look = self.stage, self.stage.look
        large = hopeless(stage, self._pace, look.model.fit(k), k, self._ceilings[k])
        if not (large or self.floor(k) > 0.6 * look.epsilon):
            if not stage.final:
                return False
            self._forced.add(k)
        self._evidence[k] = look.evidence(k)
        return self._evidence[k] is not None or self.floor(k) > 0

    def trials(self) -> list[Trial]:
        """Each k tried. A reject of k is a reject of every smaller k."""
        refuted = max((k for k, found in self._evidence.items() if found or self._floors.get(k)), default=0)
        return [
            Trial(k, ACCEPT if self.accepts(k) else REJECT if k <= refuted else INCONCLUSIVE,
                  min(self._floors.get(k, 0.0), ceiling.bound), ceiling.bound)
            for k, ceiling in sorted(self._ceilings.items())
        ]  # fmt: skip

    def outcome(self, k: int, verdict: str) -> Outcome:
        look, upper = self.stage.look, self._ceilings[k].bound
        result = Outcome(verdict, k, look.model.fit(k), upper=upper, profile=look.profile)
        result.effective_size, result.settled = self.stage.size, verdict == ACCEPT
        if verdict != ACCEPT:
            result.lower = min(self.floor(k), upper)
        if verdict == REJECT:
            result.settled = k not in self._forced
            if not result.settled and self._pace.extensible:
                return result
            evidence = self._evidence[k]
            result.findings, result.zoom = look.explain(evidence.level if evidence else None)
            result.findings = result.findings or moved_mass(look.profile, result.fit)
            result.log10_p = -evidence.log_e / math.log(10) if evidence else None
            if not result.settled:
                result.notes.append(
                    "The draws ran out before the size of the departure was clear: it may be below epsilon."
                )
        return result


def _share(k: int, most: int | None) -> float:
    """k's part of the error probability when every k up to `most` may be tried: the parts add up to 1 at most."""
    return 1.0 if most is None else 1 / (k * (1 + math.log(most)))


def _no_look(sample: Sample, k: int) -> Outcome:
    return Outcome(INCONCLUSIVE, k, Steps.uniform(sample.axis), settled=False)


def adaptive_test(sample: Sample, k: int, epsilon: float, delta: float, pace: Pace) -> Outcome:
    judge = None
    for stage in stages(sample, k, epsilon, delta, pace, lambda model: Aim(model.fit(k), k, refine()), k):
        judge = _Judge(stage, pace, None)
        if judge.accepts(k):
            return judge.outcome(k, ACCEPT)
        if judge.rejects(k):
            return judge.outcome(k, REJECT)
    return judge.outcome(k, INCONCLUSIVE) if judge else _no_look(sample, k)


def adaptive_select(sample: Sample, most: int, epsilon: float, delta: float, pace: Pace) -> Outcome:
    """Stops once some k is accepted and k - 1 is rejected, so a true K-histogram gets k <= K."""

    def aim_at(model: Model) -> Aim:
        pieces = min(len(model.learned), most)
        return Aim(model.fit(most), pieces, refine(), _share(pieces, most))

    best = None
    for stage in stages(sample, most, epsilon, delta, pace, aim_at, min(most, 8)):
        judge = _Judge(stage, pace, most)
        k = smallest_accepted(judge.accepts, most, enough=len(stage.look.model.learned))
        if k is not None:
            minimal = k == 1 or judge.rejects(k - 1)
            if best is None or best.verdict != ACCEPT or k <= best.k or minimal:
                best = judge.outcome(k, ACCEPT)
                best.tried, best.settled = judge.trials(), minimal
            if minimal:
                return best
        elif best is None or best.verdict != ACCEPT:
            refuted = judge.rejects(most)
            if refuted or stage.final:
                best = judge.outcome(most, REJECT if refuted else INCONCLUSIVE)
                best.tried = judge.trials()
                return best
    if best is not None:
        best.notes.append(f"The draws ran out before k = {best.k - 1} was decided: fewer pieces may do.")
    return best or _no_look(sample, most)
