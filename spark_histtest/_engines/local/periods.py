"""A source of Arrow batches as a `TimedTable`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import is_text, type_of
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.names import Path
from spark_histtest._columns.spans import PERIOD, Span, Times, check_times, in_seconds, span_numbers
from spark_histtest._columns.text.inference import SpellingCounts, choose_reading
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.local.source import Passes, Source, find_path
from spark_histtest._monitor.backfill import RowsByTime


class LocalTimedTable:
    def __init__(self, source: Source, times: Times, scope: Scope) -> None:
        self._source, self._spans, self._path = source, times.spans, find_path(source, times.column)
        self._times = Passes(source, [self._path])
        self._convert = self._converter(times.column, scope)
        self.type = self._convert.type

    def _converter(self, name: str, scope: Scope) -> Converter:
        kind = self._source.type_of(self._path)
        if not is_text(kind):
            check_times(name, type_of(kind, name))
            return Converter(type_of(kind, name), None, scope.missing)
        counts_by_column = (
            SpellingCounts.of(without_words(cells, scope.missing), scope.text_parse) for (cells,) in self._times
        )
        spelling_counts = sum(counts_by_column, SpellingCounts())
        reading = choose_reading(name, scope.text_parse, lambda: spelling_counts)
        if spelling_counts.cells["all"]:  # else no row has a time, whatever the type is taken for
            check_times(name, reading.column)
        return Converter(reading.column, reading, scope.missing)

    def rows_by_time(self, resolution: int) -> RowsByTime:
        counts, without_time, kind = Counter[int](), 0, self._convert.type
        for (cells,) in self._times:
            keys = self._convert(cells).numeric
            without_time += keys.null_count
            wanted = keys.filter(pa.array(span_numbers(keys, kind, self._spans) >= 0))
            starts, rows = np.unique(in_seconds(wanted, kind) // resolution * resolution, return_counts=True)
            counts.update(dict(zip(starts.tolist(), rows.tolist(), strict=True)))
        return RowsByTime(dict(counts), without_time)

    def in_periods(self, spans: Sequence[Span]) -> Source:
        return _InPeriods(self._source, self._path, self._convert, spans)


class _InPeriods:
    def __init__(self, source: Source, time: Path, convert: Converter, spans: Sequence[Span]) -> None:
        self._source, self._time, self._convert, self._spans = source, time, convert, spans
        self.medium, self.notes, self.semicolons = source.medium, source.notes, source.semicolons
        self.padded = source.padded
        self.paths: Sequence[Path] = [*source.paths, (PERIOD,)]

    def type_of(self, path: Path) -> pa.DataType:
        return pa.int64() if path == (PERIOD,) else self._source.type_of(path)

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        own = list(dict.fromkeys([self._time, *(path for path in paths if path != (PERIOD,))]))
        for batch in self._source.batches(own) if self._spans else ():
            numbers = span_numbers(self._convert(batch[0]).numeric, self._convert.type, self._spans)
            columns, rows = dict(zip(own, batch, strict=True)), np.flatnonzero(numbers >= 0)
            columns[PERIOD,] = pa.array(numbers, pa.int64())
            if len(rows):
                yield [columns[path] if len(rows) == len(numbers) else columns[path].take(rows) for path in paths]
