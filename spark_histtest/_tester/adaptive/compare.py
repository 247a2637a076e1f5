"""The tolerant identity test against a stored histogram, for `compare`.

An accept is the usual upper bound. A reject must allow for the old data's own distance from the stored
histogram, so that an unchanged source raises no alarm.
"""

from __future__ import annotations

import math
from dataclasses import replace

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT
from spark_histtest._stats.margins import cdf_error, sampling_error
from spark_histtest._stats.sampling.sample import Sample
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.folds import Folds
from spark_histtest._tester.adaptive.schedule import Candidate, Supply, rounds
from spark_histtest._tester.adaptive.stopping import accept_is_out_of_reach
from spark_histtest._tester.baseline import SMALLEST_SHIFT, VISIBLE_SHIFT, Baseline, Errors
from spark_histtest._tester.findings.explain import moved_mass
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.outcome import Outcome


def adaptive_compare(sample: Sample, baseline: Baseline, epsilon: float, delta: float, supply: Supply) -> Outcome:
    histogram, k = baseline.histogram, len(baseline.histogram)
    candidate = Candidate(histogram, 1, refine(histogram.starts, baseline.cells.starts))
    latest = Outcome(INCONCLUSIVE, k, histogram, settled=False)
    for current in rounds(sample, k, epsilon, delta, supply, lambda _: candidate, min(k, tuning.PILOT_PIECES)):
        folds = current.folds
        upper = folds.upper_bound(histogram)
        lower = min(_lower_bound(folds, histogram), upper.bound)
        latest = replace(
            latest, lower=lower, upper=upper.bound, coarse_counts=folds.coarse_counts, effective_size=current.size
        )
        if upper.bound <= epsilon:
            return replace(latest, verdict=ACCEPT, settled=True)
        large = lower > tuning.CLEARLY_HIGH * epsilon or accept_is_out_of_reach(current, histogram, 1, upper)
        if (large or current.final) and (fault := _drift(folds, baseline, lower)):
            return replace(latest, verdict=REJECT, settled=large, fault=fault)
        if large and lower > epsilon and upper.bound - lower < epsilon:
            latest = replace(latest, settled=True)  # no accept can come, and the distance is the old data's own
            break
    why = (
        f"No drift was shown, but the data are more than {epsilon:g} from the stored histogram, as the old data may"
        f" have been (up to {min(baseline.reach, 1):.3g}); store a baseline that `select` accepted on more rows, or"
        " use `drift`."
    )
    return replace(latest, why=why) if latest.lower > epsilon else latest


def _lower_bound(folds: Folds, histogram: Steps) -> float:
    """The better of two lower bounds on the distance from the histogram: coarse cells, and single values."""
    surprise = folds.lower_surprise(1 / 3)  # a third each; the last third is for the two bounds on the shift
    counts = folds.counts(refine(histogram.starts, folds.model.learned.starts))
    coarse = counts.normalised().distance(histogram) - sampling_error(len(counts), counts.mass.sum(), surprise)
    # One more draw lowers the shortfall by 1 at most, so its upper tail is sub-Gaussian.
    fine = folds.shortfall(histogram) - math.sqrt(2 * surprise / folds.draws)
    return max(coarse, fine, 0.0)


def _drift(folds: Folds, baseline: Baseline, lower: float) -> Fault | None:
    """What is wrong, if today's source is shown to differ from the old one."""
    counts, surprise = folds.counts(baseline.cells.starts), folds.lower_surprise(1 / 6)
    draws = counts.mass.sum()
    shift = baseline.shift(
        counts, Errors(0.0, sampling_error(len(counts), draws, surprise), cdf_error(draws, surprise))
    )
    proved = lower > baseline.reach or shift > SMALLEST_SHIFT * folds.epsilon
    coarse = counts.normalised().distance(baseline.cells) > VISIBLE_SHIFT * folds.epsilon
    # The bets refute a bare histogram. Against a stored result, they only describe what a bound has proved.
    fine = not (proved and coarse) and (proved or not baseline.radius)
    evidence = folds.evidence(len(baseline.histogram)) if fine else None
    if not (proved or evidence):
        return None
    fault = folds.explain(evidence.level) if evidence else Fault()
    if fault.findings and not coarse:
        return fault
    if baseline.shares is None:
        counts = folds.counts(refine(counts.starts, folds.coarse_counts.starts))
    return fault.led_by(*moved_mass(counts, baseline.cells))
