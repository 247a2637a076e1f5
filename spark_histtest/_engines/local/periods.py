"""The local engine's `TimedTable`, through which `monitor` divides a table's rows into periods by a time column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import is_text, to_numeric, type_of
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.names import Path
from spark_histtest._columns.spans import (
    PERIOD,
    Span,
    Times,
    check_times,
    holds_whole_numbers,
    in_seconds,
    span_numbers,
    spelled_times,
)
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._engines.local.source import CachedBatches, Source, find_path
from spark_histtest._stats.arrays import Indices
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import RowsByTime

_PERIOD_PATH: Path = (PERIOD,)


class LocalTimedTable:
    """A source with a column of dates or timestamps, or with text or numbers that spell them."""

    def __init__(self, source: Source, times: Times, selection: Selection) -> None:
        self._source = source
        self._spans = times.spans
        self._time_paths = [find_path(source, name) for name in times.columns]
        self._time_batches = CachedBatches(source, self._time_paths)
        name = times.columns[0]
        self._convert = self._time_converter(name, selection) if len(times.columns) == 1 else None
        if self._convert is None or holds_whole_numbers(self._convert.type):
            self._convert = None
            self.type = type_of(spelled_times([pa.array([], pa.int64())] * len(times.columns)).type, name)
        else:
            self.type = self._convert.type

    def _times_of(self, columns: Sequence[pa.Array]) -> pa.Array:
        """The times in numeric form, from a batch of the columns that have or spell them."""
        if self._convert is None:
            return to_numeric(spelled_times(columns), self.type)
        return self._convert(columns[0]).numeric

    def _time_converter(self, name: str, selection: Selection) -> Converter:
        """The converter of the time column to its numeric form. Text takes a pass over it, for type inference."""
        data_type = self._source.type_of(self._time_paths[0])
        if not is_text(data_type):
            column_type = type_of(data_type, name)
            if not holds_whole_numbers(column_type):
                check_times(name, column_type)
            return Converter(column_type, None, selection.missing)
        spelling_counts = SpellingCounts()
        for (cells,) in self._time_batches:
            spelling_counts += SpellingCounts.of(without_words(cells, selection.missing), selection.text_parse)
        reading = choose_reading(name, selection.text_parse, lambda: spelling_counts)
        has_times = spelling_counts.cells["all"]  # otherwise the inferred type means nothing
        if has_times and not holds_whole_numbers(reading.column):
            check_times(name, reading.column)
        return Converter(reading.column, reading, selection.missing)

    def rows_by_time(self, resolution: int) -> RowsByTime:
        """The number of rows in each interval of `resolution` seconds within the spans, and of rows without a time."""
        counts = Counter[int]()
        without_time = 0
        for batch in self._time_batches:
            times = self._times_of(batch)
            without_time += times.null_count
            is_in_span = span_numbers(times, self.type, self._spans) >= 0
            seconds = in_seconds(times.filter(pa.array(is_in_span)), self.type)
            starts, rows = np.unique(seconds // resolution * resolution, return_counts=True)
            counts.update(dict(zip(starts.tolist(), rows.tolist(), strict=True)))
        return RowsByTime(dict(counts), without_time)

    def in_periods(self, spans: Sequence[Span]) -> Source:
        def span_of(batch: list[pa.Array]) -> Indices:
            return span_numbers(self._times_of(batch), self.type, spans)

        return _SourceInPeriods(self._source, self._time_paths, span_of if spans else None)


class _SourceInPeriods:
    """A `Source` with only the rows whose time lies in one of the spans, and that span's number as column `PERIOD`."""

    def __init__(
        self, source: Source, time_paths: Sequence[Path], span_of: Callable[[list[pa.Array]], Indices] | None
    ) -> None:
        """`span_of` takes a batch of the `time_paths`. It is None if there are no spans."""
        self._source = source
        self._time_paths = time_paths
        self._span_of = span_of
        self.medium = source.medium
        self.notes = source.notes
        self.semicolons = source.semicolons
        self.padded = source.padded
        self.paths: Sequence[Path] = [*source.paths, _PERIOD_PATH]

    def type_of(self, path: Path) -> pa.DataType:
        return pa.int64() if path == _PERIOD_PATH else self._source.type_of(path)

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        if self._span_of is None:
            return
        stored_paths = [path for path in paths if path != _PERIOD_PATH]
        paths_to_read = list(dict.fromkeys([*self._time_paths, *stored_paths]))
        for batch in self._source.batches(paths_to_read):
            columns = dict(zip(paths_to_read, batch, strict=True))
            period = self._span_of([columns[path] for path in self._time_paths])  # negative outside every span
            columns[_PERIOD_PATH] = pa.array(period, pa.int64())
            rows = np.flatnonzero(period >= 0)
            if len(rows):
                keeps_all = len(rows) == len(period)
                yield [columns[path] if keeps_all else columns[path].take(rows) for path in paths]
