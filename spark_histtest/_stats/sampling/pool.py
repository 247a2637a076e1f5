"""The `Sample` for a table: draws from the rows that one scan kept.

A scan keeps each row with the same probability. The kept rows, the `Pool`, are stored in blocks by range of values, in
this process or on Spark's executors. `PoolSample` deals them out into batches, so that each batch is exactly a Poisson
sample of the target. The driver needs only the blocks' sizes for that: a batch is a slice of each block's shuffled
rows. A query is then answered on each block, and the answers are merged.
"""

from __future__ import annotations

import itertools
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
from spark_histtest._stats.arrays import Counts, Offsets
from spark_histtest._stats.sampling.block import BatchSlice, Block
from spark_histtest._stats.sampling.dispersion import Dispersion
from spark_histtest._stats.sampling.queries import SUBSAMPLE_ROWS, Repeats, with_replacement
from spark_histtest._stats.sampling.sample import Fold, OutOfDraws, Query, Question, Sample, poisson_room
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.sampling.thinning import is_plausible_sample
from spark_histtest._stats.steps import Axis

_VALUES_PER_BLOCK = 1 << 18  # in this process: such a block fits the processor's cache
_MOST_THREADS = 8
_TINY = 1e-300  # keeps a divisor from being 0

_PoolQuestion = tuple[Query, Fold | None]  # None in place of a fold stands for every row of the pool, taken once


class Blocks(Protocol):
    """The blocks of a pool, wherever they are stored."""

    def aggregate(self, local: Callable[[Block], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """Apply `local` to each block and merge the answers, in any order."""


@dataclass(frozen=True)
class LocalBlocks:
    """Blocks that are held in this process, and worked on by threads."""

    blocks: Sequence[Block]

    def aggregate(self, local: Callable[[Block], Any], merge: Callable[[Any, Any], Any]) -> Any:
        return reduce(merge, in_threads(local, self.blocks))

    @classmethod
    def of(cls, tally: Tally, seed: int | None) -> LocalBlocks:
        """The rows of a tally as blocks. A large tally gives several, which spread over the processor's cores."""
        starts = range(0, max(len(tally.values), 1), _VALUES_PER_BLOCK)

        def build(index: int) -> Block:
            part = slice(starts[index], starts[index] + _VALUES_PER_BLOCK)
            return Block.build(index, Tally(tally.values[part], tally.counts[part]), seed)

        return cls(in_threads(build, range(len(starts))))


def in_threads(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`work` mapped over the items by a thread pool. That pays because numpy releases the GIL on large arrays."""
    if len(items) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        return list(threads.map(work, items))


class _BlockStatistics(NamedTuple):
    """What the driver fetches from each block when a pool is made."""

    number: int
    checksum: int
    dispersion: Any  # the partial result of `Dispersion`, or None if it is not asked for
    repeats: Repeats
    subsample: Offsets


@dataclass(frozen=True)
class _DealtBatch:
    """A batch of draws: for each block, the slice of its shuffled rows that are drawn for the first time."""

    starts: Counts
    stops: Counts
    rate: float  # the mean number of draws of each row of the table; 0 without replacement
    seed: int

    def slice_of(self, block: int) -> BatchSlice:
        return BatchSlice(int(self.starts[block]), int(self.stops[block]), self.rate, (self.seed, block))


class _Answers(NamedTuple):
    """The answers to some questions, and the number of draws in each batch that was read for them."""

    results: list[Any]
    batch_sizes: dict[int, int]


class Pool:
    """The rows that one scan kept: each of the table's `rows` with probability `rate`.

    Making a pool reads every block once, for its size, its repeats and a subsample. With `check_repeats`, `too_even`
    says whether the values repeat too rarely for the rows to be independent draws, as keys do.
    """

    def __init__(self, blocks: Blocks, axis: Axis, rows: int, rate: float, check_repeats: bool, seed: int = 0) -> None:
        self.blocks, self.axis, self.rows, self.rate = blocks, axis, rows, rate
        dispersion = Dispersion(axis) if check_repeats else None
        subsample_rate = min(SUBSAMPLE_ROWS / max(rate * rows, 1), 1.0)
        statistics = blocks.aggregate(partial(_statistics_of, dispersion, subsample_rate, seed), operator.add)
        if not statistics:
            raise rows_changed()
        statistics = sorted(statistics, key=lambda block: block.number)
        self._block_statistics: list[_BlockStatistics] = statistics
        self.checksums = {block.number: block.checksum for block in statistics}
        self.repeats = reduce(Repeats.merged_with, (block.repeats for block in statistics))
        self.distinct = self.repeats.rows - self.repeats.repeated
        self.sizes = np.zeros(max(self.checksums) + 1, dtype=np.int64)  # the rows in each block
        self.sizes[list(self.checksums)] = [block.repeats.rows for block in statistics]
        self.too_even = False
        if dispersion is not None:
            self.too_even = dispersion.finish(np.sum([block.dispersion for block in statistics], axis=0))
        if not is_plausible_sample(int(self.sizes.sum()), rows, rate):
            raise rows_changed()

    @property
    def subsample(self) -> Offsets:
        """The values of up to about `SUBSAMPLE_ROWS` different rows, which are a random sample of the table's."""
        return np.concatenate([block.subsample for block in self._block_statistics])

    def independent_draws(self, replace: bool, rng: np.random.Generator) -> Offsets:
        """Up to about `SUBSAMPLE_ROWS` draws in random order: from the table if `replace`, else from its source."""
        shuffled = rng.permutation(self.subsample)
        if not replace:
            return shuffled
        is_whole_table = len(shuffled) == self.rows
        return with_replacement(shuffled, self.rows, SUBSAMPLE_ROWS if is_whole_table else len(shuffled), rng)

    def count(self, *queries: Query) -> list[Any]:
        """Answer queries on every row of the pool, each taken once."""
        return self.answer([(query, None) for query in queries], {}).results

    def ask(self, query: Query) -> Any:
        """`count` for a single query."""
        return self.count(query)[0]

    def answer(self, questions: Sequence[_PoolQuestion], batches: dict[int, _DealtBatch]) -> _Answers:
        """Answer the questions in one pass over the blocks. `batches` has every batch that their folds name."""
        needs_every_row = any(fold is None for _, fold in questions)
        on_driver = None if needs_every_row else self._blocks_on_driver(list(batches.values()))
        blocks = self.blocks if on_driver is None else on_driver
        checksums = self.checksums if on_driver is None else None
        queries = [query for query, _ in questions]
        merged = blocks.aggregate(partial(_answer_on_block, questions, batches, checksums), partial(_merge, queries))
        results = [query.finish(result) for query, result in zip(queries, merged.results, strict=True)]
        return _Answers(results, merged.batch_sizes)

    def _blocks_on_driver(self, batches: Sequence[_DealtBatch]) -> LocalBlocks | None:
        """Stand-ins for the executors' blocks, made from the subsample; None if the batches need more rows than that.

        The subsample holds each block's first rows, and small batches take no others. This saves a Spark job.
        """
        if isinstance(self.blocks, LocalBlocks) or not batches:
            return None
        rows_needed = np.max([batch.stops for batch in batches], axis=0)
        if any(rows_needed[block.number] > len(block.subsample) for block in self._block_statistics):
            return None
        stand_ins = []
        for block in self._block_statistics:
            first_rows = block.subsample[: rows_needed[block.number]]
            has_one_value = block.repeats.most == block.repeats.rows
            stand_ins.append(Block.of_first_rows(block.number, first_rows, has_one_value))
        return LocalBlocks(stand_ins)


class PoolSample(Sample):
    """At most `limit` draws from a pool.

    With `replace` they are draws with replacement from the table, for the target `table`. Otherwise each row is used
    at most once, which makes them independent draws from the table's source.
    """

    def __init__(self, pool: Pool, replace: bool, limit: int, rng: np.random.Generator) -> None:
        self._usable_rows = min(limit, int(pool.sizes.sum()))
        if replace:
            # After this many draws, the share of the table's rows that have been drawn equals the pool's rate.
            draws_in_pool = -pool.rows * math.log1p(-pool.rate) if pool.rate < 1 else math.inf
            capacity = min(poisson_room(limit), draws_in_pool)
        else:
            capacity = poisson_room(self._usable_rows)
        super().__init__(pool.axis, capacity)
        self._pool, self._replace, self._rng = pool, replace, rng
        self._dealt = np.zeros_like(pool.sizes)  # the rows of each block that some batch has drawn
        self._batches: list[_DealtBatch] = []

    def _draw(self, mean: float) -> int:
        undealt = self._pool.sizes - self._dealt
        if self._replace:
            rate = mean / self._pool.rows
            new_rows = self._rng.binomial(undealt, self._chance_of_first_draw(rate))
        else:
            rate = 0.0
            size = int(self._rng.poisson(mean))
            if self._dealt.sum() + size > self._usable_rows:
                raise OutOfDraws
            new_rows = deal(undealt, size, self._rng)
        self._batches.append(_DealtBatch(self._dealt, self._dealt + new_rows, rate, int(self._rng.integers(2**63))))
        self._dealt = self._dealt + new_rows
        return len(self._batches) - 1

    def _chance_of_first_draw(self, rate: float) -> float:
        """The probability that a row of the pool which no batch has drawn yet is drawn by the next one.

        Think of each row of the table as drawn by a Poisson process, and of a batch as `rate` units of time. A row is
        first drawn at an exponential time, and the pool holds the rows for which that time is early.
        """
        pool = self._pool
        elapsed = self.spent / pool.rows
        # Both are probabilities for a row of the table that has not been drawn yet.
        in_pool = 1.0 if pool.rate >= 1 else -math.expm1(elapsed + math.log1p(-pool.rate))
        in_batch = -math.expm1(-rate)
        return min(1.0, in_batch / max(in_pool, _TINY))

    def ask_all(self, questions: Sequence[Question]) -> list[Any]:
        batches = {batch: self._batches[batch] for _, fold in questions for batch in fold}
        answers = self._pool.answer(questions, batches)
        self._sizes.update(answers.batch_sizes)
        return answers.results


def deal(sizes: Counts, total: int, rng: np.random.Generator) -> Counts:
    """A multivariate hypergeometric draw: how many of `total` items, chosen without replacement, come from each pile.

    numpy's own stops at 10^9 items. This adds and removes random items until the total is right. That treats all items
    alike, so it has the same distribution at any size.
    """
    taken = np.zeros_like(sizes)
    while missing := total - int(taken.sum()):
        source = sizes - taken if missing > 0 else taken
        taken = taken + np.sign(missing) * rng.binomial(source, abs(missing) / source.sum())
    return taken


def rows_changed() -> DataError:
    """The error to raise if two reads of the same data disagree."""
    return DataError(
        "the rows changed between two reads of the data, or fell out of their groups, so no verdict would be sound;"
        " write the DataFrame to a table and test that"
    )


# The functions below run where the blocks are, which may be on Spark's executors.


def _statistics_of(
    dispersion: Dispersion | None, subsample_rate: float, seed: int, block: Block
) -> list[_BlockStatistics]:
    """One block's statistics, in a list so that those of all the blocks can be merged by `+`."""
    tally = block.whole()
    subsample = block.subsample(subsample_rate, np.random.default_rng([seed, block.index]))
    partial_dispersion = None if dispersion is None else dispersion.local(tally)
    return [_BlockStatistics(block.index, block.checksum, partial_dispersion, Repeats.of(tally), subsample)]


def _answer_on_block(
    questions: Sequence[_PoolQuestion], batches: dict[int, _DealtBatch], checksums: dict[int, int] | None, block: Block
) -> _Answers:
    """One block's partial results. Spark may have recomputed the block, so its checksum is checked first."""
    if checksums is not None and checksums.get(block.index) != block.checksum:
        raise rows_changed()
    answers = _Answers([], {})
    for fold, questions_on_fold in itertools.groupby(questions, key=lambda question: question[1]):
        if fold is None:
            tally = block.whole()
        else:
            tally, sizes = block.take([batches[batch].slice_of(block.index) for batch in fold])
            answers.batch_sizes.update(zip(fold, sizes, strict=True))
        for query, _ in questions_on_fold:
            answers.results.append(query.local(tally))
    return answers


def _merge(queries: Sequence[Query], a: _Answers, b: _Answers) -> _Answers:
    results = [query.merge(x, y) for query, x, y in zip(queries, a.results, b.results, strict=True)]
    return _Answers(results, {batch: size + b.batch_sizes[batch] for batch, size in a.batch_sizes.items()})
