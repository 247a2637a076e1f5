"""How large a sample a question needs, what could be asked of the draws that there are, and when to screen first.

The forecast of the draws sizes a scan. Its inverse says how finely a column may be divided, and gives the advice of an
inconclusive result. No error bound rests on any of these.

A fault with a shape is often proved from far fewer rows than an accept needs, so a *screening* may test a small sample
first. It has its own share of delta. It ends a run only with a lower bound above epsilon, and any other result of it is
discarded.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from spark_histtest._arguments import Method, Target, Task
from spark_histtest._columns.domain import Domain, round_width
from spark_histtest._results.model import REJECT, Needs, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.steps import Steps
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import forecast
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.paper import amplify
from spark_histtest._tester.run.subject import Subject, numbering_of
from spark_histtest._tester.shapes.shape_tests import ShapeTests
from spark_histtest._tester.shapes.witness import any_histogram

# Tuned on the tables of `python -m benchmarks.speed` and on real columns.
_SELECT_PIECES = 24  # the k that `select` plans for before it has any data
_SELECT_PARTS = 5  # `select` divides delta into about this many parts for each piece
_MARGIN = 1.8  # times the typical number of draws is enough for most runs to finish

# The automatic resolution.
_MOST_ROWS = 10**7  # it should not call for a larger sample than this
_ROWS_TO_SPARE = 1.5  # and there should be this many times the rows that it calls for
_FEWEST_BUCKETS, _FEWEST_BUCKETS_PER_PIECE = 10, 4

# Advice must ask for enough of a change that following it does not end in the same place. So it is at least these
# multiples of the upper bound, of the present epsilon, and of the present rows.
_OVER_UPPER_BOUND, _OVER_EPSILON, _OVER_ROWS = 1.1, 1.2, 2

_BISECTIONS = 40  # they narrow a range of 2^64 to ten digits
_INVERSE_EPSILONS = (1.5, 1e9)  # the range in which 1 / epsilon is sought

# Screening.
PILOT_DRAWS = 1 << 14  # this many draws show a shape that is some 0.05 above epsilon
_FEWEST_DRAWS = 500  # a smaller pilot sample is not searched
_DRAWS_PER_SQUARED_PIECE = 16  # coarse faults are sought only if the pilot sample has this many times k^2 draws


def planned_k(settings: Settings) -> int:
    """The number of pieces for which a first sample is sized."""
    return min(settings.k, _SELECT_PIECES) if settings.task == Task.SELECT else settings.k


def draws_needed(settings: Settings, n: float, k: int, epsilon: float | None = None) -> float:
    """The typical number of draws that the settings' task and method take on a k-histogram of n values."""
    epsilon = epsilon or settings.epsilon
    is_select = settings.task == Task.SELECT
    if settings.method == Method.PAPER:
        tests = 2 * k.bit_length() if is_select else 1  # k is doubled, and then bisected
        return tests * amplify.expected_draws(max(int(n), 1), k, epsilon, settings.delta / tests**2)
    pieces_to_learn = 1 if settings.task == Task.COMPARE else k
    parts_of_delta = _SELECT_PARTS * k if is_select else 1
    return forecast.expected_draws(n, pieces_to_learn, epsilon, shares.ALL_ROUNDS * settings.delta / parts_of_delta)


def supported_buckets(settings: Settings, rows: int) -> int:
    """The number of buckets for a column that has no grid of its own: few enough to be filled, and to be decided."""
    k = planned_k(settings)
    # A table's buckets need more rows than a source's: the noise in its own counts must stay well below epsilon.
    fillable = rows * settings.epsilon**2 / 4 if settings.target == Target.TABLE else rows * settings.epsilon / 2
    usable_rows = min(rows, settings.max_samples, _MOST_ROWS) / _ROWS_TO_SPARE
    decidable = _largest_domain(settings, k, usable_rows) or 0
    return int(max(min(fillable, decidable), _FEWEST_BUCKETS_PER_PIECE * k, _FEWEST_BUCKETS))


def needs_of(
    subject: Subject, domain: Domain, settings: Settings, outcome: Outcome, target: Target, samples: int
) -> Needs:
    """What would settle an inconclusive run: any one of more rows, a larger epsilon, or a coarser resolution."""
    size, k = outcome.effective_size or subject.size, outcome.k
    rows = subject.tested_rows
    # A sampler has no end, and the target table is drawn from with replacement, so only max_samples limits those.
    is_limited_by_rows = target == Target.SOURCE and not subject.from_sampler and rows < settings.max_samples
    available = rows if is_limited_by_rows else settings.max_samples

    enough_rows = max(_MARGIN * draws_needed(settings, size, k), _OVER_ROWS * available)

    epsilon = _smallest_epsilon(settings, size, k, available)
    if outcome.upper < 1 and samples:
        epsilon = min(epsilon or 1, _OVER_UPPER_BOUND * outcome.upper)
    if epsilon:
        epsilon = _rounded_up(max(epsilon, _OVER_EPSILON * settings.epsilon))

    resolution = None
    decidable_size = _largest_domain(settings, k, available)
    if decidable_size is not None and decidable_size < size and settings.task != Task.COMPARE:
        width = round_width(domain.units, domain.step * size / decidable_size, domain.value_width)
        resolution = domain.units.width_text(width)

    return Needs(
        "rows" if is_limited_by_rows else "max_samples",
        int(_rounded_up(enough_rows)),
        epsilon if epsilon and epsilon < 1 else None,
        resolution,
    )


def _largest_domain(settings: Settings, k: int, draws: float) -> int | None:
    """The size of the largest domain on which this many draws should do, or None if they do on none."""
    size = _largest_where(lambda n: _MARGIN * draws_needed(settings, n, k) <= draws, 2, 2.0**64)
    return None if size is None else int(size)


def _smallest_epsilon(settings: Settings, n: float, k: int, draws: float) -> float | None:
    """The smallest epsilon for which this many draws should do, or None if they do for none."""

    def is_affordable(inverse_epsilon: float) -> bool:
        return _MARGIN * draws_needed(settings, n, k, 1 / inverse_epsilon) <= draws

    inverse = _largest_where(is_affordable, *_INVERSE_EPSILONS)
    return None if inverse is None else 1 / inverse


def _largest_where(holds: Callable[[float], bool], low: float, high: float) -> float | None:
    """The point up to which a property holds, by geometric bisection. None if it does not even hold at `low`."""
    if not holds(low):
        return None
    for _ in range(_BISECTIONS):
        middle = (low * high) ** 0.5
        if holds(middle):
            low = middle
        else:
            high = middle
    return low


def _rounded_up(number: float) -> float:
    """The number rounded up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.2g}")


def may_screen(subject: Subject, settings: Settings) -> bool:
    """Whether the question allows screening: the adaptive tester, no baseline, and no request for the target table."""
    return (
        subject.baseline is None
        and settings.method in (Method.AUTO, Method.ADAPTIVE)
        and settings.target != Target.TABLE
    )


def is_worth_screening(subject: Subject, settings: Settings, draws: Offsets) -> bool:
    """Whether quick shape tests on a pilot sample suggest a distance above epsilon. This is a hint, and no claim."""
    if len(draws) < _FEWEST_DRAWS:
        return False
    null = any_histogram(subject.axis, settings.k)
    alpha = shares.SCREENING * settings.delta
    shape_tests = ShapeTests(draws[:PILOT_DRAWS], null, Steps.uniform(subject.axis), alpha)
    if shape_tests.periodic(numbering_of(subject), thorough=False).lower > settings.epsilon:
        return True
    # The rounds find coarse faults early by themselves, but only once a table's whole sample has been gathered.
    has_enough_draws = len(draws) >= _DRAWS_PER_SQUARED_PIECE * settings.k**2
    return has_enough_draws and shape_tests.coarse().lower > settings.epsilon


def is_proved(result: Record) -> bool:
    """Whether the result of a screening proves a distance above epsilon, and so ends the run."""
    return result.verdict == REJECT and result.distance.lower > result.epsilon
