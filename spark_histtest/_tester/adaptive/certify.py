"""Without an accept: the finest resolution at which there is one. Level l merges aligned blocks of 2**l values."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spark_histtest._stats.sampling.pool import Pool
from spark_histtest._stats.sampling.queries import CoarseTerms, Terms
from spark_histtest._stats.sampling.sample import OutOfDraws, Sample
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.forecast import effective_size, testing_draws
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.upper_bound import upper_bound
from spark_histtest._tester.outcome import Certificate, FoldPair

_PACKED_COUNTS = 2**40  # the kernel keeps a count in so many bits


def fresh_folds(sample: Sample, k: int, draws: float) -> FoldPair | None:
    draws = min(draws, sample.capacity)
    learning = draws * (tuning.CERTIFY_LEARNING_FLAT if k == 1 else tuning.CERTIFY_LEARNING_STEPS)
    try:
        return FoldPair((sample.draw(learning),), learning, (sample.draw(draws - learning),), draws - learning)
    except OutOfDraws:
        return None


def certify(sample: Sample, folds: FoldPair, k: int, epsilon: float, alpha: float) -> Certificate | None:
    """The levels share `alpha` evenly."""
    if not folds.testing_draws:
        return None
    model, draws = Model.learn(sample, folds.learning, folds.learning_draws, k, epsilon), folds.testing_draws
    alpha *= folds.share / sample.axis.size.bit_length()
    models = {
        level: coarse
        for level, coarse in _promising(model, k, epsilon).items()
        if testing_draws(_size(coarse.fit(k), epsilon), k, epsilon, tuning.FIRST_BOUND_PARTS * alpha)
        <= tuning.CERTIFY_REACH * draws
    }

    def bound(coarse: Model, terms: Terms) -> float:
        return upper_bound(coarse.regions(coarse.fit(k), draws), terms, epsilon, -math.log(alpha)).bound

    return _finest(models, k, epsilon, lambda query: sample.ask(query, folds.testing), bound)


def certify_exactly(pool: Pool, counts: Steps, k: int, epsilon: float) -> Certificate | None:
    """From the counts of every row, which `counts` has on coarse ranges."""

    def distance(coarse: Model, terms: Terms) -> float:
        expected = coarse.regions(coarse.fit(k), pool.rows).expected
        return max(1 - float(terms.times @ np.minimum(terms.count, expected[terms.cell])) / pool.rows, 0.0)

    models = _promising(Model(counts, 1, k), k, epsilon) if pool.rows < _PACKED_COUNTS else {}
    filled = {level: each for level, each in models.items() if _size(each.fit(k), epsilon) <= 2 * pool.rows}
    return _finest(filled, k, epsilon, lambda query: pool.count(query)[0], distance)


def _size(histogram: Steps, epsilon: float) -> float:
    return effective_size(histogram.axis.lengths(histogram.starts), histogram.mass, epsilon)


def _promising(model: Model, k: int, epsilon: float) -> dict[int, Model]:
    """By level, from the finest: the model, where its shape fits and enough blocks are left to mean something."""
    found, axis = {}, model.counts.axis
    for level in range(1, axis.size.bit_length()):
        starts = refine(model.counts.starts >> np.uint64(level))
        counts = Steps(axis.coarsened(level), starts, model.counts.on(starts << np.uint64(level)))
        if _size(counts.normalised(), epsilon) < max(tuning.FEWEST_BLOCKS, tuning.BLOCKS_A_PIECE * k):
            break
        cuts = refine(model.fit(k).piece_starts >> np.uint64(level))
        fit = Steps(counts.axis, cuts, counts.on(cuts)).normalised()
        if fit.distance(counts.normalised()) <= epsilon:
            found[level] = Model(counts, model.spacing, k).with_fit(k, fit)
    return found


def _finest(
    models: dict[int, Model],
    k: int,
    epsilon: float,
    ask: Callable[[CoarseTerms], dict[int, Terms]],
    bound: Callable[[Model, Terms], float],
) -> Certificate | None:
    """The first few levels usually settle it, and the rest then cost nothing."""
    levels = list(models)
    for some in filter(None, (levels[: tuning.FIRST_LEVELS], levels[tuning.FIRST_LEVELS :])):
        terms = ask(CoarseTerms({level: models[level].partition(models[level].fit(k)) for level in some}))
        for level in some:
            if (upper := bound(models[level], terms[level])) <= epsilon:
                return Certificate(level, upper)
    return None
