"""From a sampled column to what is compared: a summary for each group."""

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

from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.names import Path, name_of
from spark_histtest._columns.statistics import Rows
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._drift.bounds.bursts import stretches_of
from spark_histtest._drift.samples.all_rows import AllRows, as_whole_table
from spark_histtest._drift.samples.common_type import has_labels
from spark_histtest._drift.samples.reading import Holding, Origin, ReadColumn, Terms, read_column
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.whole_table import SampledColumn, WholeTable
from spark_histtest._drift.statistics.collector import Rules
from spark_histtest._drift.summaries.digits import Digits, digit_patterns
from spark_histtest._drift.summaries.fingerprints import FULL_BITS, Fingerprints, fingerprints_of
from spark_histtest._drift.summaries.forms import FORM_PATTERNS, Labels
from spark_histtest._drift.summaries.patterns import CountedOnDemand
from spark_histtest._drift.summaries.sketch import Folds, Sketch, Weighted
from spark_histtest._drift.summaries.summary import Runs, Summary
from spark_histtest._errors import NoRows
from spark_histtest._results.model import Group
from spark_histtest._results.profile_model import SHOWN_LABELS
from spark_histtest._stats.arrays import Counts, Values
from spark_histtest._stats.sampling.tally import split_by_group
from spark_histtest._stats.seeds import seed_for

log = logging.getLogger(__name__)
_LEARNING_ROWS, _LEARNING_SHARE = 2000, 0.2  # the learning fold: half the rows up to so many, and at least this share
_MOST_LABELS = 4096  # that are listed by name
_MOST_STRAYS = 8  # that are kept, to be quoted
_ESTIMATED = "The rows that only their text marks as missing were counted on a sample."


@dataclass(frozen=True, eq=False)
class SummarisedColumn:
    """One column of one group."""

    type: ColumnType
    rows: Rows
    summary: Summary
    origin: Origin

    def noting(self, note: str) -> SummarisedColumn:
        return replace(self, origin=replace(self.origin, notes=(*self.origin.notes, note)))

    @property
    def stray_rows(self) -> int:
        """In the table, as far as the sample tells."""
        whole = self.summary.folds.whole
        return round(whole.share(whole.stray) * self.rows.total)


class SummarisedTable(NamedTuple):
    groups: list[Group]
    columns: Iterable[tuple[Path, list[SummarisedColumn]]]  # each by group. They may be made as they are asked for.


class Stream(IntEnum):
    """Of random numbers. Each keeps the others independent of it."""

    BASELINE_SAMPLE = 0
    TODAYS_SAMPLE = 1
    COIN_TOSSES = 2


def summarise_table(table: WholeTable, terms: Mapping[Path, Terms], scope: Scope, stream: Stream) -> SummarisedTable:
    """Of the columns in `terms`."""
    groups, columns = sample_of(table, list(terms), scope, stream)

    def summarised() -> Iterator[tuple[Path, list[SummarisedColumn]]]:
        for done, column in enumerate(columns):
            log.info("%d of %d columns done", done, len(terms))
            read = read_column(Holding.of(table, column.path), column, scope, terms[column.path])
            yield column.path, summarise_column(column, read, scope.seed, stream)

    return SummarisedTable(groups, summarised())


def sample_of(
    table: WholeTable, paths: Sequence[Path], scope: Scope, stream: Stream, with_statistics: bool = False
) -> tuple[list[Group], Iterator[SampledColumn]]:
    log.info("reading the table")
    seed = int(np.random.default_rng([scope.seed, stream]).integers(2**62))
    usual_words = MISSING_WORDS if table.medium is Medium.CELLS and not scope.keep_na else ()
    words = (*scope.missing, *usual_words)
    rules = Rules(seed_for("hash sample", seed), scope.text_parse, scope.missing, words, scope.sample_rows)
    groups, columns = table.sample(paths, scope.group_by, scope.distinct_by, seed, rules if with_statistics else None)
    if not groups:
        raise NoRows("there are no rows in the table: it is empty; check the source and any filter")
    return groups, columns


def summarise_column(column: SampledColumn, read: ReadColumn, seed: int, stream: Stream) -> list[SummarisedColumn]:
    """Each column has its own random numbers, so it matters nothing where or when it is observed."""
    name = zlib.crc32(name_of(column.path).encode(errors="replace"))
    return list(_by_group(column, read, stream, np.random.default_rng([seed, stream, name])))


def _by_group(
    column: SampledColumn, read: ReadColumn, stream: Stream, rng: np.random.Generator
) -> Iterator[SummarisedColumn]:
    values, declared = read.cells.numeric, read.cells.missing
    if read.type.units.kind == "boolean":
        values = values.cast(pa.bool_()).cast(pa.string())
    by_group = dict(split_by_group(column.group))
    all_rows = None if column.statistics is None else AllRows(column, read)
    for number, counted in enumerate(column.rows):
        in_order = np.arange(len(values))[by_group.get(number, slice(0))]
        rows = rng.permutation(in_order)
        strays = pa.nulls(len(rows), pa.string()) if read.strays is None else read.strays.take(rows)
        own = _Sample(values.take(rows), strays, counted.total)
        summary = own.of_labels() if has_labels(read.type) else own.of_ordered(read.type)
        if stream is Stream.TODAYS_SAMPLE:
            summary = replace(summary, runs=_runs(values.take(in_order)))
        missing = 0 if declared is None else int(declared[rows].sum())
        spelt = own.without_value(slice(None)) - column.values.take(rows).null_count - missing  # such as NA
        scale = counted.total / max(len(rows), 1)
        counts = replace(counted, null=counted.null + round(scale * spelt), missing=round(scale * missing))
        if len(rows) == counted.total:
            summary = as_whole_table(summary)
        elif all_rows is not None:
            with_value = counts.inside - round(scale * summary.folds.whole.stray)
            summary = all_rows.added_to(summary, number, in_order, with_value)
        summarised = SummarisedColumn(read.type, counts, summary, read.origin)
        yield summarised.noting(_ESTIMATED) if scale > 1 and spelt + missing else summarised


def _runs(values: pa.Array) -> Runs:
    present = values.filter(pc.is_finite(values)) if pa.types.is_floating(values.type) else values.drop_null()
    before, after = present[:-1], present[1:]
    rises, falls = (compare(before, after).to_numpy(zero_copy_only=False) for compare in (pc.less, pc.greater))
    lengths = np.diff(np.flatnonzero(rises | falls) + 1, prepend=0, append=len(present))
    return Runs(int(rises.sum()), int(falls.sum()), Weighted(*np.unique(lengths, return_counts=True)))


class _Sample:
    """One group's rows, in random order. A stray cell is null in `values`, and has its text in `strays`."""

    def __init__(self, values: pa.Array, strays: pa.Array, table_rows: int) -> None:
        self._values, self._strays, self._table_rows = values, strays, table_rows
        split = max(min(len(values) // 2, _LEARNING_ROWS), int(_LEARNING_SHARE * len(values)))
        self._folds = slice(split), slice(split, None)

    def without_value(self, fold: slice) -> int:
        return self._values[fold].null_count - self._stray(fold)

    def _stray(self, fold: slice) -> int:
        return len(self._strays[fold]) - self._strays[fold].null_count

    def _sketch(self, fold: slice, counted: Weighted) -> Sketch:
        stray = self._stray(fold)
        return Sketch.of(counted, len(self._values[fold]) - counted.total - stray, stray)

    def _commonest_strays(self) -> Weighted:
        counted = pc.value_counts(self._strays.drop_null())
        return _commonest(counted.field("values"), counted.field("counts").to_numpy(), _MOST_STRAYS)

    def of_ordered(self, kind: ColumnType) -> Summary:
        def sketch(fold: slice) -> Sketch:
            values = numeric_values(self._values[fold].drop_null())
            finite = values[np.isfinite(values)] + 0.0 if kind.is_float else values
            return self._sketch(fold, Weighted(*np.unique(finite, return_counts=True)))

        return ordered_summary(Folds.of(*map(sketch, self._folds)), kind, self._table_rows, self._commonest_strays())

    def of_labels(self) -> Summary:
        coded = pc.dictionary_encode(self._values.cast(pa.large_string()))
        labels = coded.dictionary
        prints = fingerprints_of(labels.cast(pa.large_binary()).to_numpy(zero_copy_only=False))
        counts = [
            np.bincount(coded.indices[fold].drop_null().to_numpy(), minlength=len(labels)) for fold in self._folds
        ]
        hashed, named = [], []
        for fold, own in zip(self._folds, counts, strict=True):
            hashed.append(self._sketch(fold, Weighted.of(prints[own > 0], own[own > 0])))
            listed, tie = _commonest(labels, own, _MOST_LABELS), np.sort(own)[:-_MOST_LABELS].max(initial=0)
            named.append(replace(hashed[-1], exact=listed, marks=listed.subset(slice(0)), tie=int(tie)))
        return Summary(
            folds=Folds.of(*named),
            table_rows=self._table_rows,
            patterns=CountedOnDemand(FORM_PATTERNS, lambda: Labels(labels, counts[0] + counts[1])),
            strays=self._commonest_strays(),
            ends=np.empty(0, object),
            fingerprints=Fingerprints(FULL_BITS, Folds.of(*hashed)),
            singletons=int(np.sum(counts[0] + counts[1] == 1)),
            repeats=int(counts[0].sum() + counts[1].sum()) - len(labels),
            commonest=_commonest(labels, counts[0] + counts[1], SHOWN_LABELS),
        )


def ordered_summary(folds: Folds, kind: ColumnType, table_rows: int, strays: Weighted) -> Summary:
    """From the values that the folds list."""
    listed, unlisted = folds.whole.exact, folds.whole.unlisted
    patterns = CountedOnDemand(digit_patterns(kind), lambda: Digits.of(listed, kind), unlisted)
    ends: Values = listed.values[[0, -1]] if len(listed.values) else listed.values
    stretches = () if unlisted else stretches_of(listed)
    return Summary(folds, table_rows, patterns, strays, ends, stretches, repeats=_repeats(folds.whole))


def label_summary(folds: Folds, table_rows: int, strays: Weighted) -> Summary:
    """From the labels that the folds list."""
    listed = folds.whole.exact
    patterns = CountedOnDemand(
        FORM_PATTERNS, lambda: Labels(pa.array(listed.values, pa.large_string()), listed.counts), folds.whole.unlisted
    )
    prints, repeats = Fingerprints.of_listed(folds), _repeats(folds.whole)
    return Summary(folds, table_rows, patterns, strays, np.empty(0, object), fingerprints=prints, repeats=repeats)


def _repeats(sample: Sketch) -> int | None:
    return None if sample.unlisted else round(sample.exact.total) - len(sample.exact.values)


def _commonest(labels: pa.Array, counts: Counts, most: int) -> Weighted:
    kept = np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))]
    kept = kept[pc.sort_indices(labels.take(kept)).to_numpy()]
    return Weighted(np.array(labels.take(kept).to_pylist(), object), counts[kept])
