"""Bringing a table's sample from the executors to the driver, within a budget of bytes.

All columns share one sample of the rows, which is sized for numbers. A column of long labels would not fit at that
size, so the executors thin it further. The columns then come a few at a time, and a large one in slices.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import plain_array
from spark_histtest._columns.names import Path
from spark_histtest._engines.spark.aliases import GROUP, VALUE
from spark_histtest._engines.spark.counting import TableCounts
from spark_histtest._engines.spark.sampling import optional_column
from spark_histtest._engines.spark.streams import Pairs, Stream
from spark_histtest._stats.arrays import Floats, Indices
from spark_histtest._stats.sampling.pool import rows_changed
from spark_histtest._stats.sampling.thinning import is_plausible_sample, seed_for
from spark_histtest._table.collector import CollectorOptions
from spark_histtest._table.counts import count_missing
from spark_histtest._table.table import NUMBER_BYTES, SampledColumn, rows_wanted

BYTES_AT_ONCE = 48_000_000  # that pass through the driver's JVM, which holds several copies of them


class _Chunk(NamedTuple):
    """Sampled values of one column, from one of the stream's Arrow tables."""

    table_key: int  # these keys follow the order of the rows
    column: int
    values: pa.Array
    group: Indices | None  # each value's group, if there are groups


def sampling_rates(totals: Sequence[int], rules: CollectorOptions | None, value_bytes: float) -> list[float]:
    """Each group's sampling rate, given its total of rows, for a column whose values take `value_bytes` each."""
    return [min(rows_wanted(len(totals), rules, value_bytes) / total, 1.0) for total in totals]


def fetch_columns(
    tables: Stream,
    paths: Sequence[Path],
    value_bytes: Sequence[float],
    counts: TableCounts,
    rules: CollectorOptions | None,
    seed: int,
) -> Iterator[SampledColumn]:
    """Each column's sample, in order. `value_bytes` has the size of one value of each column."""
    shared_rates = sampling_rates(counts.totals, rules, NUMBER_BYTES)  # by group: those at which `tables` were sampled
    rates = np.array([sampling_rates(counts.totals, rules, size) for size in value_bytes])  # by column and group
    expected_rows = rates @ counts.totals
    expected_bytes = expected_rows * value_bytes
    for numbers in _column_batches(expected_bytes):
        shares = {number: rates[number] / shared_rates for number in numbers}
        chunk_stream = tables.map(partial(_thin_columns, shares, seed_for("thinning", seed)))
        chunks = _collect_in_slices(chunk_stream, expected_bytes[numbers].sum())
        for number in numbers:
            column_chunks = [chunk for chunk in chunks if chunk.column == number]
            yield _assemble_column(column_chunks, paths[number], counts, number, rates[number])


def _column_batches(column_bytes: Floats) -> list[list[int]]:
    """The columns' numbers, in consecutive batches that each fit in `BYTES_AT_ONCE` or are one larger column."""
    batches: list[list[int]] = [[]]
    batch_bytes = 0.0
    for number, size in enumerate(column_bytes.tolist()):
        if batch_bytes and batch_bytes + size > BYTES_AT_ONCE:
            batches.append([])
            batch_bytes = 0.0
        batches[-1].append(number)
        batch_bytes += size
    return batches


def _thin_columns(shares: Mapping[int, Floats], seed: int, tables: Pairs) -> Pairs:
    """On an executor: for each table, a list with one `_Chunk` for each column in `shares`.

    `shares` has, for each column and group, the share of the sampled rows that it keeps. All columns use the same
    random number for a row, so a smaller sample is a subset of a larger one.
    """
    for key, table in tables:
        group = optional_column(table, GROUP)
        narrow_group = None if group is None else group.astype(np.min_scalar_type(group.max()))
        uniform = np.random.default_rng([seed, key]).random(len(table))
        chunks = []
        for number, share_by_group in shares.items():
            is_kept = uniform < share_by_group[0 if group is None else group]
            values, kept_group = plain_array(table[VALUE.at(number)]), narrow_group
            if not is_kept.all():
                values = values.filter(pa.array(is_kept))
                kept_group = None if narrow_group is None else narrow_group[is_kept]
            chunks.append(_Chunk(key, number, values, kept_group))
        yield key, chunks


def _collect_in_slices(chunk_stream: Stream, expected_bytes: float) -> list[_Chunk]:
    """All the stream's chunks on the driver, in the order of the table's rows.

    If they exceed `BYTES_AT_ONCE` they are persisted, and each of several Spark jobs fetches one slice of every chunk.
    """
    slices = math.ceil(expected_bytes / BYTES_AT_ONCE)
    chunks: list[_Chunk] = []
    with ExitStack() as cleanup:
        if slices > 1:
            chunk_stream = chunk_stream.keep(cleanup)
        for index in range(slices):
            chunks += chunk_stream.aggregate(partial(_slice_chunks, index, slices), operator.add) or []
    return sorted(chunks, key=lambda chunk: chunk.table_key)  # stable, so a table's slices stay in order


def _slice_chunks(index: int, slices: int, chunks: list[_Chunk]) -> list[_Chunk]:
    """Each chunk cut into `slices` equal slices, of which only the one with this `index` is kept."""

    def slice_of(chunk: _Chunk) -> _Chunk:
        length = len(chunk.values)
        rows = slice(index * length // slices, (index + 1) * length // slices)
        values = pa.concat_arrays([chunk.values[rows]])  # a copy: a slice would be pickled with all its buffers
        return chunk._replace(values=values, group=None if chunk.group is None else chunk.group[rows])

    return list(map(slice_of, chunks))


def _assemble_column(
    chunks: Sequence[_Chunk], path: Path, counts: TableCounts, number: int, rates: Floats
) -> SampledColumn:
    """One column's sample from its chunks. A size that the rates cannot explain means that the table has changed."""
    if not chunks:
        raise rows_changed()
    totals = counts.totals
    values = pa.concat_arrays([chunk.values for chunk in chunks])
    group_parts = [chunk.group for chunk in chunks if chunk.group is not None]
    group = np.concatenate(group_parts).astype(np.intp) if group_parts else None
    sample_sizes = [len(values)] if group is None else np.bincount(group, minlength=len(totals)).tolist()
    if not all(map(is_plausible_sample, sample_sizes, totals, rates.tolist())):
        raise rows_changed()

    if number in counts.row_counts:
        return SampledColumn(path, values, group, counts.row_counts[number])
    # No pass has counted this column, because its sample is the whole table.
    sampled_counts = count_missing(values, group, len(totals)).rows(range(len(totals)))
    rows = [replace(sampled, total=total) for sampled, total in zip(sampled_counts, totals, strict=True)]
    return SampledColumn(path, values, group, rows)
