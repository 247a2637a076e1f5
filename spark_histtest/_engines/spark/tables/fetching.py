"""Bringing a table's sampled columns to the driver, within a budget of bytes.

All columns share one sample of the rows. A column of long labels would not fit with so many, so the executors thin it
further. The columns then come a few at a time, and a large one in slices.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import plain_array
from spark_histtest._columns.names import Path
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.samples.whole_table import NUMBER_BYTES, SampledColumn, rows_wanted, without_value
from spark_histtest._drift.statistics.collector import Rules
from spark_histtest._engines.spark.sampling import optional_column
from spark_histtest._engines.spark.streams import Pairs, Stream
from spark_histtest._engines.spark.tables.counts import Counted
from spark_histtest._engines.spark.working import GROUP, VALUE
from spark_histtest._stats.arrays import Floats, Indices
from spark_histtest._stats.sampling.pool import is_plausible_sample, rows_changed
from spark_histtest._stats.seeds import seed_for

BYTES_AT_ONCE = 48_000_000  # that pass through the driver's JVM, which holds several copies of them


class _Part(NamedTuple):
    """Of one column, from one table of sampled rows."""

    table: int
    column: int
    values: pa.Array
    group: Indices | None


def rates_of(totals: Sequence[int], rules: Rules | None, row_bytes: float) -> list[float]:
    """By group."""
    return [min(rows_wanted(len(totals), rules, row_bytes) / total, 1.0) for total in totals]


def fetch_columns(
    tables: Stream, paths: Sequence[Path], row_bytes: Sequence[float], counted: Counted, rules: Rules | None, seed: int
) -> Iterator[SampledColumn]:
    """`tables` were sampled at the rates for numbers. `row_bytes` has what a value of each column takes."""
    rates = np.array([rates_of(counted.totals, rules, each) for each in row_bytes])
    sizes = rates @ counted.totals * row_bytes
    for columns in _in_rounds(sizes):
        shares = {at: rates[at] / rates_of(counted.totals, rules, NUMBER_BYTES) for at in columns}
        parts = _in_slices(tables.map(partial(_parts, shares, seed_for("thinning", seed))), sizes[columns].sum())
        for at in columns:
            yield _joined([part for part in parts if part.column == at], paths[at], counted, at, rates[at])


def _in_rounds(sizes: Floats) -> list[list[int]]:
    """The columns' numbers, by their bytes."""
    rounds, held = [list[int]()], 0.0
    for at, size in enumerate(sizes.tolist()):
        if held and held + size > BYTES_AT_ONCE:
            rounds.append([])
            held = 0.0
        rounds[-1].append(at)
        held += size
    return rounds


def _parts(shares: Mapping[int, Floats], seed: int, tables: Pairs) -> Pairs:
    """`shares` has, for each column and group, the part of the sampled rows that it takes."""
    for key, table in tables:
        group = optional_column(table, GROUP)
        narrow = None if group is None else group.astype(np.min_scalar_type(group.max()))
        chance, parts = np.random.default_rng([seed, key]).random(len(table)), []
        for at, share in shares.items():
            values, is_kept = plain_array(table[VALUE.at(at)]), chance < share[0 if group is None else group]
            if is_kept.all():
                parts.append(_Part(key, at, values, narrow))
            else:
                parts.append(
                    _Part(key, at, values.filter(pa.array(is_kept)), None if narrow is None else narrow[is_kept])
                )
        yield key, parts


def _in_slices(parts: Stream, size: float) -> list[_Part]:
    """In the table's own order."""
    count, found = math.ceil(size / BYTES_AT_ONCE), list[_Part]()
    with ExitStack() as cleanup:
        parts = parts.keep(cleanup) if count > 1 else parts
        for number in range(count):
            found += parts.aggregate(partial(_slice, number, count), operator.add) or []
    return sorted(found, key=lambda part: part.table)


def _slice(number: int, count: int, parts: list[_Part]) -> list[_Part]:
    def of(part: _Part) -> _Part:
        rows = slice(number * len(part.values) // count, (number + 1) * len(part.values) // count)
        values = pa.concat_arrays([part.values[rows]])  # a copy: a slice would be pickled with all its buffers
        return part._replace(values=values, group=None if part.group is None else part.group[rows])

    return list(map(of, parts))


def _joined(parts: Sequence[_Part], path: Path, counted: Counted, at: int, rates: Floats) -> SampledColumn:
    if not parts:
        raise rows_changed()
    values, totals = pa.concat_arrays([part.values for part in parts]), counted.totals
    groups = [part.group for part in parts if part.group is not None]
    group = np.concatenate(groups).astype(np.intp) if groups else None
    kept = [len(values)] if group is None else np.bincount(group, minlength=len(totals)).tolist()
    if not all(map(is_plausible_sample, kept, totals, rates.tolist())):
        raise rows_changed()
    if at in counted.rows:
        return SampledColumn(path, values, group, counted.rows[at])
    return SampledColumn(
        path, values, group, list(map(Rows, totals, *without_value(values, group, len(totals)).tolist()))
    )
