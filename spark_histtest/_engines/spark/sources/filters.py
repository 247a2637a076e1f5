"""--where, on the values that a column means: numbers and dates in CSV text, times in nanosecond integers."""

from __future__ import annotations

from collections.abc import Collection

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.names import quoted
from spark_histtest._columns.text.inference import SpellingCounts, choose_reading
from spark_histtest._columns.text.parse import is_code
from spark_histtest._engines.spark import text
from spark_histtest._engines.spark.columns import KIND, SCALE, SEMICOLONS, UNREADABLE, is_text
from spark_histtest._errors import DataError
from spark_histtest._io.request import Request

_RAW = "histtest_raw_{}"


def spells_values(spelling_counts: SpellingCounts) -> bool:
    """Whether a filter sees a column of CSV as numbers, dates or truth values."""
    return (
        spelling_counts.is_typed and "clock" in spelling_counts.misfits and len(spelling_counts.units.keys() - {""}) < 2
    )


def filtered(frame: DataFrame, request: Request, untyped: bool, text_keys: Collection[str] = ()) -> DataFrame:
    """The columns come back as they were.

    `untyped` says that text stands for other types, as in CSV; but not in the partition columns among `text_keys`.
    """
    if request.where is None:
        return frame
    # A column that could not be read is only a placeholder of nulls, which the filter must never see.
    unreadable = [field for field in frame.schema if UNREADABLE in field.metadata]
    # Without the alias, a filter could still name a column that was dropped.
    readable = frame.drop(*(field.name for field in unreadable)).alias("readable") if unreadable else frame
    try:
        rows = _where(readable, request, set(frame.columns) - set(text_keys) if untyped else set())
        _ = rows.schema  # Spark Connect analyses a query only now
    except AnalysisException:
        for field in unreadable:
            if all(map(request.filters_on, field.name.split("."))):
                raise DataError(f"--where needs a column that cannot be read: {field.metadata[UNREADABLE]}") from None
        raise
    return rows.select("*", *(F.lit(None).alias(field.name, metadata=field.metadata) for field in unreadable))


def _where(frame: DataFrame, request: Request, untyped: Collection[str]) -> DataFrame:
    assert request.where is not None
    named = [
        f
        for f in frame.schema
        if request.filters_on(f.name) and (KIND in f.metadata or (f.name in untyped and is_text(f)))
    ]
    if not named:
        return frame.where(request.where)
    raw = {field.name: _RAW.format(index) for index, field in enumerate(named)}
    copies = {name: f"{alias}_typed" for name, alias in raw.items()}
    order = frame.columns
    frame = frame.select(
        *(_named(name).alias(raw.get(name, name)) for name in order),
        *(_named(name).alias(copies[name]) for name in raw),
    )
    if texts := [field for field in named if is_text(field)]:
        counts_by_column = text.count_spellings(frame, [copies[field.name] for field in texts], request.parse)
        parse = None if is_code(request.parse) else request.parse
        readings = {
            alias: choose_reading(field.name, parse, lambda found=spelling_counts: found, SEMICOLONS in field.metadata)  # type: ignore[misc]
            for field, (alias, spelling_counts) in zip(texts, counts_by_column.items(), strict=True)
            if spells_values(spelling_counts)
        }
        frame = text.convert(frame, readings) if readings else frame
    frame = frame.select("*", *(_meant(frame, alias).alias(name) for name, alias in copies.items())).where(
        request.where
    )
    return frame.select(*(_named(raw.get(name, name)).alias(name) for name in order))


def _named(name: str) -> Column:
    return F.col(quoted((name,)))


def _meant(frame: DataFrame, alias: str) -> Column:
    metadata, value = frame.schema[alias].metadata, F.col(alias)
    kind = metadata.get(KIND, "")
    if kind.startswith("timestamp"):
        return F.timestamp_micros(
            F.expr(f"({alias} - pmod({alias}, 1000)) div 1000") if metadata[SCALE] == 9 else value
        )
    if kind in ("duration", "time"):
        return F.make_dt_interval(secs=value.cast("decimal(28,0)") / 10 ** metadata[SCALE])
    if kind == "date":
        return F.date_from_unix_date(value.cast("int"))
    return value.cast("boolean") if kind == "boolean" else value
