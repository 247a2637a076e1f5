"""The local engine's `TimedTable`, through which `monitor` divides a table's rows into periods by a time column.

`nightly.py` wraps a `Source` in a `LocalTimedTable`. Its `rows_by_time` counts the rows at each time, which shows the
periods that have data. Its `in_periods` returns a new source, with only the rows of the chosen periods and an extra
column that numbers each row's period.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import is_text, type_of
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.names import Path
from spark_histtest._columns.spans import PERIOD, Span, Times, check_times, in_seconds, span_numbers
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.local.source import CachedBatches, Source, find_path
from spark_histtest._monitor.backfill import RowsByTime

_PERIOD_PATH: Path = (PERIOD,)


class LocalTimedTable:
    """A source with a time column, which holds dates or timestamps, or text that spells them."""

    def __init__(self, source: Source, times: Times, scope: Scope) -> None:
        self._source = source
        self._spans = times.spans
        self._time_path = find_path(source, times.column)
        self._time_batches = CachedBatches(source, [self._time_path])
        self._convert = self._time_converter(times.column, scope)
        self.type = self._convert.type

    def _time_converter(self, name: str, scope: Scope) -> Converter:
        """The converter of the time column to its numeric form. Text takes a pass over it, for type inference."""
        data_type = self._source.type_of(self._time_path)
        if not is_text(data_type):
            column_type = type_of(data_type, name)
            check_times(name, column_type)
            return Converter(column_type, None, scope.missing)
        spelling_counts = SpellingCounts()
        for (cells,) in self._time_batches:
            spelling_counts += SpellingCounts.of(without_words(cells, scope.missing), scope.text_parse)
        reading = choose_reading(name, scope.text_parse, lambda: spelling_counts)
        if spelling_counts.cells["all"]:  # otherwise no row has a time, and the inferred type means nothing
            check_times(name, reading.column)
        return Converter(reading.column, reading, scope.missing)

    def rows_by_time(self, resolution: int) -> RowsByTime:
        """The number of rows in each interval of `resolution` seconds within the spans, and of rows without a time."""
        counts = Counter[int]()
        without_time = 0
        for (cells,) in self._time_batches:
            times = self._convert(cells).numeric
            without_time += times.null_count
            is_in_span = span_numbers(times, self.type, self._spans) >= 0
            seconds = in_seconds(times.filter(pa.array(is_in_span)), self.type)
            starts, rows = np.unique(seconds // resolution * resolution, return_counts=True)
            counts.update(dict(zip(starts.tolist(), rows.tolist(), strict=True)))
        return RowsByTime(dict(counts), without_time)

    def in_periods(self, spans: Sequence[Span]) -> Source:
        return _SourceInPeriods(self._source, self._time_path, self._convert, spans)


class _SourceInPeriods:
    """A `Source` with only the rows whose time lies in one of the spans, and that span's number as column `PERIOD`."""

    def __init__(self, source: Source, time_path: Path, convert: Converter, spans: Sequence[Span]) -> None:
        self._source = source
        self._time_path = time_path
        self._convert = convert
        self._spans = spans
        self.medium = source.medium
        self.notes = source.notes
        self.semicolons = source.semicolons
        self.padded = source.padded
        self.paths: Sequence[Path] = [*source.paths, _PERIOD_PATH]

    def type_of(self, path: Path) -> pa.DataType:
        return pa.int64() if path == _PERIOD_PATH else self._source.type_of(path)

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        if not self._spans:
            return
        stored_paths = [path for path in paths if path != _PERIOD_PATH]
        paths_to_read = list(dict.fromkeys([self._time_path, *stored_paths]))
        for batch in self._source.batches(paths_to_read):
            columns = dict(zip(paths_to_read, batch, strict=True))
            times = self._convert(columns[self._time_path]).numeric
            period = span_numbers(times, self._convert.type, self._spans)  # negative outside every span
            columns[_PERIOD_PATH] = pa.array(period, pa.int64())
            rows = np.flatnonzero(period >= 0)
            if len(rows):
                keeps_all = len(rows) == len(period)
                yield [columns[path] if keeps_all else columns[path].take(rows) for path in paths]
