"""A DataFrame as the `TimedTable` from which `monitor` selects periods by a column of dates or times.

The conditions compare the column, as it is, with literals of its own type. So Spark can prune partitions and push the
filter down to the files.
"""

from __future__ import annotations

import bisect
import math
import operator
from collections.abc import Sequence
from functools import reduce

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.missing import as_ranges, as_words
from spark_histtest._columns.names import Path, quoted, reserved
from spark_histtest._columns.spans import (
    PERIOD,
    ZONE_SLACK,
    Span,
    Times,
    check_times,
    holds_whole_numbers,
    joined,
    spelled_times_sql,
)
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.spellings import first_year
from spark_histtest._columns.units import Units
from spark_histtest._engines.spark.aliases import UNREADABLE
from spark_histtest._engines.spark.columns import find_field, inside_bounds, is_text, to_numeric
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.snapshot import refuse_streaming
from spark_histtest._engines.spark.type_inference import convert_text_columns, count_spellings
from spark_histtest._errors import DataError
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import RowsByTime

_TIME = reserved("time")  # the alias of a copy of the column, as a date or a time
_KEY = reserved("key")  # and that of its numeric form
# A date that exists in every year. Any other text must be parsed, so that an impossible date is not passed over.
_ISO_DATE = r"^\d{4}-((0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)"


class SparkTimedTable:
    """Spark's implementation of `TimedTable`. `times` names the column, and the spans of time that are of interest."""

    def __init__(self, frame: DataFrame, times: Times, selection: Selection) -> None:
        refuse_streaming(frame)
        name = times.columns[0]
        fields = [find_field(frame, column) for column in times.columns]
        for _, field in fields:
            if UNREADABLE in field.metadata:
                raise DataError(f"period_by needs a column that cannot be read: {field.metadata[UNREADABLE]}")
        (path, field), *others = fields
        timed = frame.withColumn(_TIME, F.col(quoted(path))).withMetadata(_TIME, field.metadata)
        if is_text(field) and not others:
            with explaining_failures():
                timed = _with_times_parsed(timed, times, selection)
        if others or holds_whole_numbers(to_numeric(name, F.col(_TIME), timed.schema[_TIME])[1]):
            timed = _with_times_spelled(frame, fields)
        self._frame = timed
        self._spans = times.spans
        self._declared_missing = selection.missing
        self._numeric_time, self.type = to_numeric(name, F.col(_TIME), timed.schema[_TIME])
        check_times(name, self.type)

    def rows_by_time(self, resolution: int) -> RowsByTime:
        """The number of rows in each interval of `resolution` seconds within the spans, and of those without a time."""
        has_no_time = may_have_no_time = F.col(_TIME).isNull()
        for bounds in as_ranges(self._declared_missing, self.type):
            has_no_time |= inside_bounds(self._numeric_time, self.type, T.LongType(), bounds)
            may_have_no_time |= self._is_near(bounds)
        units_per_second = self.type.units.per_unit
        width = max(int(resolution * units_per_second), 1)  # in the units of the numeric form
        rounded_down = self._numeric_time - F.pmod(self._numeric_time, F.lit(width))
        interval_start = F.when(~has_no_time, rounded_down).alias("start")
        with explaining_failures():
            rows = self._frame.where(may_have_no_time | self._is_in_any(self._spans))  # which can be pushed down
            counts = dict(map(tuple, rows.groupBy(interval_start).count().collect()))
        without_time = counts.pop(None, 0)
        return RowsByTime({int(start / units_per_second): count for start, count in counts.items()}, without_time)

    def in_periods(self, spans: Sequence[Span]) -> DataFrame:
        """The rows within these spans, with the index of each row's span in the column `PERIOD`."""
        rows = self._frame.where(self._is_in_any(joined(spans))).withColumn(_KEY, self._numeric_time)
        key_ranges = [range(*(_key_at(seconds, self.type) for seconds in span.seconds(self.type))) for span in spans]
        return rows.withColumn(PERIOD, F.expr(_range_index_sql(key_ranges))).drop(_TIME, _KEY)

    def _is_near(self, bounds: Bounds) -> Column:
        """The condition that a row's time lies within the bounds, or in the whole seconds around them."""
        data_type = self._frame.schema[_TIME].dataType
        first, last = (key / self.type.units.per_unit for key in bounds)
        low, high = (_time_literal(end, self.type, data_type) for end in (math.floor(first), math.ceil(last)))
        return F.expr(f"{_TIME} BETWEEN {low} AND {high}")

    def _is_in_any(self, spans: Sequence[Span]) -> Column:
        return reduce(operator.or_, map(self._is_in, spans)) if spans else F.lit(False)

    def _is_in(self, span: Span) -> Column:
        """The condition that a row's time lies in the span, which includes its start and may lack either end."""
        data_type = self._frame.schema[_TIME].dataType
        ends = zip(span, span.seconds(self.type), (">=", "<"), strict=True)
        terms = (f"{_TIME} {sign} {_time_literal(seconds, self.type, data_type)}" for end, seconds, sign in ends if end)
        return F.expr(" AND ".join(terms))


def _with_times_spelled(frame: DataFrame, fields: Sequence[tuple[Path, T.StructField]]) -> DataFrame:
    """The frame with the times that these columns spell in `_TIME`."""
    parts = {f"{_TIME}_{number}": F.col(quoted(path)) for number, (path, _) in enumerate(fields)}
    are_integers = [isinstance(field.dataType, T.IntegralType) for _, field in fields]
    return frame.withColumns(parts).withColumn(_TIME, F.expr(spelled_times_sql(list(parts), are_integers))).drop(*parts)


def _key_at(seconds: int, column_type: ColumnType) -> int:
    """The numeric form of the first value of the column's type that is not before this second since 1970."""
    return math.ceil(seconds * column_type.units.per_unit)


def _range_index_sql(ranges: Sequence[range]) -> str:
    """SQL for the index of the range that holds `_KEY`. The ranges are in order, and one of them must hold it.

    A CASE with a branch for each range would be plainer. But with 36 branches, the sampling pass is about four times
    slower, probably because Spark's generated loop is then too long for the JVM to compile. So the keys are cut into
    slots as long as the shortest range. A slot then meets at most two ranges, and arrays hold, for each slot, their
    indices and the key at which the first ends.
    """
    indices = [index for index, keys in enumerate(ranges) if keys]
    if not indices:
        return "CAST(NULL AS INT)"
    stops = [ranges[index].stop for index in indices]
    origin = ranges[indices[0]].start
    slot_length = min(len(ranges[index]) for index in indices)
    first_ranges = [bisect.bisect_right(stops, start) for start in range(origin, stops[-1], slot_length)]

    def at_slot(by_range: Sequence[int]) -> str:
        entries = ", ".join(str(by_range[first]) for first in first_ranges)
        return f"get(array({entries}), int(({_KEY} - ({origin})) div {slot_length}))"

    next_indices = [*indices[1:], indices[-1]]
    return f"IF({_KEY} < {at_slot(stops)}, {at_slot(indices)}, {at_slot(next_indices)})"


def _time_literal(seconds: int, column_type: ColumnType, data_type: T.DataType) -> str:
    """SQL for the first value of the column's type that is not before this second since 1970."""
    numeric_form = _key_at(seconds, column_type)
    if isinstance(data_type, T.DateType):
        return f"date_from_unix_date({numeric_form})"
    if isinstance(data_type, T.TimestampType):
        return f"timestamp_seconds({seconds})"
    if isinstance(data_type, T.TimestampNTZType):
        return f"CAST('{Units('timestamp_ntz').text(seconds)}' AS TIMESTAMP_NTZ)"
    return str(numeric_form)


def _with_times_parsed(frame: DataFrame, times: Times, selection: Selection) -> DataFrame:
    """The frame with the text in `_TIME` converted to dates or times.

    Python infers the spelling. Plain dates, such as the names of partitions, are then cast in the JVM, where Spark can
    still prune by them. Python converts any other spelling.
    """
    cell = F.col(_TIME)
    frame = frame.where(_may_be_in_spans(cell, times.spans))
    if selection.missing:
        is_missing = F.lower(F.trim(cell)).isin(as_words(selection.missing))
        frame = frame.withColumn(_TIME, F.when(~is_missing, cell))

    spelling_counts = count_spellings(frame, [_TIME], selection.text_parse)[_TIME]
    reading = choose_reading(times.columns[0], selection.text_parse, lambda: spelling_counts)
    is_year_first_date = reading.spelling == "year-first" and reading.column.units.kind == "date"
    is_plain_date = is_year_first_date and not first_year(selection.text_parse)  # which is set for years of two digits
    if not spelling_counts.cells["all"]:  # no row has a time
        return frame.withColumn(_TIME, F.lit(None).cast("timestamp"))
    if is_plain_date:
        as_date = F.expr(f"try_cast(translate({_TIME}, '/.', '--') AS date)")
        for (text,) in frame.where(as_date.isNull() & cell.rlike("[0-9]")).select(_TIME).take(1):
            reading.convert(pa.array([text]))  # raises the error for an impossible date, as on the local engine
        return frame.withColumn(_TIME, as_date)
    return convert_text_columns(frame, {_TIME: reading})


def _may_be_in_spans(cell: Column, spans: Sequence[Span]) -> Column:
    """A cheap condition on text that rules out only ISO dates far from the spans. Such dates sort as text."""
    condition = cell.isNull() | ~cell.rlike(_ISO_DATE)
    for start, stop in spans:
        earliest = f"{start - ZONE_SLACK:%Y-%m-%d}" if start else ""
        latest = f"{stop + ZONE_SLACK:%Y-%m-%d}" if stop else "A"  # letters sort after digits
        condition |= cell.between(earliest, latest)
    return condition
