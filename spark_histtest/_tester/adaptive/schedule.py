"""The rounds of the adaptive tester: how large the two folds are in each, and what part of `delta` it gets.

Sizes and shares depend on the learning fold alone. So each round has a testing fold of a size that was fixed before it
was drawn, and a union bound covers all the rounds, whichever of them ends the run.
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
from spark_histtest._tester.adaptive.folds import Folds
from spark_histtest._tester.adaptive.forecast import effective_size_of, learning_draws, pilot_draws, testing_draws
from spark_histtest._tester.adaptive.model import Model

_NEGLIGIBLE_GROWTH = 1e-9  # relative: a fold does not grow by what is only floating-point error


@dataclass(frozen=True)
class Supply:
    """What the schedule should know about the source of the draws. The defaults suit a sampler."""

    size_factor: float = 1.0  # on the planned folds: above 1 if the rows are read already, and rounds cost Spark jobs
    rows: float | None = None  # the draws that the table could give in all; None for a sampler
    learning_share: float = 0.0  # if above 0 there is just one round, which learns from this share of the draws
    # What is left of epsilon for the draws inside the domain, given how many of those so far lay outside it.
    epsilon_inside: Callable[[float], float] = lambda epsilon: epsilon


@dataclass(frozen=True)
class Candidate:
    """The histogram that a round is going to test, which decides how many draws the round needs."""

    histogram: Steps
    pieces: int  # the number of its pieces that had to be learned
    extra_cuts: Offsets  # at which the testing fold must be counted, besides the model's own
    delta_share: float = 1.0  # the part of the error probability that its upper bound gets


@dataclass(frozen=True)
class Round:
    """One attempt at a verdict."""

    folds: Folds
    supply: Supply
    effective_size: float  # of the domain
    planned_samples: float  # the size of the testing fold, as a multiple of what an accept is expected to need
    is_last: bool

    @property
    def has_planned_sample(self) -> bool:
        return self.planned_samples >= tuning.NEARLY_PLANNED


class _GrowingFold:
    """A fold that starts empty, and grows by a batch at a time."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self.fold: Fold = ()
        self.draws = 0.0  # its mean size

    def grow_to(self, draws: float) -> bool:
        """Grow to that size, or as near as the sample allows. Return whether anything was added."""
        more = min(draws - self.draws, self._sample.capacity - self._sample.spent)
        if more <= _NEGLIGIBLE_GROWTH * draws:
            return False
        self.fold += (self._sample.draw(more),)
        self.draws += more
        return True


class _Sizes(NamedTuple):
    """The mean sizes of a round's two folds, and whether that round is the last."""

    learning: float
    testing: float
    is_last: bool = False


def rounds(
    sample: Sample,
    k: int,
    epsilon: float,
    delta: float,
    supply: Supply,
    candidate_of: Callable[[Model], Candidate],
    pilot_k: int,
) -> Iterator[Round]:
    """Yield rounds with ever larger folds, until the sample runs out.

    Models have fits of up to `k` pieces, and `candidate_of` says which histogram will be tested for a model. The pilot
    sample is sized for `pilot_k` pieces.
    """
    learning, testing = _GrowingFold(sample), _GrowingFold(sample)
    unspent_delta = delta
    planned_rounds = 0  # the rounds so far that had their planned sample
    try:
        learning.grow_to(_pilot_size(sample.capacity, k, pilot_k, epsilon, supply))
        model = Model.learn(sample, learning.fold, learning.draws, k, epsilon)
        while True:
            # Choose the sizes of the folds.
            candidate = candidate_of(model)
            size = effective_size_of(candidate.histogram, epsilon)
            needed = testing_draws(size, candidate.pieces, epsilon, delta * candidate.delta_share)
            present = _Sizes(learning.draws, testing.draws)
            planned_learning = learning_draws(size, candidate.pieces, epsilon)
            goal = _Sizes(supply.size_factor * planned_learning, supply.size_factor * needed)
            if supply.learning_share:
                goal = _Sizes(present.learning, sample.capacity, is_last=True)
            elif planned_rounds:
                goal = _after_undecided_round(present, goal, planned_rounds, supply)
            elif candidate.histogram.distance(model.learned) > tuning.CLEARLY_HIGH * epsilon:
                goal = _early_round(present, goal)
            if not goal.is_last:
                goal = _within_capacity(present, goal, _draws_worth_taking(sample, supply, size, delta))

            # Grow the learning fold, and learn again.
            if goal.learning > tuning.LEARN_AGAIN * present.learning and learning.grow_to(goal.learning):
                model = Model.learn(sample, learning.fold, learning.draws, k, epsilon)
                grew_much = goal.learning > tuning.LEARN_FIRST * present.learning
                if grew_much and goal.testing >= needed and not (goal.is_last or planned_rounds):
                    continue  # plan again before testing: the better fit may show that far fewer draws are needed
                candidate = candidate_of(model)

            # Grow the testing fold, and give the round its part of delta.
            testing.grow_to(goal.testing)
            if not testing.draws:
                return
            share = shares.EARLY_ROUND
            if testing.draws >= tuning.NEARLY_PLANNED * needed:
                share = _nth_or_last(shares.PLANNED_ROUNDS, planned_rounds)
                planned_rounds += 1
            alpha = unspent_delta if goal.is_last else unspent_delta * share
            unspent_delta -= alpha
            epsilon_inside = supply.epsilon_inside(epsilon)
            folds = Folds(
                sample, model, testing.fold, testing.draws, delta, alpha, epsilon_inside, candidate.extra_cuts
            )
            yield Round(folds, supply, size, testing.draws / needed, goal.is_last)
            if goal.is_last:
                return
    except OutOfDraws:
        return


def _pilot_size(capacity: float, k: int, pilot_k: int, epsilon: float, supply: Supply) -> float:
    """The first size of the learning fold. If there is just one round, it is the only size."""
    largest_share = tuning.PILOT_SHARE_FLAT if k == 1 else tuning.PILOT_SHARE_STEPS
    pilot = min(pilot_draws(pilot_k, epsilon), capacity * largest_share)
    return max(pilot, supply.learning_share * capacity)


def _nth_or_last(values: tuple[float, ...], index: int) -> float:
    return values[min(index, len(values) - 1)]


def _after_undecided_round(present: _Sizes, planned: _Sizes, planned_rounds: int, supply: Supply) -> _Sizes:
    """The sizes after a round that had its planned sample and could not decide: both folds grow by a factor."""
    growth = max(_nth_or_last(tuning.GROWTH, planned_rounds - 1), supply.size_factor)
    testing = max(planned.testing, growth * present.testing)
    return _Sizes(growth * present.learning, min(testing, tuning.LARGEST_GROWTH * present.testing))


def _early_round(present: _Sizes, planned: _Sizes) -> _Sizes:
    """Smaller sizes than planned, for when the learned steps already look far from the candidate.

    A small round may then be enough for a reject.
    """
    larger = tuning.LARGEST_GROWTH * present.learning
    if larger >= planned.testing:
        return planned
    if not present.testing:
        return _Sizes(present.learning, present.learning)
    return _Sizes(larger, larger)


def _draws_worth_taking(sample: Sample, supply: Supply, size: float, delta: float) -> float:
    """All that the sample can give; but far fewer of a sampler whose domain is too large to be decided."""
    is_hopeless = supply.rows is None and testing_draws(size, 1, tuning.HOPELESS_DISTANCE, delta) > sample.capacity
    return min(sample.capacity, max(tuning.HOPELESS_DRAWS, sample.spent)) if is_hopeless else sample.capacity


def _within_capacity(present: _Sizes, goal: _Sizes, capacity: float) -> _Sizes:
    """The goal, unless it would leave few draws or none. Then the round takes them all, and is the last."""
    if tuning.LAST_ROUND * (max(goal.learning, present.learning) + goal.testing) < capacity:
        return goal
    learning = capacity * goal.learning / (goal.learning + goal.testing)
    learning = min(learning, capacity - present.testing)
    if learning <= tuning.LEARN_AGAIN * present.learning:  # the model will be kept as it is
        learning = present.learning
    return _Sizes(learning, capacity - learning, is_last=True)
