"""A DataFrame as a `Table`. Whatever it caches is released when it closes."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from pyspark.sql import Column as SqlColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.arrays import bad_weight
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.missing import as_ranges, as_words, refuse_unusable
from spark_histtest._columns.names import quoted
from spark_histtest._columns.selection import Selection
from spark_histtest._columns.text.inference import Reading, choose_reading
from spark_histtest._columns.text.parse import is_code, spelling_of_numbers
from spark_histtest._engines.spark import scan, text
from spark_histtest._engines.spark.columns import (
    NOTES,
    ROWS,
    SEMICOLONS,
    find_field,
    in_bytes,
    is_text,
    mark_of,
    to_numeric,
)
from spark_histtest._engines.spark.counting import group_key, inside_bounds, rules_of
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.first_pass import FirstPass
from spark_histtest._engines.spark.sampling import KeptRows
from spark_histtest._engines.spark.snapshot import one_snapshot
from spark_histtest._engines.spark.streams import keep_frame
from spark_histtest._engines.spark.working import DISTINCT_KEY, GROUP_HASH, IS_MISSING, LABEL, VALUE, WEIGHT, Hashes
from spark_histtest._errors import ArgumentError
from spark_histtest._results.model import Record
from spark_histtest._stats.seeds import seed_for
from spark_histtest._tester.run.interface import Column, Rates, TableStatistics
from spark_histtest._tester.run.job import Job


@contextmanager
def open_table(frame: DataFrame, selection: Selection) -> Iterator[SparkTable]:
    with explained(), ExitStack() as cleanup:
        refuse_streams(frame)
        yield SparkTable(frame, selection, cleanup)


def refuse_streams(frame: DataFrame) -> None:
    if frame.isStreaming:
        raise ArgumentError("data is a streaming DataFrame; test each batch, with foreachBatch")


class SparkTable:
    """Its frame has the columns of `working.py`."""

    on_spark = True

    def __init__(self, frame: DataFrame, selection: Selection, cleanup: ExitStack) -> None:
        self._selection, self._cleanup = selection, cleanup
        self._keys: Hashes | None = None
        self._kept: KeptRows | None = None
        self.group_rules = rules_of(frame, selection.groups)
        self._rows: int | None = mark_of(frame, ROWS, None) if selection.distinct_by is None else None
        notes = (*mark_of(frame, NOTES, ()), *selection.notes)
        tested = {VALUE.at(index): name for index, name in enumerate(selection.columns)}
        numbers = tested | ({} if selection.weight is None else {WEIGHT: selection.weight})
        labels = {LABEL.at(index): name for index, name in enumerate(selection.groups)}
        missing = {at: found for at, name in enumerate(selection.columns) if (found := selection.missing_in(name))}
        frame = _with_words_blanked(_selected(frame, numbers, labels, selection), missing)
        frame, readings = self._with_text_read(frame, numbers)
        forms = {alias: to_numeric(name, F.col(alias), frame.schema[alias]) for alias, name in numbers.items()}
        types = {alias: kind for alias, (_, kind) in forms.items()}
        if WEIGHT in types and types[WEIGHT].units.kind not in ("integer", "decimal", "float"):
            raise bad_weight(f"weight column {selection.weight!r}", f"{types['weight'].units.kind} values")
        if not readings:
            refuse_unusable(selection.missing, [types[alias] for alias in tested])
        key = [group_key(list(labels)).alias(GROUP_HASH)] if labels else []
        others = (name for name in frame.columns if name not in forms)
        frame = frame.select(*(value.alias(alias) for alias, (value, _) in forms.items()), *others, *key)
        self._frame = _with_values_blanked(frame, missing, types)
        self.columns: Sequence[Column] = [
            Column(
                name,
                types[a],
                (*notes, *(readings[a].notes if a in readings else ())),
                selection.missing_in(name),
            )
            for a, name in tested.items()
        ]

    def _with_text_read(self, frame: DataFrame, names: Mapping[str, str]) -> tuple[DataFrame, dict[str, Reading]]:
        """One snapshot of the frame, with its columns of text in their numeric form."""
        parse, texts = self._selection.parse, [alias for alias in names if is_text(frame.schema[alias])]
        # Text takes a pass of its own, and is slow to read.
        if not (texts and not is_code(parse) and keep_frame(frame, self._cleanup)):
            frame = one_snapshot(frame, self._cleanup)
        counts_by_column = functools.cache(functools.partial(text.count_spellings, frame, texts, parse))
        readings = {
            alias: choose_reading(
                names[alias],
                spelling_of_numbers(parse) if alias == WEIGHT else parse,
                lambda alias=alias: counts_by_column()[alias],  # type: ignore[misc]
                SEMICOLONS in frame.schema[alias].metadata,
            )
            for alias in texts
        }
        return text.convert(frame, readings) if readings else frame, readings

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        types = [column.type for column in self.columns]
        first_pass = FirstPass(self._frame, types, bounds, self._selection, self._cleanup, self._rows)
        statistics, self._keys, self._kept = first_pass.run(rates)
        pilot = self._kept.pilot if self._kept and not self._selection.groups else None
        if pilot is None:
            return statistics
        return replace(statistics, pilot=[pilot[name].combine_chunks() for name in VALUE.first(len(types))])

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        return scan.decide_all(self._frame, self._kept, jobs, mappers, self._keys)


def _selected(
    frame: DataFrame, numbers: Mapping[str, Any], labels: Mapping[str, str], selection: Selection
) -> DataFrame:
    """The named columns alone, under their aliases. A type that cannot be tested is refused before any read."""
    key = {} if selection.distinct_by is None else {DISTINCT_KEY: selection.distinct_by}
    found = {alias: find_field(frame, name) for alias, name in {**numbers, **labels, **key}.items()}
    for alias, name in numbers.items():
        if not is_text(found[alias][1]):
            to_numeric(name, F.lit(None), found[alias][1])
    frame = frame.select(
        *(
            (in_bytes(F.col(quoted(p)), field) if alias in numbers else F.col(quoted(p))).alias(
                alias, metadata=field.metadata
            )
            for alias, (p, field) in found.items()
        )
    )
    return one_of_each(frame, list(numbers), list(labels), selection.seed) if key else frame


def one_of_each(frame: DataFrame, values: Sequence[str], labels: Sequence[str], seed: int) -> DataFrame:
    """One row for each distinct key, at random: the first one would follow the table's order."""
    keyless = F.when(F.isnull(DISTINCT_KEY), F.monotonically_increasing_id())  # a row without a key is its own
    marked = frame.withColumns({"chance": F.rand(seed_for("distinct_by", seed)), "keyless": keyless})
    chosen = marked.groupBy(DISTINCT_KEY, "keyless", *labels).agg(F.min_by(F.struct(*values), "chance").alias("row"))
    return chosen.select(
        *(F.col("row")[name].alias(name, metadata=frame.schema[name].metadata) for name in values), *labels
    )


def _with_words_blanked(frame: DataFrame, missing: Mapping[int, Sequence[str]]) -> DataFrame:
    for at, declared in missing.items():
        word = F.lit(False)
        if is_text(frame.schema[VALUE.at(at)]):
            word = F.lower(F.regexp_replace(VALUE.at(at), r"(?U)^\s+|\s+$", "")).isin(as_words(declared))
        frame = _blanked(frame, at, word, F.lit(False))
    return frame


def _with_values_blanked(
    frame: DataFrame, missing: Mapping[int, Sequence[str]], types: Mapping[str, ColumnType]
) -> DataFrame:
    for at, declared in missing.items():
        name = VALUE.at(at)
        for ends in as_ranges(declared, types[name]):
            value = inside_bounds(F.col(name), types[name], frame.schema[name].dataType, ends)
            frame = _blanked(frame, at, value, F.col(IS_MISSING.at(at)))
    return frame


def _blanked(frame: DataFrame, at: int, is_missing: SqlColumn, already: SqlColumn) -> DataFrame:
    value, flag, found = VALUE.at(at), IS_MISSING.at(at), F.coalesce(is_missing, F.lit(False))
    blank = F.when(~found, F.col(value)).alias(value, metadata=frame.schema[value].metadata)
    return frame.select(
        blank, (found | already).alias(flag), *(name for name in frame.columns if name not in (value, flag))
    )
