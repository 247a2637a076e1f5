"""Finds a coarser resolution at which a column that was not accepted is close to a histogram.

A resolution merges the offsets into blocks of one `width`. Some widths are tried, with the usual upper bound on a
sample or with the counts of every row. The `Certificate` becomes the result's field `certified` and, for `select`, its
histogram.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.fitting.nearest import cut_point_budget, most_learned_pieces, smallest_accepted
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.fitting.shares import with_shares
from spark_histtest._stats.sampling.pool import Pool
from spark_histtest._stats.sampling.queries import COUNT_BITS, BlockTerms, CutPoints, Terms
from spark_histtest._stats.sampling.sample import OutOfDraws, Sample
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.forecast import effective_size_of, testing_draws
from spark_histtest._tester.adaptive.model import BoundedFit, Model, nearest_to_shares
from spark_histtest._tester.adaptive.upper_bound import upper_bound
from spark_histtest._tester.outcome import Certificate, FoldPair


class Wanted(NamedTuple):
    """The certificate that is sought."""

    widths: Sequence[int]  # that may be tried, in rising order. They must have been fixed without the sample.
    k: int
    fewest: bool  # whether k is only the most pieces, and the fewest that fit are sought, as in `select`
    epsilon: float


def fresh_folds(sample: Sample, k: int, draws: float) -> FoldPair | None:
    """A new learning fold and testing fold for `certify`, of up to `draws` together. None if the draws run out."""
    draws = min(draws, sample.capacity)
    learning = draws * (tuning.CERTIFY_LEARNING_FLAT if k == 1 else tuning.CERTIFY_LEARNING_STEPS)
    testing = draws - learning
    try:
        return FoldPair((sample.draw(learning),), learning, (sample.draw(testing),), testing)
    except OutOfDraws:
        return None


def certify(sample: Sample, folds: FoldPair, wanted: Wanted, alpha: float) -> Certificate | None:
    """The certificate from a sample. The widths share `alpha` evenly, and the values of k share it as in `select`."""
    draws, epsilon = folds.testing_draws, wanted.epsilon
    if not (draws and wanted.widths):
        return None
    alpha *= folds.share / len(wanted.widths)

    def has_enough_draws(size: float, k: int) -> bool:
        return testing_draws(size, k, epsilon, tuning.FIRST_BOUND_PARTS * alpha) <= tuning.CERTIFY_REACH * draws

    def bounded_fit(model: Model, terms: Terms, k: int) -> BoundedFit | None:
        fit = model.fit(k)
        surprise = -math.log(alpha * shares.of_k(k, wanted.k if wanted.fewest else None))
        upper = upper_bound(model.regions(fit, draws), terms.on(model.partition(fit)), epsilon, surprise).bound
        return nearest_to_shares([BoundedFit(fit, upper)], model.with_testing_fold(terms, fit.starts), epsilon)

    def terms_of(query: BlockTerms) -> Terms:
        return sample.ask(query, folds.testing)

    cut_points = _cut_points(sample, wanted, folds.learning_draws)
    counts = sample.ask(cut_points, folds.learning)
    return _Search(wanted, counts, max(1, 1 / cut_points.share), terms_of, bounded_fit).best(has_enough_draws)


def certify_exactly(pool: Pool, wanted: Wanted) -> Certificate | None:
    """The certificate for a pool that holds every row, where distances are exact."""
    if pool.rows >= 2**COUNT_BITS:  # a block's count might not fit in the query's packed form
        return None

    def has_enough_rows(size: float, k: int) -> bool:
        """With more than two blocks for each row, over half of the blocks are empty."""
        return size <= 2 * pool.rows

    def bounded_fit(model: Model, terms: Terms, k: int) -> BoundedFit | None:
        fit = model.fit(k)
        fit = with_shares(fit, Steps(fit.axis, fit.starts, terms.counts(fit.starts)))
        expected = model.regions(fit, pool.rows).expected
        terms = terms.on(model.partition(fit))
        overlap = float(terms.times @ np.minimum(terms.count, expected[terms.cell]))
        distance = max(1 - overlap / pool.rows, 0.0)
        return BoundedFit(fit, distance) if distance <= wanted.epsilon else None

    counts = pool.ask(_cut_points(pool, wanted, pool.rows))
    return _Search(wanted, counts, 1, pool.ask, bounded_fit).best(has_enough_rows)


def _cut_points(rows: Sample | Pool, wanted: Wanted, draws: float) -> CutPoints:
    budget = cut_point_budget(wanted.k, wanted.epsilon)
    return CutPoints(rows.axis, budget / max(draws, 1))


class _Search:
    """The search over the widths and the numbers of pieces.

    `counts` are the finely cut counts to learn from, with `spacing` draws between two cuts. `terms_of` counts the rows
    to test on. `bounded_fit` gives a model's k-histogram if it is proved to be within epsilon, and otherwise None.
    """

    def __init__(
        self,
        wanted: Wanted,
        counts: Steps,
        spacing: float,
        terms_of: Callable[[BlockTerms], Terms],
        bounded_fit: Callable[[Model, Terms, int], BoundedFit | None],
    ) -> None:
        self._wanted, self._counts, self._spacing = wanted, counts, spacing
        self._terms_of, self._bounded_fit = terms_of, bounded_fit
        self._certificates: dict[int, Certificate | None] = {}  # by width

    def best(self, has_enough_rows: Callable[[float, int], bool]) -> Certificate | None:
        """The certificate of the finest width at which a few pieces fit, or else at which any number does.

        Where the fewest pieces are sought, a slightly wider block is preferred if it repays its width in fewer of them.
        """
        widths = self._widths_worth_trying(has_enough_rows)
        if not self._wanted.fewest:
            return self._finest(widths, self._wanted.k)
        finest = self._finest(widths, tuning.FEW_PIECES) or self._finest(widths, self._wanted.k)
        if finest is None:
            return None
        reach = min(finest.k, tuning.FURTHEST_WIDTH) * finest.width
        nearby = (self._certificate(width) for width in widths if finest.width <= width <= reach)
        return min(filter(None, nearby), key=lambda certificate: certificate.k * certificate.width)

    def _finest(self, widths: Sequence[int], most_pieces: int) -> Certificate | None:
        """By doubling and bisection: a certificate of so few pieces, at a width before which there is none."""

        def passes(number: int) -> bool:
            certificate = self._certificate(widths[number - 1])
            return certificate is not None and certificate.k <= most_pieces

        number = smallest_accepted(passes, len(widths)) if widths else None
        return None if number is None else self._certificate(widths[number - 1])

    def _widths_worth_trying(self, has_enough_rows: Callable[[float, int], bool]) -> list[int]:
        """The widths with few enough blocks for the rows to decide, and enough for an accept to mean something."""
        wanted = self._wanted
        least_k = 1 if wanted.fewest else wanted.k
        fewest_blocks = max(tuning.FEWEST_BLOCKS, tuning.BLOCKS_PER_PIECE * least_k)
        learned = segment(self._counts, most_learned_pieces(wanted.k))
        sizes = (effective_size_of(learned.in_blocks(width).normalised(), wanted.epsilon) for width in wanted.widths)
        return [
            width
            for width, size in zip(wanted.widths, sizes, strict=True)
            if size >= fewest_blocks and has_enough_rows(size, least_k)
        ]

    def _certificate(self, width: int) -> Certificate | None:
        if width not in self._certificates:
            self._certificates[width] = self._try_width(width)
        return self._certificates[width]

    def _try_width(self, width: int) -> Certificate | None:
        """The certificate at one width, or None. It takes a pass over the rows, unless the fit is plainly too far."""
        most, epsilon = self._wanted.k, self._wanted.epsilon
        model = Model(segment(self._counts.in_blocks(width), most_learned_pieces(most)), self._spacing, most)

        def may_fit(k: int) -> bool:
            return model.fit(k).distance(model.learned) <= epsilon

        if not may_fit(most):
            return None
        terms = self._terms_of(BlockTerms(width, refine(model.cells, model.learned.axis.ragged)))
        fits: dict[int, BoundedFit | None] = {}

        def accepts(k: int) -> bool:
            fits[k] = self._bounded_fit(model, terms, k) if may_fit(k) else None
            return fits[k] is not None

        if self._wanted.fewest:
            k = smallest_accepted(accepts, most, enough=len(model.learned))
        else:
            k = most if accepts(most) else None
        if k is None or (accepted := fits[k]) is None:
            return None
        on_offsets = Steps(self._counts.axis, accepted.fit.starts * np.uint64(width), accepted.fit.mass)
        return Certificate(width, k, on_offsets, accepted.upper)
