"""The sample of a table: a pool of its rows in blocks, in this process or on the executors.

A scan keeps each row with the same probability. The driver then deals the pool out into batches from
the blocks' sizes alone, so that each batch is exactly a Poisson sample of the target.
"""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import numpy as np

from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Counts, Indices, Offsets
from spark_histtest._stats.sampling.block import Block, Cut
from spark_histtest._stats.sampling.dispersion import Dispersion
from spark_histtest._stats.sampling.sample import Fold, OutOfDraws, Query, Question, Sample, poisson_room
from spark_histtest._stats.sampling.subsample import SUBSAMPLE_ROWS, Repeats, with_replacement
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis

_VALUES_A_BLOCK, _MOST_THREADS = 1 << 18, 8
_SPARSE = 0.3  # the rate below which drawing gaps is quicker than a draw for each row


class Blocks(Protocol):
    def aggregate(self, local: Callable[[Block], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """Apply `local` to each block and merge the answers, in any order."""


@dataclass(frozen=True)
class LocalBlocks:
    blocks: Sequence[Block]

    def aggregate(self, local: Callable[[Block], Any], merge: Callable[[Any, Any], Any]) -> Any:
        return reduce(merge, in_threads(local, self.blocks))

    @classmethod
    def of(cls, tally: Tally, seed: int | None) -> LocalBlocks:
        """Several where it is large: they fit the processor's cache, and spread over its cores."""
        firsts = range(0, max(len(tally.values), 1), _VALUES_A_BLOCK)
        parts = [
            Tally(tally.values[at : at + _VALUES_A_BLOCK], tally.counts[at : at + _VALUES_A_BLOCK]) for at in firsts
        ]
        return cls(in_threads(lambda index: Block.build(index, parts[index], seed), range(len(parts))))


def in_threads(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """numpy lets go of Python's lock while it works on large arrays."""
    if len(items) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        return list(threads.map(work, items))


class _BlockStatistics(NamedTuple):
    number: int
    checksum: int
    dispersion: Any
    repeats: Repeats
    subsample: Offsets


class Pool:
    """The rows that one scan kept: each of the table's `rows` with probability `rate`."""

    def __init__(self, blocks: Blocks, axis: Axis, rows: int, rate: float, check_repeats: bool, seed: int = 0) -> None:
        self.blocks, self.axis, self.rows, self.rate = blocks, axis, rows, rate
        dispersion = Dispersion(axis) if check_repeats else None
        statistics_of = partial(_statistics_of, dispersion, min(SUBSAMPLE_ROWS / max(rate * rows, 1), 1.0), seed)
        found = sorted(blocks.aggregate(statistics_of, operator.add) or [], key=lambda block: block.number)
        if not found:
            raise rows_changed()
        self.checksums = {block.number: block.checksum for block in found}
        self.repeats = reduce(Repeats.joined, (block.repeats for block in found))
        self.distinct = self.repeats.rows - self.repeats.repeated
        self._block_statistics = found
        self.sizes = np.zeros(max(self.checksums) + 1, dtype=np.int64)
        self.sizes[list(self.checksums)] = [block.repeats.rows for block in found]
        self.too_even = dispersion is not None and dispersion.finish(
            np.sum([each.dispersion for each in found], axis=0)
        )
        if not is_plausible_sample(int(self.sizes.sum()), rows, rate):
            raise rows_changed()

    def independent_draws(self, replace: bool, rng: np.random.Generator) -> Offsets:
        """About `SUBSAMPLE_ROWS` at most, in random order: of the table if `replace`, else of its source."""
        shuffled = rng.permutation(np.concatenate([block.subsample for block in self._block_statistics]))
        if not replace:
            return shuffled
        return with_replacement(
            shuffled, self.rows, SUBSAMPLE_ROWS if len(shuffled) == self.rows else len(shuffled), rng
        )

    def count(self, *queries: Query) -> list[Any]:
        """Answer queries on every row of the pool, each taken once."""
        return self.run([(query, None) for query in queries], {})[0]

    def run(
        self, questions: Sequence[tuple[Query, Fold | None]], batches: dict[int, _Batch]
    ) -> tuple[list[Any], dict[int, int]]:
        queries = [query for query, _ in questions]
        near = None if any(fold is None for _, fold in questions) else self._beginnings(list(batches.values()))
        local = partial(_answer, questions, batches, None if near else self.checksums)
        answers, sizes = (near or self.blocks).aggregate(local, partial(_merge, queries))
        return [query.finish(answer) for query, answer in zip(queries, answers, strict=True)], sizes

    def _beginnings(self, batches: Sequence[_Batch]) -> LocalBlocks | None:
        """Small batches take only rows that are here already as the preview, which saves a Spark job."""
        if isinstance(self.blocks, LocalBlocks) or not batches:
            return None
        stops = np.max([batch.stops for batch in batches], axis=0)
        if any(stops[each.number] > len(each.subsample) for each in self._block_statistics):
            return None
        return LocalBlocks(
            [
                Block.beginning(
                    each.number, each.subsample[: stops[each.number]], each.repeats.most == each.repeats.rows
                )
                for each in self._block_statistics
            ]
        )


@dataclass(frozen=True)
class _Batch:
    starts: Counts
    stops: Counts
    rate: float
    seed: int

    def cut(self, block: int) -> Cut:
        return Cut(int(self.starts[block]), int(self.stops[block]), self.rate, (self.seed, block))


class PoolSample(Sample):
    """Draws from a pool: with replacement for the target `table`, each row at most once for `source`."""

    def __init__(self, pool: Pool, replace: bool, limit: int, rng: np.random.Generator) -> None:
        self._held = min(limit, int(pool.sizes.sum()))
        if not replace:
            capacity = poisson_room(self._held)
        else:
            reach = -pool.rows * math.log1p(-pool.rate) if pool.rate < 1 else math.inf
            capacity = min(poisson_room(limit), reach)
        super().__init__(pool.axis, capacity)
        self._pool, self._replace, self._rng = pool, replace, rng
        self._dealt = np.zeros_like(pool.sizes)
        self._batches: list[_Batch] = []

    def _draw(self, mean: float) -> int:
        pool, rng = self._pool, self._rng
        left, rate = pool.sizes - self._dealt, 0.0
        if self._replace:
            # Each row is first drawn at an exponential time; the pool holds the rows whose time is early.
            rate, now = mean / pool.rows, self.spent / pool.rows
            in_pool = 1.0 if pool.rate >= 1 else -math.expm1(now + math.log1p(-pool.rate))
            fresh = rng.binomial(left, min(1.0, -math.expm1(-rate) / max(in_pool, 1e-300)))
        else:
            size = int(rng.poisson(mean))
            if self._dealt.sum() + size > self._held:
                raise OutOfDraws
            fresh = deal(left, size, rng)
        self._batches.append(_Batch(self._dealt, self._dealt + fresh, rate, int(rng.integers(2**63))))
        self._dealt = self._dealt + fresh
        return len(self._batches) - 1

    def ask_all(self, questions: Sequence[Question]) -> list[Any]:
        answers, sizes = self._pool.run(questions, {b: self._batches[b] for _, fold in questions for b in fold})
        self._sizes.update(sizes)
        return answers


def thin(
    values: Offsets, weights: Counts | None, rate: float, rng: np.random.Generator
) -> tuple[Offsets, Counts | None]:
    """Keep each row with probability `rate`. A weight stands for that many rows."""
    if rate >= 1:
        return values, weights
    if weights is None:
        return values[kept_rows(len(values), rate, rng)], None
    return values, rng.binomial(weights, rate)


def kept_rows(rows: int, rate: float, rng: np.random.Generator) -> Indices:
    """Each row with probability `rate`, in order. Where few are kept, only the gaps between them are drawn."""
    if rate > _SPARSE:
        return np.flatnonzero(rng.random(rows) < rate)
    kept = np.full(1, -1, np.intp)
    while kept[-1] < rows:
        gaps = rng.standard_exponential(int(1.1 * rate * rows) + 16) / -math.log1p(-rate)
        kept = np.append(kept, kept[-1] + np.cumsum(np.minimum(gaps, rows).astype(np.intp) + 1))
    return kept[1 : np.searchsorted(kept, rows)]


def deal(sizes: Counts, total: int, rng: np.random.Generator) -> Counts:
    """How many of `total` items, chosen without replacement, come from each pile.

    numpy's multivariate hypergeometric stops at 10^9 items. Thinning up and down until the total is
    right treats all items alike, so it has the same law at any size.
    """
    taken = np.zeros_like(sizes)
    while missing := total - int(taken.sum()):
        source = sizes - taken if missing > 0 else taken
        taken = taken + np.sign(missing) * rng.binomial(source, abs(missing) / source.sum())
    return taken


def is_plausible_sample(kept: int, rows: int, rate: float) -> bool:
    """Within 8 standard deviations, and 10 rows for small counts: chance alone practically never fails this."""
    return abs(kept - rate * rows) <= 8 * math.sqrt(rate * (1 - rate) * rows) + (10 if rate < 1 else 0)


def rows_changed() -> DataError:
    return DataError(
        "the rows changed between two reads of the data, or fell out of their groups, so no verdict would be sound;"
        " write the DataFrame to a table and test that"
    )


def _statistics_of(
    dispersion: Dispersion | None, subsample_rate: float, seed: int, block: Block
) -> list[_BlockStatistics]:
    whole, subsample = block.whole(), block.some_rows(subsample_rate, np.random.default_rng([seed, block.index]))
    return [
        _BlockStatistics(
            block.index, block.checksum, dispersion and dispersion.local(whole), Repeats.of(whole), subsample
        )
    ]


def _answer(
    questions: Sequence[tuple[Query, Fold | None]],
    batches: dict[int, _Batch],
    checksums: dict[int, int] | None,
    block: Block,
) -> tuple[list[Any], dict[int, int]]:
    if checksums is not None and checksums.get(block.index) != block.checksum:
        raise rows_changed()
    answers, sizes = [], dict[int, int]()
    held: Any = object()
    for query, fold in questions:
        if fold != held:
            if fold is None:
                tally = block.whole()
            else:
                tally, drawn = block.take([batches[b].cut(block.index) for b in fold])
                sizes.update(zip(fold, drawn, strict=True))
            held = fold
        answers.append(query.local(tally))
    return answers, sizes


def _merge(queries: Sequence[Query], a: Any, b: Any) -> tuple[list[Any], dict[int, int]]:
    answers = [query.merge(x, y) for query, x, y in zip(queries, a[0], b[0], strict=True)]
    return answers, {batch: size + b[1][batch] for batch, size in a[1].items()}
