"""The tolerant identity test against a stored histogram, for `compare`.

An accept is the usual upper bound. A reject must allow for the old data's own distance from the stored
histogram, so that an unchanged source raises no alarm.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from spark_histtest._adaptive.ceiling import Ceiling
from spark_histtest._adaptive.explain import moved_mass
from spark_histtest._adaptive.look import Look, sampling_error
from spark_histtest._adaptive.patience import hopeless
from spark_histtest._adaptive.schedule import Aim, Pace, Stage, stages
from spark_histtest._sampling.sample import Sample
from spark_histtest._types.outcome import ACCEPT, INCONCLUSIVE, REJECT, Outcome
from spark_histtest._types.steps import Steps, refine


@dataclass(frozen=True)
class Baseline:
    histogram: Steps
    radius: float = 0.0  # the old data were at most this far from the histogram
    profile: Steps | None = None  # the old data's shares of coarse ranges
    profile_error: float = 0.0  # how far those can be from the old source's masses
    collision_draws: float = math.inf  # the draws with which collisions certified `radius`, if they did

    def shift(self, counts: Steps, error: float) -> float:
        """A lower bound on the distance between today's source and the old one, from the coarse ranges."""
        if self.profile is None or not counts.mass.sum():
            return 0.0
        return counts.normalised().distance(self.profile) - error - self.profile_error

    @property
    def cells(self) -> Steps:
        """The ranges on which today's data are set against the old."""
        return self.histogram if self.profile is None else self.profile


def adaptive_compare(sample: Sample, baseline: Baseline, epsilon: float, delta: float, pace: Pace) -> Outcome:
    histogram, k = baseline.histogram, len(baseline.histogram)
    aim = Aim(histogram, 1, refine(histogram.starts, baseline.cells.starts))
    result = Outcome(INCONCLUSIVE, k, histogram, settled=False)
    for stage in stages(sample, k, epsilon, delta, pace, lambda _: aim, min(k, 8)):
        look = stage.look
        ceiling = look.ceiling(histogram)
        lower = min(_floor(look, histogram), ceiling.bound)
        result = Outcome(INCONCLUSIVE, k, histogram, lower, ceiling.bound, profile=look.profile, settled=False)
        result.effective_size = stage.size
        if ceiling.bound <= epsilon:
            result.verdict, result.settled = ACCEPT, True
            return result
        large = lower > 0.75 * epsilon or hopeless(stage, pace, histogram, 1, ceiling)
        if (large or stage.final) and _drifted(stage, baseline, ceiling, result):
            result.verdict, result.settled = REJECT, large
            return result
        if large and lower > epsilon and ceiling.bound - lower < epsilon:
            result.settled = True  # no accept can come, and the distance is known: it is the old data's own
            break
    if result.lower > epsilon:
        result.why = (
            f"No drift was shown, but the data are more than {epsilon:g} from the stored histogram, as the old data "
            f"may have been (up to {baseline.radius:.3g}); store a baseline that was accepted, with `select`."
        )
    return result


def _floor(look: Look, histogram: Steps) -> float:
    """The better of two lower bounds on the distance from the histogram: coarse cells, and single values."""
    surprise = look.lower_surprise(1 / 3)
    counts = look.counts(refine(histogram.starts, look.model.learned.starts))
    coarse = counts.normalised().distance(histogram) - sampling_error(len(counts), counts.mass.sum(), surprise)
    # One more draw lowers the shortfall by 1 at most, so its upper tail is sub-Gaussian.
    fine = look.shortfall(histogram) - math.sqrt(2 * surprise / look.draws)
    return max(coarse, fine, 0.0)


def _drifted(stage: Stage, baseline: Baseline, ceiling: Ceiling, result: Outcome) -> bool:
    """Whether today's source is shown to differ from the old one; if so, adds the findings to the result."""
    look, surprise = stage.look, stage.look.lower_surprise(1 / 3)
    counts = look.counts(baseline.cells.starts)
    shift = baseline.shift(counts, sampling_error(len(counts), counts.mass.sum(), surprise))
    proved = result.lower > baseline.radius or shift > look.epsilon / 4
    coarse = counts.normalised().distance(baseline.cells) > look.epsilon / 2
    # Collisions that are clearly above what the baseline's own test allowed, with at least as many draws.
    rougher = look.draws + look.model.draws >= baseline.collision_draws and (
        ceiling.estimate - math.sqrt(2 * surprise) * ceiling.noise > max(baseline.radius, 0.75 * look.epsilon)
    )
    fine = not (proved and coarse) and (proved or rougher or not baseline.radius)
    evidence = look.evidence(len(baseline.histogram)) if fine else None
    if not (proved or evidence):
        return False
    if evidence:
        result.findings, result.zoom = look.explain(evidence.level)
    if coarse or not result.findings:
        if baseline.profile is None:
            counts = look.counts(refine(counts.starts, look.profile.starts))
        result.findings = moved_mass(counts, baseline.cells) + result.findings
    if not proved and baseline.radius:
        result.notes.append(
            "This reject rests on collisions that the baseline's own test would not have passed; "
            "its error probability is approximate."
        )
    return True
