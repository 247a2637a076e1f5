"""Finds the finest resolution at which a column that was not accepted is close to a k-histogram.

Level l merges the values into aligned blocks of 2**l. `certify` tries the levels from the finest up, with the usual
upper bound on a sample, and `certify_exactly` does so from the counts of every row. Both return a `Certificate` for the
first level that passes, or None. It becomes the result's field `certified`.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spark_histtest._stats.sampling.pool import Pool
from spark_histtest._stats.sampling.queries import COUNT_BITS, CoarseTerms, Terms
from spark_histtest._stats.sampling.sample import OutOfDraws, Sample
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.forecast import effective_size_of, testing_draws
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.upper_bound import upper_bound
from spark_histtest._tester.outcome import Certificate, FoldPair


def fresh_folds(sample: Sample, k: int, draws: float) -> FoldPair | None:
    """A new learning fold and testing fold for `certify`, of up to `draws` together. None if the draws run out."""
    draws = min(draws, sample.capacity)
    learning = draws * (tuning.CERTIFY_LEARNING_FLAT if k == 1 else tuning.CERTIFY_LEARNING_STEPS)
    testing = draws - learning
    try:
        return FoldPair((sample.draw(learning),), learning, (sample.draw(testing),), testing)
    except OutOfDraws:
        return None


def certify(sample: Sample, folds: FoldPair, k: int, epsilon: float, alpha: float) -> Certificate | None:
    """The finest level whose upper bound is at most `epsilon`. The levels share the error probability evenly."""
    draws = folds.testing_draws
    if not draws:
        return None
    model = Model.learn(sample, folds.learning, folds.learning_draws, k, epsilon)
    alpha *= folds.share / sample.axis.size.bit_length()

    def has_enough_draws(coarse: Model) -> bool:
        size = effective_size_of(coarse.fit(k), epsilon)
        return testing_draws(size, k, epsilon, tuning.FIRST_BOUND_PARTS * alpha) <= tuning.CERTIFY_REACH * draws

    def bound(coarse: Model, terms: Terms) -> float:
        return upper_bound(coarse.regions(coarse.fit(k), draws), terms, epsilon, -math.log(alpha)).bound

    models = {level: coarse for level, coarse in _coarse_models(model, k, epsilon).items() if has_enough_draws(coarse)}
    return _finest_accepted(models, k, epsilon, lambda query: sample.ask(query, folds.testing), bound)


def certify_exactly(pool: Pool, counts: Steps, k: int, epsilon: float) -> Certificate | None:
    """`certify` for a pool that holds every row, where distances are exact. `counts` has its rows in coarse ranges."""
    if pool.rows >= 2**COUNT_BITS:  # a block's count might not fit in the query's packed form
        return None

    def has_enough_rows(coarse: Model) -> bool:
        """With more than two blocks for each row, over half of the blocks are empty."""
        return effective_size_of(coarse.fit(k), epsilon) <= 2 * pool.rows

    def distance(coarse: Model, terms: Terms) -> float:
        expected = coarse.regions(coarse.fit(k), pool.rows).expected
        overlap = float(terms.times @ np.minimum(terms.count, expected[terms.cell]))
        return max(1 - overlap / pool.rows, 0.0)

    model = Model(counts, spacing=1, k=k)
    models = {level: coarse for level, coarse in _coarse_models(model, k, epsilon).items() if has_enough_rows(coarse)}
    return _finest_accepted(models, k, epsilon, lambda query: pool.count(query)[0], distance)


def _coarse_models(model: Model, k: int, epsilon: float) -> dict[int, Model]:
    """The model at each level that is worth testing, from the finest up.

    A level is worth testing if the learned steps are within `epsilon` of their fit there, and if enough blocks are
    left for an accept to mean something.
    """
    axis = model.counts.axis
    fewest_blocks = max(tuning.FEWEST_BLOCKS, tuning.BLOCKS_PER_PIECE * k)
    models = {}
    for level in range(1, axis.size.bit_length()):
        starts = refine(model.counts.starts >> np.uint64(level))
        counts = Steps(axis.coarsened(level), starts, model.counts.on(starts << np.uint64(level)))
        learned = counts.normalised()
        if effective_size_of(learned, epsilon) < fewest_blocks:
            break
        cuts = refine(model.fit(k).piece_starts >> np.uint64(level))
        fit = Steps(counts.axis, cuts, counts.on(cuts)).normalised()
        if fit.distance(learned) <= epsilon:
            models[level] = Model(counts, model.spacing, k)
            models[level].set_fit(k, fit)
    return models


def _finest_accepted(
    models: dict[int, Model],
    k: int,
    epsilon: float,
    ask: Callable[[CoarseTerms], dict[int, Terms]],
    bound: Callable[[Model, Terms], float],
) -> Certificate | None:
    """The certificate of the first level whose `bound` is at most `epsilon`.

    The levels are counted in two passes. The first few usually settle it, and the rest then cost nothing.
    """
    all_levels = list(models)
    for levels in (all_levels[: tuning.FIRST_LEVELS], all_levels[tuning.FIRST_LEVELS :]):
        if not levels:
            continue
        terms = ask(CoarseTerms({level: models[level].partition(models[level].fit(k)) for level in levels}))
        for level in levels:
            upper = bound(models[level], terms[level])
            if upper <= epsilon:
                return Certificate(level, upper)
    return None
