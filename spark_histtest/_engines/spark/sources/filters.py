"""Applying the user's --where condition to a DataFrame.

The condition must see the values that a column means, and not how our readers hold it. A column of CSV is text, though
it may spell numbers or dates, and a timestamp in nanoseconds is a long. They get their proper types for the filter.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.names import reserved
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.reading import Reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._columns.text.spellings import is_code
from spark_histtest._engines.spark.aliases import KIND, SCALE, SEMICOLONS, UNREADABLE
from spark_histtest._engines.spark.columns import is_text, top_level_column
from spark_histtest._engines.spark.type_inference import convert_text_columns, count_spellings
from spark_histtest._errors import DataError
from spark_histtest._io.request import Request

_NANOS_SCALE = 9  # digits after the point, of seconds that are counted in nanoseconds


def filtered(frame: DataFrame, request: Request, untyped: bool, text_keys: Collection[str] = ()) -> DataFrame:
    """The rows that meet `request.where`, or the frame itself if there is no condition.

    `untyped` says that text stands for other types, as in CSV; but not in the partition columns among `text_keys`.
    """
    if request.where is None:
        return frame
    untyped_columns = set(frame.columns) - set(text_keys) if untyped else set()
    # A column that could not be read is only a placeholder of nulls, which the filter must never see.
    unreadable = [field for field in frame.schema if UNREADABLE in field.metadata]
    if unreadable:  # without the alias, a filter could still name a column that was dropped
        frame = frame.drop(*(field.name for field in unreadable)).alias("readable")
    try:
        rows = _filter_on_typed_values(frame, request, untyped_columns)
        _ = rows.schema  # Spark Connect analyses a query only when it is asked for this
    except AnalysisException:
        for field in unreadable:
            if all(map(request.filters_on, field.name.split("."))):
                raise DataError(f"--where needs a column that cannot be read: {field.metadata[UNREADABLE]}") from None
        raise
    placeholders = [F.lit(None).alias(field.name, metadata=field.metadata) for field in unreadable]
    return rows.select("*", *placeholders)


def is_typed_for_filter(spelling_counts: SpellingCounts) -> bool:
    """Whether a filter sees a column of CSV as numbers, dates or truth values.

    Times of day stay text, and so do numbers with more than one currency or percent sign among them.
    """
    is_not_clock_times = "clock" in spelling_counts.misfits
    unit_signs = spelling_counts.units.keys() - {""}
    return spelling_counts.is_typed and is_not_clock_times and len(unit_signs) < 2


def _filter_on_typed_values(frame: DataFrame, request: Request, untyped_columns: Collection[str]) -> DataFrame:
    """The rows that meet the condition, for which each column that needs it is swapped for a typed copy."""
    assert request.where is not None

    def needs_typing(field: T.StructField) -> bool:
        return KIND in field.metadata or (field.name in untyped_columns and is_text(field))

    fields = [field for field in frame.schema if request.filters_on(field.name) and needs_typing(field)]
    if not fields:
        return frame.where(request.where)

    # Put each original aside under an alias, and add a copy of it. Both mappings are by the user's name.
    originals = {field.name: reserved(f"raw_{index}") for index, field in enumerate(fields)}
    copies = {name: f"{alias}_typed" for name, alias in originals.items()}
    names = frame.columns
    frame = frame.select(
        *(top_level_column(name).alias(originals.get(name, name)) for name in names),
        *(top_level_column(name).alias(alias) for name, alias in copies.items()),
    )

    text_fields = [field for field in fields if is_text(field)]
    if text_fields:
        frame = convert_text_columns(frame, _infer_readings(frame, text_fields, copies, request.parse))

    # The typed copies bear the user's names while the condition is applied, and the originals then get them back.
    frame = frame.select("*", *(_in_sql_type(frame, alias).alias(name) for name, alias in copies.items()))
    frame = frame.where(request.where)
    return frame.select(*(top_level_column(originals.get(name, name)).alias(name) for name in names))


def _infer_readings(
    frame: DataFrame, fields: Sequence[T.StructField], aliases: Mapping[str, str], parse: str | None
) -> dict[str, Reading]:
    """How to convert those columns of text that spell values, by their aliases in the frame. This runs a Spark job."""
    counts_by_alias = count_spellings(frame, [aliases[field.name] for field in fields], parse)
    parse_of_values = None if is_code(parse) else parse

    def reading_of(field: T.StructField, counts: SpellingCounts) -> Reading:
        return choose_reading(field.name, parse_of_values, lambda: counts, SEMICOLONS in field.metadata)

    readings = {}
    for field, (alias, counts) in zip(fields, counts_by_alias.items(), strict=True):
        if is_typed_for_filter(counts):
            readings[alias] = reading_of(field, counts)
    return readings


def _in_sql_type(frame: DataFrame, alias: str) -> Column:
    """A column in numeric form as the timestamp, interval, date or boolean that it stands for. Others are unchanged."""
    metadata = frame.schema[alias].metadata
    kind = metadata.get(KIND, "")
    value = F.col(alias)
    if kind.startswith("timestamp"):
        if metadata[SCALE] == _NANOS_SCALE:
            value = F.expr(f"({alias} - pmod({alias}, 1000)) div 1000")  # microseconds, rounded down
        return F.timestamp_micros(value)
    if kind in ("duration", "time"):
        return F.make_dt_interval(secs=value.cast("decimal(28,0)") / 10 ** metadata[SCALE])
    if kind == "date":
        return F.date_from_unix_date(value.cast("int"))
    if kind == "boolean":
        return value.cast("boolean")
    return value
