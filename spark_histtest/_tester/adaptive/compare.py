"""The adaptive tester for `compare`: a tolerant identity test against a stored histogram.

It runs the same rounds as `test`. An accept is the usual upper bound. A reject must also allow for the old data's own
distance from the stored histogram, so that an unchanged source raises no alarm.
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
from spark_histtest._tester.baseline import SMALLEST_SHIFT, VISIBLE_SHIFT, Baseline, Margins
from spark_histtest._tester.findings.explain import moved_mass
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.outcome import Outcome

# A round's error probability for lower bounds is shared by two bounds on the distance, and two margins of the shift.
_DISTANCE_SHARE, _SHIFT_SHARE = 1 / 3, 1 / 6


def adaptive_compare(sample: Sample, baseline: Baseline, epsilon: float, delta: float, supply: Supply) -> Outcome:
    """Accept if the target is within `epsilon` of the baseline's histogram; reject if the source has changed."""
    histogram = baseline.histogram
    k = len(histogram)
    # The histogram is given, so it has no cuts to learn, and needs no more draws than one piece would.
    candidate = Candidate(histogram, pieces=1, extra_cuts=refine(histogram.starts, baseline.cells.starts))
    outcome = Outcome(INCONCLUSIVE, k, histogram, settled=False)
    for current in rounds(sample, k, epsilon, delta, supply, lambda _: candidate, min(k, tuning.PILOT_PIECES)):
        folds = current.folds
        upper = folds.upper_bound(histogram)
        lower = min(_lower_bound(folds, histogram), upper.bound)
        outcome = replace(
            outcome,
            lower=lower,
            upper=upper.bound,
            coarse_counts=folds.coarse_counts,
            effective_size=current.effective_size,
        )
        if upper.bound <= epsilon:
            return replace(outcome, verdict=ACCEPT, settled=True)
        is_far = lower > tuning.CLEARLY_HIGH * epsilon or accept_is_out_of_reach(current, histogram, 1, upper)
        if is_far or current.is_last:
            fault = _proved_change(folds, baseline, lower)
            if fault is not None:
                return replace(outcome, verdict=REJECT, settled=is_far, fault=fault)
        if is_far and lower > epsilon and upper.bound - lower < epsilon:
            outcome = replace(outcome, settled=True)  # no accept can come, and the distance is the old data's own
            break
    if outcome.lower <= epsilon:
        return outcome
    why = (
        f"No drift was shown, but the data are more than {epsilon:g} from the stored histogram, as the old data may"
        f" have been (up to {min(baseline.reach, 1):.3g}); store a baseline that `select` accepted on more rows, or"
        " use `drift`."
    )
    return replace(outcome, why=why)


def _lower_bound(folds: Folds, histogram: Steps) -> float:
    """The better of two lower bounds on the distance from the histogram: from coarse cells, and from single values."""
    surprise = folds.lower_surprise(_DISTANCE_SHARE)
    counts = folds.counts(refine(histogram.starts, folds.model.learned.starts))
    by_cell = counts.normalised().distance(histogram) - sampling_error(len(counts), counts.mass.sum(), surprise)
    # One more draw lowers the direct distance by 1 / draws at most, so its upper tail is sub-Gaussian.
    by_value = folds.direct_distance(histogram) - math.sqrt(2 * surprise / folds.draws)
    return max(by_cell, by_value, 0.0)


def _proved_change(folds: Folds, baseline: Baseline, lower: float) -> Fault | None:
    """A description of the change, if today's source is shown to differ from the old one; otherwise None.

    `lower` is the lower bound on the distance from the stored histogram.
    """
    counts = folds.counts(baseline.cells.starts)
    draws = counts.mass.sum()
    surprise = folds.lower_surprise(_SHIFT_SHARE)
    todays_errors = Margins(0.0, sampling_error(len(counts), draws, surprise), cdf_error(draws, surprise))
    shift = baseline.shift(counts, todays_errors)
    is_proved = lower > baseline.reach or shift > SMALLEST_SHIFT * folds.epsilon
    shows_in_ranges = counts.normalised().distance(baseline.cells) > VISIBLE_SHIFT * folds.epsilon

    # The bets can refute a bare histogram. Against a stored result they only describe a change that a bound has
    # proved, and are not needed if the coarse ranges show it.
    is_bare_histogram = not baseline.radius
    needs_bets = not shows_in_ranges if is_proved else is_bare_histogram
    evidence = folds.evidence(len(baseline.histogram)) if needs_bets else None
    if not (is_proved or evidence):
        return None
    fault = folds.explain(evidence.level) if evidence else Fault()
    if fault.findings and not shows_in_ranges:
        return fault
    if baseline.shares is None:
        counts = folds.counts(refine(counts.starts, folds.coarse_counts.starts))
    return fault.led_by(*moved_mass(counts, baseline.cells))
