"""Verdicts from exact counts. They are about the table, and cannot be wrong by chance."""

from __future__ import annotations

from dataclasses import replace

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Tried
from spark_histtest._stats.fitting.search import smallest_accepted
from spark_histtest._stats.sampling.pool import Pool
from spark_histtest._stats.steps import refine
from spark_histtest._tester.baseline import SMALLEST_SHIFT, VISIBLE_SHIFT, Baseline, Errors
from spark_histtest._tester.exact.counts import ExactCounts
from spark_histtest._tester.findings.explain import moved_mass
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import Gaps, Misfit
from spark_histtest._tester.outcome import Outcome


def _outcome(exact: ExactCounts, k: int, epsilon: float) -> Outcome:
    fit = exact.fit(k)
    upper = 0.0 if exact.is_histogram(k) else exact.bracket(fit)[1]
    result = Outcome(ACCEPT, k, fit, min(exact.lower_bound(k), upper), upper, coarse_counts=exact.coarse_counts)
    if upper <= epsilon:
        return result
    reject = replace(result, verdict=REJECT, fault=exact.explain(fit))  # the table has more than k runs of its own
    if reject.lower > epsilon:
        return reject
    return reject.noting("The bracket straddles epsilon: a k-histogram within epsilon may exist, but none was found.")


def exact_test(pool: Pool, k: int, epsilon: float) -> Outcome:
    return _outcome(ExactCounts(pool, k, epsilon, refine()), k, epsilon)


def exact_select(pool: Pool, most: int, epsilon: float) -> Outcome:
    exact, uppers = ExactCounts(pool, most, epsilon, refine()), {}

    def accepts(k: int) -> bool:
        uppers[k] = 0.0 if exact.is_histogram(k) else exact.bracket(exact.fit(k))[1]
        return uppers[k] <= epsilon

    result = _outcome(exact, smallest_accepted(accepts, most) or most, epsilon)
    # The distance falls as k grows, so the chosen k's lower bound holds for every smaller k.
    tried = [
        Tried(k, ACCEPT if upper <= epsilon else REJECT, result.lower if k <= result.k else 0.0, upper)
        for k, upper in sorted(uppers.items())
    ]
    return replace(result, tried=tuple(tried))


def exact_compare(pool: Pool, baseline: Baseline, epsilon: float) -> Outcome:
    histogram, k = baseline.histogram, len(baseline.histogram)
    exact = ExactCounts(pool, 1, epsilon, refine(histogram.starts, baseline.cells.starts))
    lower, upper = exact.bracket(histogram)
    result = Outcome(ACCEPT, k, histogram, lower, upper, coarse_counts=exact.coarse_counts)
    if upper <= epsilon:
        return result
    counts = exact.counts(baseline.cells.starts)
    if not baseline.radius or lower > baseline.reach or baseline.shift(counts, Errors()) > SMALLEST_SHIFT * epsilon:
        is_visible = counts.normalised().distance(baseline.cells) > VISIBLE_SHIFT * epsilon
        masses = moved_mass(counts, baseline.cells) if is_visible else []
        return replace(result, verdict=REJECT, fault=exact.explain(histogram).led_by(*masses))
    why = (
        f"No drift was shown, but the table is {lower:.3g} from the stored histogram, as an unchanged source could"
        f" make it (up to {min(baseline.reach, 1):.3g}); raise epsilon, use target 'source', or use `drift`."
    )
    return replace(result, verdict=INCONCLUSIVE, why=why)


def with_gaps(reject: Outcome, distinct: int, rows: int) -> Outcome:
    """Says first of all that most values never occur, where no shape says which."""
    fit, findings = reject.fit, reject.fault.findings
    values = float(fit.axis.lengths(fit.starts) @ (fit.mass > 0))
    if (findings and not isinstance(findings[0], Misfit)) or 1 - distinct / values < reject.upper / 2:
        return reject
    gaps = Gaps(0, fit.axis.size - 1, 1, distinct / fit.axis.size, 1.0, rows, distinct)
    others = (each for each in findings if not isinstance(each, Misfit))
    return replace(reject, fault=Fault((gaps, *others), reject.fault.zoom))
