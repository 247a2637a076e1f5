"""Verdicts from exact counts. They are about the table, and cannot be wrong by chance."""

from __future__ import annotations

from spark_histtest._adaptive.explain import moved_mass
from spark_histtest._bounds.baseline import Baseline, Errors
from spark_histtest._exact.census import Census
from spark_histtest._fitting.search import smallest_accepted
from spark_histtest._sampling.pool import Pool
from spark_histtest._types.outcome import ACCEPT, INCONCLUSIVE, REJECT, Outcome, Trial
from spark_histtest._types.steps import refine


def _outcome(census: Census, k: int, epsilon: float) -> Outcome:
    fit = census.fit(k)
    upper = 0.0 if census.is_histogram(k) else census.bracket(fit)[1]
    result = Outcome(ACCEPT, k, fit, min(census.floor(k), upper), upper, profile=census.profile)
    if upper > epsilon:  # so the table has more than k runs of its own, and is no k-histogram
        result.verdict = REJECT
        result.findings, result.zoom = census.explain(fit)
        if result.lower <= epsilon:
            result.notes.append(
                "The bracket straddles epsilon: a k-histogram within epsilon may exist, but none was found."
            )
    return result


def exact_test(pool: Pool, k: int, epsilon: float) -> Outcome:
    return _outcome(Census(pool, k, epsilon, refine()), k, epsilon)


def exact_select(pool: Pool, most: int, epsilon: float) -> Outcome:
    census, uppers = Census(pool, most, epsilon, refine()), {}

    def accepts(k: int) -> bool:
        uppers[k] = 0.0 if census.is_histogram(k) else census.bracket(census.fit(k))[1]
        return uppers[k] <= epsilon

    result = _outcome(census, smallest_accepted(accepts, most) or most, epsilon)
    # The distance falls as k grows, so the chosen k's lower bound holds for every smaller k.
    result.tried = [
        Trial(k, ACCEPT if upper <= epsilon else REJECT, result.lower if k <= result.k else 0.0, upper)
        for k, upper in sorted(uppers.items())
    ]
    return result


def exact_compare(pool: Pool, baseline: Baseline, epsilon: float) -> Outcome:
    histogram, k = baseline.histogram, len(baseline.histogram)
    census = Census(pool, 1, epsilon, refine(histogram.starts, baseline.cells.starts))
    lower, upper = census.bracket(histogram)
    result = Outcome(ACCEPT, k, histogram, lower, upper, profile=census.profile)
    if upper <= epsilon:
        return result
    counts = census.counts(baseline.cells.starts)
    if not baseline.radius or lower > baseline.reach or baseline.shift(counts, Errors()) > epsilon / 4:
        result.verdict = REJECT
        result.findings, result.zoom = census.explain(histogram)
        if counts.normalised().distance(baseline.cells) > epsilon / 2:
            result.findings = moved_mass(counts, baseline.cells) + result.findings
    else:
        result.verdict = INCONCLUSIVE
        result.why = (
            f"No drift was shown, but the table is {lower:.3g} from the stored histogram, as an unchanged source "
            f"could make it (up to {min(baseline.reach, 1):.3g}); raise epsilon, use target 'source', or use `drift`."
        )
    return result
