"""How many draws a question needs, and what could be asked of the draws that there are."""

from __future__ import annotations

import math
from collections.abc import Callable

from spark_histtest._choices import Method, Target, Task
from spark_histtest._columns.domain import Domain, round_width
from spark_histtest._results.model import Needs
from spark_histtest._settings import Settings
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import forecast
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.paper import amplify
from spark_histtest._tester.run.subject import Subject

# Tuned on the tables of `python -m benchmarks.speed` and on real columns. No error bound rests on them.
_SELECT_PIECES = 24  # what `select` plans for before it has seen the data
_SELECT_PARTS = 5  # times k: about the parts into which `select` divides delta
MARGIN = 1.8  # over the typical total, so that most runs finish
_MOST_ROWS = 10**7  # that a chosen resolution should call for
_ROWS_TO_SPARE = 1.5
# Advice, not bounds: enough of a change that following it does not end in the same place.
_OVER_UPPER_BOUND, _OVER_EPSILON, _OVER_ROWS = 1.1, 1.2, 2


def planned_k(settings: Settings) -> int:
    return min(settings.k, _SELECT_PIECES) if settings.task == Task.SELECT else settings.k


def draws_needed(settings: Settings, n: float, k: int, epsilon: float | None = None) -> float:
    """The typical total for a k-histogram on n values."""
    epsilon, searching = epsilon or settings.epsilon, settings.task == Task.SELECT
    if settings.method == Method.PAPER:
        tries = 2 * k.bit_length() if searching else 1
        return tries * amplify.expected_draws(max(int(n), 1), k, epsilon, settings.delta / tries**2)
    return forecast.expected_draws(
        n,
        1 if settings.task == Task.COMPARE else k,
        epsilon,
        shares.ROUNDS * settings.delta / (_SELECT_PARTS * k if searching else 1),
    )


def _largest(fits: Callable[[float], bool], low: float, high: float) -> float | None:
    """Geometric bisection, for a property that holds up to some point."""
    if not fits(low):
        return None
    for _ in range(40):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def size_within(settings: Settings, k: int, draws: float) -> int | None:
    """The largest domain on which this many draws should do."""
    found = _largest(lambda n: MARGIN * draws_needed(settings, n, k) <= draws, 2, 2.0**64)
    return None if found is None else int(found)


def epsilon_within(settings: Settings, n: float, k: int, draws: float) -> float | None:
    """The smallest epsilon for which this many draws should do."""
    found = _largest(lambda inverse: MARGIN * draws_needed(settings, n, k, 1 / inverse) <= draws, 1.5, 1e9)
    return None if found is None else 1 / found


def supported_buckets(settings: Settings, rows: int) -> int:
    """The buckets for a column that has no grid of its own: few enough to be filled, and to be decided."""
    filled = rows * settings.epsilon**2 / 4 if settings.target == Target.TABLE else rows * settings.epsilon / 2
    decided = size_within(settings, planned_k(settings), min(rows, settings.max_samples, _MOST_ROWS) / _ROWS_TO_SPARE)
    return int(max(min(filled, decided or 0), 4 * planned_k(settings), 10))


def _rounded_up(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.2g}")


def needs_of(
    subject: Subject, domain: Domain, settings: Settings, outcome: Outcome, target: Target, samples: int
) -> Needs:
    """What would settle an inconclusive run: any one of more rows, a larger epsilon, a coarser resolution."""
    size, k = outcome.effective_size or subject.size, outcome.k
    by_rows = target == Target.SOURCE and not subject.from_sampler and subject.counted < settings.max_samples
    have = subject.counted if by_rows else settings.max_samples
    epsilon, fewer = epsilon_within(settings, size, k, have), size_within(settings, k, have)
    if outcome.upper < 1 and samples:
        epsilon = min(epsilon or 1, _OVER_UPPER_BOUND * outcome.upper)
    resolution = None
    if fewer is not None and fewer < size:
        resolution = domain.units.width_text(
            round_width(domain.units, domain.step * size / fewer, max(domain.grain, 1))
        )
    epsilon = epsilon and _rounded_up(max(epsilon, _OVER_EPSILON * settings.epsilon))
    return Needs(
        "rows" if by_rows else "max_samples",
        int(_rounded_up(max(MARGIN * draws_needed(settings, size, k), _OVER_ROWS * have))),
        epsilon if epsilon and epsilon < 1 else None,
        resolution if settings.task != Task.COMPARE else None,
    )
