"""The exact method's verdicts for `test`, `select` and `compare`.

Each takes a pool that holds every row, and accepts if a histogram within epsilon was found. The verdicts are about the
table, not its source, and cannot be wrong by chance.
"""

from __future__ import annotations

from dataclasses import replace

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Tried
from spark_histtest._stats.fitting.nearest import smallest_accepted
from spark_histtest._stats.sampling.pool import Pool
from spark_histtest._stats.steps import refine
from spark_histtest._tester.baseline import SMALLEST_SHIFT, VISIBLE_SHIFT, Baseline, Margins
from spark_histtest._tester.exact.counts import ExactCounts
from spark_histtest._tester.findings.explain import moved_mass
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import Gaps, Misfit
from spark_histtest._tester.outcome import SMALLEST_NAMED, Outcome


def exact_test(pool: Pool, k: int, epsilon: float) -> Outcome:
    """The verdict on whether the table is within epsilon of a k-histogram."""
    exact = ExactCounts(pool, k, epsilon, extra_cuts=refine())
    return _outcome_for_k(exact, k, epsilon)


def exact_select(pool: Pool, max_k: int, epsilon: float) -> Outcome:
    """The accept of the smallest k that fits, or else the reject of `max_k`. Either lists each k that was tried."""
    exact = ExactCounts(pool, max_k, epsilon, extra_cuts=refine())
    upper_bounds: dict[int, float] = {}

    def accepts(k: int) -> bool:
        upper_bounds[k] = 0.0 if exact.is_histogram(k) else exact.bracket(exact.fit(k)).upper
        return upper_bounds[k] <= epsilon

    chosen_k = smallest_accepted(accepts, max_k) or max_k
    outcome = _outcome_for_k(exact, chosen_k, epsilon)
    tried = []
    for k, upper in sorted(upper_bounds.items()):
        # The distance falls as k grows, so the chosen k's lower bound holds for every smaller k.
        lower = outcome.lower if k <= chosen_k else 0.0
        tried.append(Tried(k, ACCEPT if upper <= epsilon else REJECT, lower, upper))
    return replace(outcome, tried=tuple(tried))


def _outcome_for_k(exact: ExactCounts, k: int, epsilon: float) -> Outcome:
    """An accept if the best k-histogram that was found is within epsilon, and otherwise a reject."""
    fit = exact.fit(k)
    upper = 0.0 if exact.is_histogram(k) else exact.bracket(fit).upper
    lower = min(exact.lower_bound(k), upper)
    outcome = Outcome(ACCEPT, k, fit, lower, upper, coarse_counts=exact.coarse_counts)
    if upper <= epsilon:
        return replace(outcome, fault=exact.explain(fit)) if lower >= SMALLEST_NAMED else outcome
    # A reject only claims that the table is no k-histogram, and it has more than k runs of its own.
    reject = replace(outcome, verdict=REJECT, fault=exact.explain(fit))
    if reject.lower > epsilon:
        return reject
    return reject.noting("The bracket straddles epsilon: a k-histogram within epsilon may exist, but none was found.")


def exact_compare(pool: Pool, baseline: Baseline, epsilon: float) -> Outcome:
    """The verdict on whether the table is within epsilon of the baseline's histogram.

    A table that is further away is rejected only if an unchanged source could not have put it there. Otherwise the
    outcome is inconclusive.
    """
    histogram = baseline.histogram
    exact = ExactCounts(pool, 1, epsilon, extra_cuts=refine(histogram.starts, baseline.cells.starts))
    bracket = exact.bracket(histogram)
    lower, upper = bracket.lower, bracket.upper
    outcome = Outcome(ACCEPT, len(histogram), histogram, lower, upper, coarse_counts=exact.coarse_counts)
    if upper <= epsilon:
        return outcome
    counts = exact.counts(baseline.cells.starts)
    is_bare_histogram = not baseline.radius  # no sampling error stands between it and the old data
    if is_bare_histogram or lower > baseline.reach or baseline.shift(counts, Margins()) > SMALLEST_SHIFT * epsilon:
        shows_in_ranges = counts.normalised().distance(baseline.cells) > VISIBLE_SHIFT * epsilon
        moved_ranges = moved_mass(counts, baseline.cells) if shows_in_ranges else []
        return replace(outcome, verdict=REJECT, fault=exact.explain(histogram).led_by(*moved_ranges))
    why = (
        f"No drift was shown, but the table is {lower:.3g} from the stored histogram, as an unchanged source could"
        f" make it (up to {min(baseline.reach, 1):.3g}); raise epsilon, use target 'source', or use `drift`."
    )
    return replace(outcome, verdict=INCONCLUSIVE, why=why)


def with_gaps(outcome: Outcome, distinct: int, rows: int) -> Outcome:
    """The outcome with a `Gaps` finding in place of its `Misfit` ones, if absent values explain half of its distance.

    `distinct` is the number of values that occur. A first finding that says more, such as a period, is left to stand.
    """
    fit, findings = outcome.fit, outcome.fault.findings
    if not (findings and isinstance(findings[0], Misfit)):
        return outcome
    values_in_support = float(fit.axis.lengths(fit.starts) @ (fit.mass > 0))
    absent_share = 1 - distinct / values_in_support
    if absent_share < outcome.upper / 2:
        return outcome
    size = fit.axis.size
    gaps = Gaps(low=0, high=size - 1, scale=1, observed=distinct / size, expected=1.0, draws=rows, values=distinct)
    others = (finding for finding in findings if not isinstance(finding, Misfit))
    return replace(outcome, fault=Fault((gaps, *others), outcome.fault.zoom))
