"""Samples a table, and summarises each column of each group.

The two steps can also be taken apart, so that the columns can be spread over processes.
"""

from __future__ import annotations

import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import count_true, is_text
from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS, ColumnType, Medium
from spark_histtest._columns.names import Path, name_of
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._errors import NoRows
from spark_histtest._profile.samples.all_rows import AllRows, as_whole_table
from spark_histtest._profile.samples.column_records import ColumnStorage, Origin, ReadColumn, TypeHints
from spark_histtest._profile.samples.common_type import has_labels
from spark_histtest._profile.samples.reading import read_column
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._profile.summaries.summary import EqualRuns, ShuffledSample, Summary
from spark_histtest._results.model import Group
from spark_histtest._stats.arrays import Indices
from spark_histtest._stats.sampling.tally import split_by_group
from spark_histtest._stats.sampling.thinning import seed_for
from spark_histtest._table.collector import CollectorOptions
from spark_histtest._table.counts import Rows
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import SampledColumn, Table

log = logging.getLogger(__name__)
_COUNTED_ON_A_SAMPLE = "The rows that only their text marks as missing were counted on a sample."


@dataclass(frozen=True, eq=False)
class SummarisedColumn:
    """One column of one group: its type, its row counts in the whole table, and the summary of its sample."""

    type: ColumnType
    rows: Rows
    summary: Summary
    origin: Origin

    def noting(self, note: str) -> SummarisedColumn:
        """A copy with one more note for the result."""
        return replace(self, origin=replace(self.origin, notes=(*self.origin.notes, note)))

    @property
    def has_huge_floats(self) -> bool:
        """Whether it has floats with more digits than a decimal holds. Those may be long keys that were rounded."""
        return self.type.is_float and bool(np.any(np.abs(self.summary.ends) >= 10.0**MAX_DECIMAL_DIGITS))

    @property
    def stray_rows(self) -> int:
        """The number of stray cells in the whole table, estimated from the sample."""
        whole = self.summary.folds.whole
        return round(whole.share(whole.stray) * self.rows.total)


class SummarisedTable(NamedTuple):
    """A table's groups, and for each column one summary for every group, in the same order."""

    groups: list[Group]
    columns: Iterable[tuple[Path, list[SummarisedColumn]]]  # may be a generator, so iterate over it only once


class RandomStream(IntEnum):
    """Independent streams of random numbers from one seed."""

    BASELINE_SAMPLE = 0
    TODAYS_SAMPLE = 1
    COIN_TOSSES = 2


def summarise_table(
    table: Table, hints: Mapping[Path, TypeHints], selection: Selection, stream: RandomStream
) -> SummarisedTable:
    """Samples the table, and lazily summarises the columns that are keys of `hints`."""
    groups, columns = sample_of(table, list(hints), selection, stream)

    def summarised() -> Iterator[tuple[Path, list[SummarisedColumn]]]:
        for done, column in enumerate(columns):
            log.info("%d of %d columns done", done, len(hints))
            read = read_column(ColumnStorage.of(table, column.path), column, selection, hints[column.path])
            yield column.path, summarise_column(column, read, selection.seed, stream)

    return SummarisedTable(groups, summarised())


def sample_of(
    table: Table, paths: Sequence[Path], selection: Selection, stream: RandomStream, with_statistics: bool = False
) -> tuple[list[Group], Iterator[SampledColumn]]:
    """The table's groups, and the engine's sample of each of these columns. Raises `NoRows` for an empty table.

    `with_statistics` also collects column statistics from every row: the extreme cells and a hash sample.
    """
    log.info("reading the table")
    seed = int(np.random.default_rng([selection.seed, stream]).integers(2**62))
    usual_words = MISSING_WORDS if table.medium is Medium.CELLS and not selection.keep_na else ()
    missing_words = (*selection.missing, *usual_words)
    rules = CollectorOptions(
        seed_for("hash sample", seed), selection.text_parse, selection.missing, missing_words, selection.sample_rows
    )
    groups, columns = table.sample(paths, replace(selection, seed=seed), rules if with_statistics else None)
    if not groups:
        raise NoRows("there are no rows in the table: it is empty; check the source and any filter")
    return groups, columns


def summarise_column(
    column: SampledColumn, read: ReadColumn, seed: int, stream: RandomStream
) -> list[SummarisedColumn]:
    """The summary of one column for each group. `read` is the same column, parsed.

    The random numbers are seeded with the column's name, so they depend neither on the order of the columns nor on
    the process that summarises them.
    """
    name_hash = zlib.crc32(name_of(column.path).encode(errors="replace"))
    rng = np.random.default_rng([seed, stream, name_hash])
    values = read.cells.numeric
    if read.type.units.kind == "boolean":  # summarised as the labels "true" and "false"
        values = values.cast(pa.bool_()).cast(pa.string())
    rows_by_group = dict(split_by_group(column.group))
    statistics = None if column.statistics is None else AllRows(column, read)

    def summarise_group(group: int, table_rows: Rows) -> SummarisedColumn:
        in_table_order = np.arange(len(values))[rows_by_group.get(group, slice(0))]
        shuffled = rng.permutation(in_table_order)
        strays = pa.nulls(len(shuffled), pa.string()) if read.strays is None else read.strays.take(shuffled)
        sampled_values = values.take(shuffled)
        sample = ShuffledSample(sampled_values, strays, table_rows.total)
        summary = sample.summarise_labels() if has_labels(read.type) else sample.summarise_ordered(read.type)
        if stream is RandomStream.TODAYS_SAMPLE:
            summary = replace(summary, runs=_runs(values.take(in_table_order)))

        scale = table_rows.total / max(len(shuffled), 1)  # the table's rows for each sampled one
        declared, null_words = _nulls_from_parsing(column, read, shuffled, sample.null_rows)
        not_finite = _not_finite_from_parsing(column, sampled_values)
        counts = replace(
            table_rows,
            null=table_rows.null + round(scale * null_words),
            not_finite=table_rows.not_finite + round(scale * not_finite),
            missing=round(scale * declared),
        )

        if len(shuffled) == table_rows.total:
            summary = as_whole_table(summary)
        elif statistics is not None:
            rows_with_value = counts.inside - round(scale * summary.folds.whole.stray)
            summary = statistics.added_to(summary, group, in_table_order, rows_with_value)
        summarised = SummarisedColumn(read.type, counts, summary, read.origin)
        has_estimated_counts = scale > 1 and null_words + declared + not_finite > 0
        return summarised.noting(_COUNTED_ON_A_SAMPLE) if has_estimated_counts else summarised

    return [summarise_group(group, table_rows) for group, table_rows in enumerate(column.rows)]


def _nulls_from_parsing(column: SampledColumn, read: ReadColumn, rows: Indices, null_rows: int) -> tuple[int, int]:
    """Of these sampled rows, how many hold a declared missing value, and how many a word such as NA.

    `null_rows` of them are null once parsed. The engine's exact counts have only those that were null before.
    """
    declared = 0 if read.cells.missing is None else int(read.cells.missing[rows].sum())
    null_in_table = column.values.take(rows).null_count
    return declared, null_rows - null_in_table - declared


def _not_finite_from_parsing(column: SampledColumn, parsed: pa.Array) -> int:
    """How many of these sampled values were text such as NaN or inf. The engine has counted only typed floats."""
    if is_text(column.values.type) and pa.types.is_floating(parsed.type):
        return count_true(pc.invert(pc.is_finite(parsed)))
    return 0


def _runs(values: pa.Array) -> EqualRuns:
    """The runs of equal values in these rows: how often the value rises and falls, and how long the runs are."""
    present = values.filter(pc.is_finite(values)) if pa.types.is_floating(values.type) else values.drop_null()
    before, after = present[:-1], present[1:]
    rises = pc.less(before, after).to_numpy(zero_copy_only=False)
    falls = pc.greater(before, after).to_numpy(zero_copy_only=False)
    run_starts = np.flatnonzero(rises | falls) + 1
    lengths = np.diff(run_starts, prepend=0, append=len(present))
    return EqualRuns(int(rises.sum()), int(falls.sum()), WeightedValues(*np.unique(lengths, return_counts=True)))
