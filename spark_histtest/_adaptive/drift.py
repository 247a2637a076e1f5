"""The tolerant identity test against a stored histogram, for `compare`.

An accept is the usual upper bound. A reject must allow for the old data's own distance from the stored
histogram, so that an unchanged source raises no alarm.
"""

from __future__ import annotations

import math

from spark_histtest._adaptive.explain import moved_mass
from spark_histtest._adaptive.look import Look
from spark_histtest._adaptive.patience import hopeless
from spark_histtest._adaptive.schedule import Aim, Pace, stages
from spark_histtest._bounds.baseline import Baseline, Errors
from spark_histtest._bounds.margins import cdf_error, sampling_error
from spark_histtest._sampling.sample import Sample
from spark_histtest._types.outcome import ACCEPT, INCONCLUSIVE, REJECT, Outcome
from spark_histtest._types.steps import Steps, refine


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
        if (large or stage.final) and _drifted(look, baseline, result):
            result.verdict, result.settled = REJECT, large
            return result
        if large and lower > epsilon and ceiling.bound - lower < epsilon:
            result.settled = True  # no accept can come, and the distance is known: it is the old data's own
            break
    if result.lower > epsilon:
        result.why = (
            f"No drift was shown, but the data are more than {epsilon:g} from the stored histogram, as the old data "
            f"may have been (up to {min(baseline.reach, 1):.3g}); store a baseline that `select` accepted on"
            " more rows, or use `drift`."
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


def _drifted(look: Look, baseline: Baseline, result: Outcome) -> bool:
    """Whether today's source is shown to differ from the old one; if so, adds the findings to the result."""
    counts, surprise = look.counts(baseline.cells.starts), look.lower_surprise(1 / 6)
    draws = counts.mass.sum()
    shift = baseline.shift(
        counts, Errors(0.0, sampling_error(len(counts), draws, surprise), cdf_error(draws, surprise))
    )
    proved = result.lower > baseline.reach or shift > look.epsilon / 4
    coarse = counts.normalised().distance(baseline.cells) > look.epsilon / 2
    # The bets refute a bare histogram. Against a stored result, they only describe what a bound has proved.
    fine = not (proved and coarse) and (proved or not baseline.radius)
    evidence = look.evidence(len(baseline.histogram)) if fine else None
    if not (proved or evidence):
        return False
    if evidence:
        result.findings, result.zoom = look.explain(evidence.level)
    if coarse or not result.findings:
        if baseline.shares is None:
            counts = look.counts(refine(counts.starts, look.profile.starts))
        result.findings = moved_mass(counts, baseline.cells) + result.findings
    return True
