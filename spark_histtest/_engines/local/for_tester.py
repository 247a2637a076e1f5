"""A source of Arrow batches as a `Table`. It is read twice, and only the sample is kept."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import MOST_ROWS, bad_weight, is_text, to_weights, type_of
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.missing import refuse_unusable
from spark_histtest._columns.selection import Selection
from spark_histtest._columns.statistics import Extent, Rows, joined, rows_and_extent_by_group
from spark_histtest._columns.text.inference import SpellingCounts, choose_reading
from spark_histtest._columns.text.parse import spelling_of_numbers
from spark_histtest._engines.local.groups import Groups, one_of_each
from spark_histtest._engines.local.source import Passes, Source, find_path, rules_of
from spark_histtest._results.model import Record
from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.pool import kept_rows, thin
from spark_histtest._stats.sampling.tally import Tallies, split_by_group
from spark_histtest._stats.seeds import seed_for
from spark_histtest._tester.run.decide import decide_here
from spark_histtest._tester.run.interface import MAX_GROUPS, Column, Rates, TableStatistics
from spark_histtest._tester.run.job import Job, Randomness
from spark_histtest._tester.run.screening import PILOT_DRAWS

log = logging.getLogger(__name__)


class _Batch(NamedTuple):
    columns: list[pa.Array]
    weights: Counts | None
    group: Indices | None  # each row's number


class _PilotSample:
    """About `PILOT_DRAWS` rows, each with the same chance, of however many pass."""

    def __init__(self, seed: int) -> None:
        self._rng, self._rows, self._rate = np.random.default_rng(seed_for("glimpse", seed)), 0, 1.0
        self.columns: list[pa.Array] = []

    def add(self, columns: list[pa.Array]) -> None:
        self._rows += len(columns[0])
        rate = min(PILOT_DRAWS / max(self._rows, 1), 1.0)
        new = kept_rows(len(columns[0]), rate, self._rng)
        old = kept_rows(len(self.columns[0]), rate / self._rate, self._rng) if self.columns else new[:0]
        pairs = zip(self.columns or columns, columns, strict=True)
        self.columns, self._rate = [pa.concat_arrays([a.take(old), b.take(new)]) for a, b in pairs], rate


class LocalTable:
    """A raw batch holds the tested columns, the grouping ones, and then the weight or the key."""

    on_spark = False

    def __init__(self, source: Source, selection: Selection) -> None:
        self._source, self._selection, self._groups = source, selection, Groups(selection.groups)
        self.group_rules = rules_of(source, selection.groups)
        last = [name for name in (selection.weight, selection.distinct_by) if name is not None]
        self._paths = [find_path(source, name) for name in (*selection.columns, *selection.groups, *last)]
        self._labels = range(len(selection.columns), len(selection.columns) + len(selection.groups))
        self._raw: Iterable[list[pa.Array]] = Passes(source, self._paths)
        if selection.distinct_by is not None:
            self._raw = one_of_each(
                self._raw, len(self._paths) - 1, self._labels, selection.distinct_by, selection.seed
            )
        self._converters = [
            self._converter(at, name, selection.parse, selection.missing_in(name))
            for at, name in enumerate(selection.columns)
        ]
        if not any(each.reading for each in self._converters):
            refuse_unusable(selection.missing, [each.type for each in self._converters])
        self._weight = selection.weight and self._converter(
            -1, selection.weight, spelling_of_numbers(selection.parse), ()
        )
        self.columns: Sequence[Column] = [
            Column(
                name,
                each.type,
                (*source.notes, *selection.notes, *(each.reading.notes if each.reading else ())),
                each.missing,
            )
            for name, each in zip(selection.columns, self._converters, strict=True)
        ]

    def _converter(self, at: int, name: str, parse: str | None, missing: tuple[str, ...]) -> Converter:
        kind = self._source.type_of(self._paths[at])
        if not is_text(kind):
            return Converter(type_of(kind, name), None, missing)
        reading = choose_reading(
            name, parse, lambda: self._spelling_counts[at % len(self._paths)], self._source.semicolons
        )
        return Converter(reading.column, reading, missing)

    @functools.cached_property
    def _spelling_counts(self) -> dict[int, SpellingCounts]:
        """Of all the text that is to be read as numbers, in one pass."""
        selection = self._selection
        missing = {at: selection.missing_in(name) for at, name in enumerate(selection.columns)}
        missing |= {} if selection.weight is None else {len(self._paths) - 1: ()}
        counts_by_column = {at: SpellingCounts() for at in missing if is_text(self._source.type_of(self._paths[at]))}
        for batch in self._raw:
            counts_by_column = {
                at: old + SpellingCounts.of(without_words(batch[at], missing[at]), selection.parse)
                for at, old in counts_by_column.items()
            }
        return counts_by_column

    def _batches(self) -> Iterator[_Batch]:
        name, total = f"weight column {self._selection.weight!r}", 0
        for batch in self._raw:
            weights = to_weights(self._weight(batch[-1]).numeric, self._weight.type, name) if self._weight else None
            total += 0 if weights is None else int(weights.sum())
            if total >= MOST_ROWS:
                raise bad_weight(name, "a total above 2^62")
            yield _Batch(batch, weights, self._groups.number([batch[at] for at in self._labels]))

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        counts = np.zeros((len(self.columns), MAX_GROUPS if self._labels else 1, len(Rows.__dataclass_fields__)), int)
        extents: list[Extent | None] = [None] * len(self.columns)
        pilot = _PilotSample(self._selection.seed)
        for batch in self._batches():
            converted = [convert(column) for convert, column in zip(self._converters, batch.columns, strict=False)]
            if batch.weights is None and batch.group is None:
                pilot.add([cells.numeric for cells in converted])
            for at, (convert, cells) in enumerate(zip(self._converters, converted, strict=True)):
                own, extent = rows_and_extent_by_group(
                    cells, convert.type, bounds[at], batch.weights, batch.group, len(self._groups)
                )
                counts[at, : len(own)] += own
                extents[at] = joined(extents[at], extent)
        order = self._groups.order()
        rows = [[Rows(*each) for each in column[order].tolist()] for column in counts]
        return TableStatistics([self._groups.name(number) for number in order], rows, extents, pilot=pilot.columns)

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        order, rng = self._groups.order(), jobs[0].rng(Randomness.SCAN)
        tallies = {(job.column, order[job.group]): (job.rate, Tallies()) for job in jobs}
        # Rows are first thinned as far as every job allows, so that few of them have to be converted.
        top = 1.0 if self._weight else max(job.rate for job in jobs)
        for columns, weights, group in self._batches():
            if top < 1:
                rows = kept_rows(len(columns[0]), top, rng)
                columns, group = [each.take(rows) for each in columns], None if group is None else group[rows]
            for column in sorted({job.column for job in jobs}):
                values, counted = mappers[column](self._converters[column](columns[column]).numeric)
                own = None if weights is None else weights[counted]
                for number, rows_of in split_by_group(None if group is None else group[counted]):
                    if (column, number) in tallies:
                        rate, tally = tallies[column, number]
                        tally.add(*thin(values[rows_of], None if own is None else own[rows_of], rate / top, rng))
        answers = []
        for done, job in enumerate(jobs):
            log.info("testing %s%s", job.subject.name, f"; {done:,} of {len(jobs):,} done" if len(jobs) > 1 else "")
            answers.append(decide_here(job, tallies.pop((job.column, order[job.group]))[1].total()))
        return answers
