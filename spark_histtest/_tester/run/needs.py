"""What would settle an inconclusive run."""

from __future__ import annotations

import math

from spark_histtest._columns.domain import Domain
from spark_histtest._columns.widths import round_width
from spark_histtest._results.model import Needs
from spark_histtest._settings import Settings
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.budget import MARGIN, draws_needed, epsilon_within, size_within
from spark_histtest._tester.run.subject import Subject

# Advice, not bounds: enough of a change that following it does not end in the same place.
_OVER_UPPER_BOUND, _OVER_EPSILON, _OVER_ROWS = 1.1, 1.2, 2


def _rounded_up(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.2g}")


def needs_of(
    subject: Subject, domain: Domain, settings: Settings, outcome: Outcome, target: str, samples: int
) -> Needs:
    """What would settle an inconclusive run: any one of more rows, a larger epsilon, a coarser resolution."""
    size, k = outcome.effective_size or subject.size, outcome.k
    by_rows = target == "source" and not subject.from_sampler and subject.counted < settings.max_samples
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
        resolution if settings.task != "compare" else None,
    )
