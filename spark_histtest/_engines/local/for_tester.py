"""The local engine's `Table`, through which the histogram tester reads a `Source`.

The tester makes two passes. In the first, `LocalTable.statistics` returns each column's exact row counts and range,
from which the tester plans a job for each column and group. In the second, `LocalTable.decide` keeps a Bernoulli
sample for each job, runs the job on it in this process, and returns the results. Columns of text take one more pass
beforehand, for type inference.
"""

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
from spark_histtest._columns.identifiers import is_binary
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.missing import refuse_unusable
from spark_histtest._columns.names import Path
from spark_histtest._columns.selection import Selection
from spark_histtest._columns.sql import SqlColumn, SqlGroupBy
from spark_histtest._columns.statistics import Extent, Rows, joined, rows_and_extent_by_group
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.parse import is_hex, spelling_of_numbers
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._engines.local.groups import Groups, one_row_per_key
from spark_histtest._engines.local.source import CachedBatches, Source, find_path, group_rules_of
from spark_histtest._results.model import Record
from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.tally import Tallies, split_by_group
from spark_histtest._stats.sampling.thinning import kept_rows, thin
from spark_histtest._stats.seeds import seed_for
from spark_histtest._tester.run.decide import decide_here
from spark_histtest._tester.run.interface import MAX_GROUPS, Column, Rates, TableStatistics
from spark_histtest._tester.run.job import Job, Randomness
from spark_histtest._tester.run.screening import PILOT_DRAWS

log = logging.getLogger(__name__)

_PILOT_SEED_LABEL = "glimpse"  # a part of the pilot sample's seed: another text would change the results


class _Batch(NamedTuple):
    columns: list[pa.Array]  # as the source gives them, with the tested ones first
    weights: Counts | None  # how many rows each row stands for
    group: Indices | None  # the number of each row's group


class _JobSample(NamedTuple):
    """The sample that is being gathered for one job."""

    rate: float  # the probability with which a row is kept
    tallies: Tallies


class _PilotSample:
    """A Bernoulli sample of about `PILOT_DRAWS` rows, from a stream of batches whose length is not known.

    As more rows arrive the rate falls, and the rows already kept are thinned to match.
    """

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed_for(_PILOT_SEED_LABEL, seed))
        self._rows_so_far = 0
        self._rate = 1.0
        self.columns: list[pa.Array] = []

    def add(self, columns: list[pa.Array]) -> None:
        self._rows_so_far += len(columns[0])
        rate = min(PILOT_DRAWS / max(self._rows_so_far, 1), 1.0)
        new_rows = kept_rows(len(columns[0]), rate, self._rng)
        sample = [column.take(new_rows) for column in columns]
        if self.columns:
            old_rows = kept_rows(len(self.columns[0]), rate / self._rate, self._rng)
            pairs = zip(self.columns, sample, strict=True)
            sample = [pa.concat_arrays([old.take(old_rows), new]) for old, new in pairs]
        self.columns = sample
        self._rate = rate


class LocalTable:
    """The selected columns of a `Source`, as a `Table`.

    A raw batch holds the tested columns, then the grouping columns, and last the weight or the key of `distinct_by`.
    """

    on_spark = False

    def __init__(self, source: Source, selection: Selection) -> None:
        self._source = source
        self._selection = selection
        self._groups = Groups(selection.groups)
        self.group_rules = group_rules_of(source, selection.groups)

        weight_or_key = [name for name in (selection.weight, selection.distinct_by) if name is not None]
        self._paths = [find_path(source, name) for name in (*selection.columns, *selection.groups, *weight_or_key)]
        self._group_positions = range(len(selection.columns), len(selection.columns) + len(selection.groups))
        self._last_position = len(self._paths) - 1
        self._raw_batches: Iterable[list[pa.Array]] = CachedBatches(source, self._paths)
        if selection.distinct_by is not None:
            self._raw_batches = one_row_per_key(
                self._raw_batches, self._last_position, self._group_positions, selection.distinct_by, selection.seed
            )

        self._converters = [
            self._converter(position, name, selection.parse, selection.missing_in(name))
            for position, name in enumerate(selection.columns)
        ]
        if not any(converter.reading for converter in self._converters):  # no column is text
            refuse_unusable(selection.missing, [converter.type for converter in self._converters])
        self._convert_weight: Converter | None = None
        if selection.weight:
            parse = spelling_of_numbers(selection.parse)
            self._convert_weight = self._converter(self._last_position, selection.weight, parse, missing=())

        self.columns: Sequence[Column] = [self._describe(position) for position in range(len(selection.columns))]

    def _describe(self, position: int) -> Column:
        source, converter, path = self._source, self._converters[position], self._paths[position]
        inference_notes = converter.reading.notes if converter.reading else ()
        notes = (*source.notes, *self._selection.notes, *inference_notes)
        group_by = tuple(self._in_sql(self._paths[position]) for position in self._group_positions)
        sql = SqlColumn.of(path, converter.type, converter.reading, converter.missing, group_by)
        return Column(self._selection.columns[position], converter.type, notes, converter.missing, sql)

    def _in_sql(self, grouping_column: Path) -> SqlGroupBy:
        data_type = self._source.type_of(grouping_column)
        has_zone = pa.types.is_timestamp(data_type) and data_type.tz is not None
        return SqlGroupBy(grouping_column, is_binary(data_type), has_zone, self.group_rules.from_cells)

    def _converter(self, position: int, name: str, parse: str | None, missing: tuple[str, ...]) -> Converter:
        """The converter of one column of a raw batch to its numeric form. For text, the type is inferred."""
        data_type = self._source.type_of(self._paths[position])
        is_read_as_text = is_text(data_type) or (is_binary(data_type) and is_hex(parse))
        if not is_read_as_text:
            return Converter(type_of(data_type, name), None, missing)
        reading = choose_reading(name, parse, lambda: self._spelling_counts[position], self._source.semicolons)
        return Converter(reading.column, reading, missing)

    @functools.cached_property
    def _spelling_counts(self) -> dict[int, SpellingCounts]:
        """The counts that type inference needs, for each tested or weight column that is text, by its position.

        They take a pass over the table, so they are counted only on demand, and for all those columns at once.
        """
        selection = self._selection
        missing = {position: selection.missing_in(name) for position, name in enumerate(selection.columns)}
        if selection.weight is not None:
            missing[self._last_position] = ()
        text_positions = [position for position in missing if is_text(self._source.type_of(self._paths[position]))]
        counts = {position: SpellingCounts() for position in text_positions}
        for batch in self._raw_batches:
            for position in text_positions:
                counts[position] += SpellingCounts.of(
                    without_words(batch[position], missing[position]), selection.parse
                )
        return counts

    def _batches(self) -> Iterator[_Batch]:
        """One pass over the table, with each row's checked weight and its group."""
        description = f"weight column {self._selection.weight!r}"
        total_weight = 0
        for batch in self._raw_batches:
            weights = None
            if self._convert_weight:
                weights = to_weights(self._convert_weight(batch[-1]).numeric, self._convert_weight.type, description)
                total_weight += int(weights.sum())
                if total_weight >= MOST_ROWS:
                    raise bad_weight(description, "a total above 2^62")
            group = self._groups.assign([batch[position] for position in self._group_positions])
            yield _Batch(batch, weights, group)

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        """The first pass: the row counts of each column and group, and the range of each column.

        A table without weights or groups also gets a pilot sample. `rates` is not used, as no other sample is kept.
        """
        most_groups = MAX_GROUPS if self._group_positions else 1
        # By column, then by group, then by the fields of `Rows`.
        counts = np.zeros((len(self.columns), most_groups, len(Rows.__dataclass_fields__)), int)
        extents: list[Extent | None] = [None] * len(self.columns)
        pilot = _PilotSample(self._selection.seed)
        for batch in self._batches():
            converted = [convert(column) for convert, column in zip(self._converters, batch.columns, strict=False)]
            if batch.weights is None and batch.group is None:
                pilot.add([cells.numeric for cells in converted])
            for index, (convert, cells) in enumerate(zip(self._converters, converted, strict=True)):
                batch_counts, extent = rows_and_extent_by_group(
                    cells, convert.type, bounds[index], batch.weights, batch.group, len(self._groups)
                )
                counts[index, : len(batch_counts)] += batch_counts
                extents[index] = joined(extents[index], extent)
        order = self._groups.order()
        rows = [[Rows(*of_group) for of_group in of_column[order].tolist()] for of_column in counts]
        return TableStatistics([self._groups.name(number) for number in order], rows, extents, pilot=pilot.columns)

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        """The second pass: samples the table for all the jobs, and then runs each.

        Returns for each job its result, or a new job if it needs a larger sample.
        """
        order = self._groups.order()  # a job numbers its group in sorted order, and a batch in order of appearance
        samples = {(job.column, order[job.group]): _JobSample(job.rate, Tallies()) for job in jobs}
        self._fill_samples(samples, mappers, jobs[0].rng(Randomness.SCAN))
        answers = []
        for done, job in enumerate(jobs):
            progress = f"; {done:,} of {len(jobs):,} done" if len(jobs) > 1 else ""
            log.info("testing %s%s", job.subject.name, progress)
            tally = samples.pop((job.column, order[job.group])).tallies.total()
            answers.append(decide_here(job, tally))
        return answers

    def _fill_samples(
        self, samples: Mapping[tuple[int, int], _JobSample], mappers: Mapping[int, Mapper], rng: np.random.Generator
    ) -> None:
        """Reads the table once, and tallies each sample's offsets. A sample's key is its column and its group."""
        # Rows are first thinned as far as every job allows, so that few of them have to be converted.
        # A row with a weight stands for many, and cannot be dropped as a whole.
        shared_rate = 1.0 if self._convert_weight else max(sample.rate for sample in samples.values())
        tested_columns = sorted({column for column, _ in samples})
        for columns, weights, group in self._batches():
            if shared_rate < 1:
                kept = kept_rows(len(columns[0]), shared_rate, rng)
                columns = [array.take(kept) for array in columns]
                group = None if group is None else group[kept]
            for column in tested_columns:
                numeric = self._converters[column](columns[column]).numeric
                offsets, is_counted = mappers[column](numeric)
                counted_weights = None if weights is None else weights[is_counted]
                counted_group = None if group is None else group[is_counted]
                for number, rows in split_by_group(counted_group):
                    sample = samples.get((column, number))
                    if sample is not None:
                        group_weights = None if counted_weights is None else counted_weights[rows]
                        sample.tallies.add(*thin(offsets[rows], group_weights, sample.rate / shared_rate, rng))
