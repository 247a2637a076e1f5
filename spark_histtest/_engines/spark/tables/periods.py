"""A DataFrame as a `TimedTable`. Its conditions are on the column as it is, so that Spark can leave out partitions."""

from __future__ import annotations

import datetime as dt
import math
import operator
from collections.abc import Sequence
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.missing import as_ranges, as_words
from spark_histtest._columns.names import quoted
from spark_histtest._columns.spans import PERIOD, Span, Times, check_times, joined
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.parse import first_year
from spark_histtest._columns.units import Units
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.spark import text
from spark_histtest._engines.spark.columns import UNREADABLE, find_field, is_text, to_numeric
from spark_histtest._engines.spark.counting import inside_bounds
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.for_tester import refuse_streams
from spark_histtest._errors import DataError
from spark_histtest._monitor.backfill import RowsByTime

_TIME = "histtest_time"  # a copy of the column, as a date or a time
_ISO_DATE = r"^\d{4}-\d\d-\d\d"
_SLACK = dt.timedelta(2)  # by less than this, a date in any zone differs from that in any other


class SparkTimedTable:
    def __init__(self, frame: DataFrame, times: Times, scope: Scope) -> None:
        refuse_streams(frame)
        path, field = find_field(frame, times.column)
        if UNREADABLE in field.metadata:
            raise DataError(f"period_by needs a column that cannot be read: {field.metadata[UNREADABLE]}")
        frame = frame.withColumn(_TIME, F.col(quoted(path))).withMetadata(_TIME, field.metadata)
        if is_text(field):
            with explained():
                frame = _with_text_read(frame, times, scope)
        self._frame, self._spans, self._missing = frame, times.spans, scope.missing
        self._keys, self.type = to_numeric(times.column, F.col(_TIME), frame.schema[_TIME])
        check_times(times.column, self.type)

    def rows_by_time(self, resolution: int) -> RowsByTime:
        declared = (
            inside_bounds(self._keys, self.type, T.LongType(), each) for each in as_ranges(self._missing, self.type)
        )
        has_no_time = reduce(operator.or_, declared, F.col(_TIME).isNull())
        width = max(int(resolution * self.type.units.per_unit), 1)  # in keys
        start = F.when(~has_no_time, self._keys - F.pmod(self._keys, F.lit(width)))
        with explained():
            wanted = self._frame.where(has_no_time | self._is_in_any(self._spans))
            found = dict(map(tuple, wanted.groupBy(start.alias("start")).count().collect()))
        without_time = found.pop(None, 0)
        return RowsByTime({int(key / self.type.units.per_unit): rows for key, rows in found.items()}, without_time)

    def in_periods(self, spans: Sequence[Span]) -> DataFrame:
        number = F.lit(None).cast("int")
        if spans:
            number = F.when(self._is_in(spans[0]), 0)
            for at, span in enumerate(spans[1:], 1):
                number = number.when(self._is_in(span), at)
        return self._frame.where(self._is_in_any(joined(spans))).withColumn(PERIOD, number).drop(_TIME)

    def _is_in_any(self, spans: Sequence[Span]) -> Column:
        return reduce(operator.or_, map(self._is_in, spans)) if spans else F.lit(False)

    def _is_in(self, span: Span) -> Column:
        start, stop = (
            _literal(each, self.type, self._frame.schema[_TIME].dataType) for each in span.seconds(self.type)
        )
        return F.expr(f"{_TIME} < {stop}" if span.start is None else f"{_TIME} >= {start} AND {_TIME} < {stop}")


def _literal(seconds: int, kind: ColumnType, held_as: T.DataType) -> str:
    """In SQL: the column's first value that is not before this second."""
    key = math.ceil(seconds * kind.units.per_unit)
    if isinstance(held_as, T.DateType):
        return f"date_from_unix_date({key})"
    if isinstance(held_as, T.TimestampType):
        return f"timestamp_seconds({seconds})"
    if isinstance(held_as, T.TimestampNTZType):
        return f"CAST('{Units('timestamp_ntz').text(seconds)}' AS TIMESTAMP_NTZ)"
    return str(key)


def _with_text_read(frame: DataFrame, times: Times, scope: Scope) -> DataFrame:
    """Python finds the spelling. Plain dates, such as the names of partitions, are then read in the JVM."""
    cell = F.col(_TIME)
    first, last = times.spans[0].start, times.spans[-1].stop
    is_near = cell.between(f"{first - _SLACK:%Y-%m-%d}" if first else "", f"{last + _SLACK:%Y-%m-%d}")
    frame = frame.where(cell.isNull() | ~cell.rlike(_ISO_DATE) | is_near)
    if scope.missing:
        frame = frame.withColumn(_TIME, F.when(~F.lower(F.trim(cell)).isin(as_words(scope.missing)), cell))
    spelling_counts = text.count_spellings(frame, [_TIME], scope.text_parse)[_TIME]
    reading = choose_reading(times.column, scope.text_parse, lambda: spelling_counts)
    is_plain = (
        reading.spelling == "year-first" and reading.column.units.kind == "date" and not first_year(scope.text_parse)
    )
    if not spelling_counts.cells["all"]:  # no row has a time
        return frame.withColumn(_TIME, F.lit(None).cast("timestamp"))
    if is_plain:
        return frame.withColumn(_TIME, F.expr(f"try_cast(translate({_TIME}, '/.', '--') AS date)"))
    return text.convert(frame, {_TIME: reading})
