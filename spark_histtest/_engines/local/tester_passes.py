"""The passes by which the histogram tester reads a local table.

The first counts each column's rows and finds its range. The second keeps a Bernoulli sample for each job, and runs the
job on it in this process. Columns of text take one more pass beforehand, for type inference.
"""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import MOST_ROWS, bad_weight, is_text, to_weights, type_of
from spark_histtest._columns.column_type import Bounds, is_binary
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.missing import refuse_unusable
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._columns.text.spellings import is_hex, spelling_of_numbers
from spark_histtest._engines.local.selected import SelectedBatches
from spark_histtest._results.model import Record
from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.tally import Tallies, split_by_group
from spark_histtest._stats.sampling.thinning import kept_rows, seed_for, thin
from spark_histtest._table.counts import ColumnCounts, count_values
from spark_histtest._tester.run.budget import PILOT_DRAWS
from spark_histtest._tester.run.decide import decide_here
from spark_histtest._tester.run.interface import CollectedRows, Rates, TableStatistics, TestedColumn, tested_column
from spark_histtest._tester.run.job import Job, Randomness

log = logging.getLogger(__name__)

_PILOT_SEED_LABEL = "glimpse"  # a part of the pilot sample's seed: another text would change the results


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


class LocalTestedColumns:
    """The `TestedColumns` of some selected batches, which hold those columns and then any weights."""

    on_spark = False

    def __init__(self, rows: SelectedBatches) -> None:
        self._rows = rows
        self._selection = selection = rows.selection
        self._groups = rows.groups
        self.group_rules = rows.group_rules
        self._weight_position = len(selection.columns)
        self._converters = [
            self._converter(position, name, selection.parse, selection.missing_in(name))
            for position, name in enumerate(selection.columns)
        ]
        if not any(converter.reading for converter in self._converters):  # no column is text
            refuse_unusable(selection.missing, [converter.type for converter in self._converters])
        self._convert_weight: Converter | None = None
        if selection.weight:
            parse = spelling_of_numbers(selection.parse)
            self._convert_weight = self._converter(self._weight_position, selection.weight, parse, missing=())
        self.columns: Sequence[TestedColumn] = [
            tested_column(name, path, converter.type, converter.reading, rows)
            for name, path, converter in zip(selection.columns, rows.paths, self._converters, strict=False)
        ]

    def _converter(self, position: int, name: str, parse: str | None, missing: tuple[str, ...]) -> Converter:
        """The converter of one column of a raw batch to its numeric form. For text, the type is inferred."""
        data_type = self._rows.source.type_of(self._rows.paths[position])
        is_read_as_text = is_text(data_type) or (is_binary(data_type) and is_hex(parse))
        if not is_read_as_text:
            return Converter(type_of(data_type, name), None, missing)
        reading = choose_reading(name, parse, lambda: self._spelling_counts[position], self._rows.source.semicolons)
        return Converter(reading.column, reading, missing)

    @functools.cached_property
    def _spelling_counts(self) -> dict[int, SpellingCounts]:
        """The counts that type inference needs, for each tested or weight column that is text, by its position.

        They take a pass over the table, so they are counted only on demand, and for all those columns at once.
        """
        selection = self._selection
        missing = {position: selection.missing_in(name) for position, name in enumerate(selection.columns)}
        if selection.weight is not None:
            missing[self._weight_position] = ()
        types = map(self._rows.source.type_of, self._rows.paths)
        text_positions = [position for position, data_type in enumerate(types) if is_text(data_type)]
        counts = {position: SpellingCounts() for position in text_positions}
        for batch in self._rows.raw:
            for position in text_positions:
                counts[position] += SpellingCounts.of(
                    without_words(batch[position], missing[position]), selection.parse
                )
        return counts

    def _batches(self) -> Iterator[tuple[list[pa.Array], Counts | None, Indices | None]]:
        """One pass over the table: each batch's columns, with the rows' checked weights and their groups."""
        description = f"weight column {self._selection.weight!r}"
        total_weight = 0
        for batch, group in self._rows:
            weights = None
            if self._convert_weight:
                numeric = self._convert_weight(batch[self._weight_position]).numeric
                weights = to_weights(numeric, self._convert_weight.type, description)
                total_weight += int(weights.sum())
                if total_weight >= MOST_ROWS:
                    raise bad_weight(description, "a total above 2^62")
            yield batch, weights, group

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        """The first pass: the row counts of each column and group, and the range of each column.

        A table without weights or groups also gets a pilot sample. `rates` is not used, as no other sample is kept.
        """
        counts = [ColumnCounts()] * len(self.columns)
        pilot = _PilotSample(self._selection.seed)
        for columns, weights, group in self._batches():
            converted = [convert(column) for convert, column in zip(self._converters, columns, strict=False)]
            if weights is None and group is None:
                pilot.add([cells.numeric for cells in converted])
            for index, cells in enumerate(converted):
                counts[index] += count_values(
                    cells, self.columns[index].type, bounds[index], weights, group, len(self._groups)
                )
        order = self._groups.order()
        rows, extents = [column.rows(order) for column in counts], [column.extent for column in counts]
        return TableStatistics([self._groups.name(number) for number in order], rows, extents, pilot=pilot.columns)

    def collect(self) -> CollectedRows:
        batches = list(self._rows)
        cells = self._converters[0](pa.concat_arrays([columns[0] for columns, _ in batches]))
        groups = [np.zeros(len(columns[0]), np.intp) if group is None else group for columns, group in batches]
        return CollectedRows(cells, np.concatenate(groups))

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
