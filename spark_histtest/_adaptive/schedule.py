"""When to look, and how `delta` is shared among the looks.

Sizes and shares depend on the learning fold alone. So each look sees a testing fold of a size that was
fixed before it was drawn, and a union bound covers them all, whichever look ends the run.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from spark_histtest._adaptive.forecast import effective_size, learning_draws, pilot_draws, testing_draws
from spark_histtest._adaptive.look import Look, Model, Risk
from spark_histtest._sampling.sample import Fold, OutOfDraws, Sample
from spark_histtest._types.steps import Array, Steps

log = logging.getLogger(__name__)

_SHARE_OF_REST = (0.33, 0.42, 0.45)  # of the unspent delta, for the first, second and later ripe looks
_EARLY_SHARE = 0.02
_GROWTH = (1.3, 1.3, 1.3, 1.35, 1.6, 2.0)


@dataclass(frozen=True)
class Pace:
    """What the schedule should know about where the draws come from."""

    headroom: float = 1.0  # above 1 where draws are paid for already and each look costs Spark jobs
    rows: float | None = None  # the draws that the table could give in all; None for a sampler
    extensible: bool = False  # whether another scan could add to this sample


@dataclass(frozen=True)
class Aim:
    """What the learning fold suggests: the histogram to be tested, its pieces, and cells to count too."""

    histogram: Steps
    pieces: int
    extra: Array
    delta_share: float = 1.0


@dataclass(frozen=True)
class Stage:
    look: Look
    size: float  # the effective size of the domain
    ripeness: float  # the testing fold, as a multiple of what an accept is expected to need
    final: bool


class _Growing:
    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self.fold: Fold = ()
        self.draws = 0.0

    def grow(self, to: float) -> bool:
        more = min(to - self.draws, self._sample.capacity - self._sample.spent)
        if more <= 1e-9 * to:
            return False
        self.fold += (self._sample.draw(more),)
        self.draws += more
        return True


def stages(
    sample: Sample, k: int, epsilon: float, delta: float, pace: Pace, aim_at: Callable[[Model], Aim], pilot_k: int
) -> Iterator[Stage]:
    """Looks at ever larger folds, until the sample runs out."""
    learning, testing = _Growing(sample), _Growing(sample)
    unspent, ripe_looks = delta, 0
    try:
        learning.grow(min(pilot_draws(pilot_k, epsilon), sample.capacity * (0.1 if k == 1 else 0.4)))
        model = Model(sample, learning.fold, learning.draws, k, epsilon)
        while True:
            aim = aim_at(model)
            size = effective_size(sample.axis.lengths(aim.histogram.starts), aim.histogram.mass, epsilon)
            needed = testing_draws(size, aim.pieces, epsilon, delta * aim.delta_share)
            learn_to, test_to = pace.headroom * learning_draws(size, aim.pieces, epsilon), pace.headroom * needed
            if ripe_looks:
                growth = max(_GROWTH[min(ripe_looks, len(_GROWTH)) - 1], pace.headroom)
                learn_to, test_to = (
                    growth * learning.draws,
                    min(max(test_to, growth * testing.draws), 8 * testing.draws),
                )
            elif aim.histogram.distance(model.learned) > 0.75 * epsilon and 8 * learning.draws < test_to:
                # The coarse shape already looks wrong: a small look may settle it.
                learn_to = test_to = 8 * learning.draws if testing.draws else learning.draws
            final = 1.15 * (max(learn_to, learning.draws) + test_to) >= sample.capacity
            if final:
                learn_to = min(sample.capacity * learn_to / (learn_to + test_to), sample.capacity - testing.draws)
                test_to = sample.capacity
            elif not ripe_looks and learn_to > 1.5 * learning.draws and test_to >= needed:
                # Learn first: a better fit may show that far fewer draws are needed.
                learning.grow(learn_to)
                model = Model(sample, learning.fold, learning.draws, k, epsilon)
                continue
            if learn_to > 1.1 * learning.draws and learning.grow(learn_to):
                model = Model(sample, learning.fold, learning.draws, k, epsilon)
                aim = aim_at(model)
            testing.grow(test_to)
            if not testing.draws:
                return
            ripe = testing.draws >= 0.99 * needed
            share = _SHARE_OF_REST[min(ripe_looks, 2)] if ripe else _EARLY_SHARE
            alpha = unspent if final else unspent * share
            unspent, ripe_looks = unspent - alpha, ripe_looks + ripe
            log.info("looking at %s draws", f"{learning.draws + testing.draws:,.0f}")
            look = Look(sample, model, testing.fold, testing.draws, Risk(delta, alpha), epsilon, aim.extra)
            yield Stage(look, size, testing.draws / needed, final)
            if final:
                return
    except OutOfDraws:
        return
