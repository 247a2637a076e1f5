"""The sizes of the two folds in each round, and how `delta` is shared among the rounds.

Sizes and shares depend on the learning fold alone. So each round sees a testing fold of a size that was
fixed before it was drawn, and a union bound covers them all, whichever round ends the run.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.sample import Fold, OutOfDraws, Sample
from spark_histtest._stats.steps import Steps
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.folds import Folds, Risk
from spark_histtest._tester.adaptive.forecast import effective_size, learning_draws, pilot_draws, testing_draws
from spark_histtest._tester.adaptive.model import Model


@dataclass(frozen=True)
class Supply:
    """What the schedule should know about where the draws come from."""

    size_factor: float = 1.0  # above 1 where draws are paid for already and each round costs Spark jobs
    rows: float | None = None  # the draws that the table could give in all; None for a sampler
    learning_share: float = 0.0  # if above 0 there is just one round, which learns from this share of the draws


@dataclass(frozen=True)
class Candidate:
    """What the learning fold suggests: the histogram to be tested, its pieces, and cells to count too."""

    histogram: Steps
    pieces: int
    extra: Offsets
    delta_share: float = 1.0


@dataclass(frozen=True)
class Round:
    folds: Folds
    supply: Supply
    size: float  # the effective size of the domain
    planned_samples: float  # the testing fold, as a multiple of what an accept is expected to need
    final: bool

    @property
    def has_planned_sample(self) -> bool:
        return self.planned_samples >= tuning.NEARLY_PLANNED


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


class _Sizes(NamedTuple):
    learning: float
    testing: float
    final: bool = False


def rounds(
    sample: Sample,
    k: int,
    epsilon: float,
    delta: float,
    supply: Supply,
    candidate_of: Callable[[Model], Candidate],
    pilot_k: int,
) -> Iterator[Round]:
    """Rounds with ever larger folds, until the sample runs out."""
    learning, testing = _Growing(sample), _Growing(sample)
    unspent, planned_rounds = delta, 0
    pilot_share = tuning.PILOT_SHARE_FLAT if k == 1 else tuning.PILOT_SHARE_STEPS
    try:
        pilot = min(pilot_draws(pilot_k, epsilon), sample.capacity * pilot_share)
        learning.grow(max(pilot, supply.learning_share * sample.capacity))
        model = Model.learn(sample, learning.fold, learning.draws, k, epsilon)
        while True:
            candidate = candidate_of(model)
            size = effective_size(sample.axis.lengths(candidate.histogram.starts), candidate.histogram.mass, epsilon)
            needed = testing_draws(size, candidate.pieces, epsilon, delta * candidate.delta_share)
            now = _Sizes(learning.draws, testing.draws)
            to = _Sizes(
                supply.size_factor * learning_draws(size, candidate.pieces, epsilon), supply.size_factor * needed
            )
            if supply.learning_share:
                to = _Sizes(now.learning, sample.capacity, final=True)
            elif planned_rounds:
                to = _grown(now, to, planned_rounds, supply)
            elif candidate.histogram.distance(model.learned) > tuning.CLEARLY_HIGH * epsilon:
                to = _early(now, to)
            to = to if to.final else _within(sample.capacity, now, to)
            # A better fit may show that far fewer draws are needed.
            learn_first = not (to.final or planned_rounds) and to.learning > tuning.LEARN_FIRST * now.learning
            if to.learning > tuning.LEARN_AGAIN * now.learning and learning.grow(to.learning):
                model = Model.learn(sample, learning.fold, learning.draws, k, epsilon)
                if learn_first and to.testing >= needed:
                    continue
                candidate = candidate_of(model)
            testing.grow(to.testing)
            if not testing.draws:
                return
            planned = testing.draws >= tuning.NEARLY_PLANNED * needed
            share = _nth(shares.PLANNED_ROUNDS, planned_rounds) if planned else shares.EARLY_ROUND
            alpha = unspent if to.final else unspent * share
            unspent, planned_rounds = unspent - alpha, planned_rounds + planned
            folds = Folds(sample, model, testing.fold, testing.draws, Risk(delta, alpha), epsilon, candidate.extra)
            yield Round(folds, supply, size, testing.draws / needed, to.final)
            if to.final:
                return
    except OutOfDraws:
        return


def _nth(values: tuple[float, ...], index: int) -> float:
    """The last value stands for all later ones."""
    return values[min(index, len(values) - 1)]


def _grown(now: _Sizes, planned: _Sizes, planned_rounds: int, supply: Supply) -> _Sizes:
    """After a round that had its planned sample and could not decide."""
    growth = max(_nth(tuning.GROWTH, planned_rounds - 1), supply.size_factor)
    testing = min(max(planned.testing, growth * now.testing), tuning.LARGEST_GROWTH * now.testing)
    return _Sizes(growth * now.learning, testing)


def _early(now: _Sizes, planned: _Sizes) -> _Sizes:
    """The coarse shape already looks wrong, so a small round may settle it."""
    larger = tuning.LARGEST_GROWTH * now.learning
    if larger >= planned.testing:
        return planned
    return _Sizes(larger, larger) if now.testing else _Sizes(now.learning, now.learning)


def _within(capacity: float, now: _Sizes, wanted: _Sizes) -> _Sizes:
    """A round that would leave few draws takes them all, and is the last."""
    if tuning.LAST_ROUND * (max(wanted.learning, now.learning) + wanted.testing) < capacity:
        return wanted
    learning = capacity * wanted.learning / (wanted.learning + wanted.testing)
    return _Sizes(min(learning, capacity - now.testing), capacity, final=True)
