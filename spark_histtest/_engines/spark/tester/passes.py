"""The selected columns of a DataFrame in their numeric form, as the histogram tester reads them.

Values that the user declares missing become null, and a column of flags says which they were.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from spark_histtest._columns.arrays import bad_weight
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.missing import as_ranges, as_words, refuse_unusable
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.reading import Reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._columns.text.spellings import is_code, spelling_of_numbers
from spark_histtest._engines.spark.aliases import (
    GROUP_HASH,
    IS_MISSING,
    LABEL,
    ROWS,
    SEMICOLONS,
    VALUE,
    WEIGHT,
    GroupHashes,
    table_metadata,
)
from spark_histtest._engines.spark.columns import (
    inside_bounds,
    is_text,
    to_numeric,
)
from spark_histtest._engines.spark.sampling import RowSample, batches_to_tables, optional_column
from spark_histtest._engines.spark.selected import SelectedFrame
from spark_histtest._engines.spark.snapshot import one_snapshot
from spark_histtest._engines.spark.streams import stream
from spark_histtest._engines.spark.tester.first_pass import FirstPass
from spark_histtest._engines.spark.tester.jobs import decide_all
from spark_histtest._engines.spark.tester.on_executors import cells_of
from spark_histtest._engines.spark.type_inference import convert_text_columns, count_spellings
from spark_histtest._results.model import Record
from spark_histtest._table.selection import Selection
from spark_histtest._tester.run.interface import CollectedRows, Rates, TableStatistics, TestedColumn, tested_column
from spark_histtest._tester.run.job import Job

_OUTER_SPACES = r"(?U)^\s+|\s+$"  # with (?U), Java's \s matches Unicode's white space too


class SparkTestedColumns:
    """The `TestedColumns` of a selected frame. `names` has the user's name for each column and any weight, by alias."""

    on_spark = True

    def __init__(self, rows: SelectedFrame, names: Mapping[str, Any]) -> None:
        self._selection = selection = rows.selection
        self._cleanup = rows.cleanup
        self._group_hashes: GroupHashes | None = None  # the first pass sets this, and the sample
        self._sample: RowSample | None = None
        self.group_rules = rows.group_rules
        self._known_rows: int | None = (
            table_metadata(rows.source, ROWS, None) if selection.distinct_by is None else None
        )

        tested = VALUE.among(names)
        declared_missing = _declared_missing(selection)
        frame, readings = self._snapshot_with_text_converted(null_missing_words(rows.frame, declared_missing), names)
        frame, types = _in_numeric_form(frame, names)
        if WEIGHT in types and types[WEIGHT].units.kind not in ("integer", "decimal", "float"):
            raise bad_weight(f"weight column {selection.weight!r}", f"{types[WEIGHT].units.kind} values")
        if not readings:
            refuse_unusable(selection.missing, [types[alias] for alias in tested])
        self._frame = null_missing_values(rows.with_group_hash(frame), declared_missing, types)
        self.columns: Sequence[TestedColumn] = [
            tested_column(names[alias], rows.paths[alias], types[alias], readings.get(alias), rows) for alias in tested
        ]

    def _snapshot_with_text_converted(
        self, frame: DataFrame, names: Mapping[str, str]
    ) -> tuple[DataFrame, dict[str, Reading]]:
        """One snapshot of the frame with its text in numeric form, and how each column of text is read, by alias."""
        parse = self._selection.parse
        text_aliases = [alias for alias in names if is_text(frame.schema[alias])]
        # Type inference takes a pass of its own, and text is slow to read, so it is worth persisting.
        frame = one_snapshot(frame, self._cleanup, is_slow_to_read=bool(text_aliases) and not is_code(parse))

        # That pass serves all columns, and runs only if `choose_reading` asks for some column's counts.
        counts_by_alias = functools.cache(functools.partial(count_spellings, frame, text_aliases, parse))

        def spelling_counts(alias: str) -> SpellingCounts:
            return counts_by_alias()[alias]

        readings = {}
        for alias in text_aliases:
            column_parse = spelling_of_numbers(parse) if alias == WEIGHT else parse
            has_semicolons = SEMICOLONS in frame.schema[alias].metadata
            get_counts = functools.partial(spelling_counts, alias)
            readings[alias] = choose_reading(names[alias], column_parse, get_counts, has_semicolons)
        return convert_text_columns(frame, readings), readings

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        """The exact counts and ranges, from the first pass. Any sample that it keeps is remembered for `decide`."""
        types = [column.type for column in self.columns]
        first_pass = FirstPass(self._frame, types, bounds, self._selection, self._cleanup, self._known_rows)
        statistics, self._group_hashes, self._sample = first_pass.run(rates)
        if self._selection.group_by or self._sample is None or self._sample.pilot is None:
            return statistics
        pilot_columns = [self._sample.pilot[alias].combine_chunks() for alias in VALUE.first(len(types))]
        return replace(statistics, pilot=pilot_columns)

    def collect(self) -> CollectedRows:
        rows = self._frame.drop(*LABEL.among(self._frame.columns))
        tables = stream(rows, batches_to_tables).aggregate(lambda table: [table], operator.add)
        table = pa.concat_tables(tables) if tables else to_arrow_schema(rows.schema).empty_table()
        group = optional_column(table, GROUP_HASH)
        return CollectedRows(cells_of(table, 0), np.zeros(len(table), np.int64) if group is None else group)

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        """For each job its result, or a new job that asks for a larger sample."""
        return decide_all(self._frame, self._sample, jobs, mappers, self._group_hashes)


def _declared_missing(selection: Selection) -> dict[int, Sequence[str]]:
    """The values that the user declared missing, by the index of each tested column that has any."""
    by_index = enumerate(map(selection.missing_in, selection.columns))
    return {index: values for index, values in by_index if values}


def _in_numeric_form(frame: DataFrame, numeric: Mapping[str, str]) -> tuple[DataFrame, dict[str, ColumnType]]:
    """The frame with the `numeric` columns in numeric form, and those columns' types."""
    values, types = [], {}
    for alias, name in numeric.items():
        value, types[alias] = to_numeric(name, F.col(alias), frame.schema[alias])
        values.append(value.alias(alias))
    others = [alias for alias in frame.columns if alias not in numeric]
    return frame.select(*values, *others), types


def null_missing_words(frame: DataFrame, declared_missing: Mapping[int, Sequence[str]]) -> DataFrame:
    """The frame with null for each cell of text that is a declared word, whatever its case and outer spaces.

    This also creates the IS_MISSING flags, for the columns that are not text too.
    """
    for index, declared in declared_missing.items():
        alias = VALUE.at(index)
        if is_text(frame.schema[alias]):
            cell = F.lower(F.regexp_replace(alias, _OUTER_SPACES, ""))
            is_declared = cell.isin(as_words(declared))
        else:
            is_declared = F.lit(False)
        frame = _null_where(frame, index, is_declared, was_flagged=F.lit(False))
    return frame


def null_missing_values(
    frame: DataFrame, declared_missing: Mapping[int, Sequence[str]], types: Mapping[str, ColumnType]
) -> DataFrame:
    """The frame with null for each number, date or time that is declared missing. `types` is by alias."""
    for index, declared in declared_missing.items():
        alias = VALUE.at(index)
        for bounds in as_ranges(declared, types[alias]):
            is_declared = inside_bounds(F.col(alias), types[alias], frame.schema[alias].dataType, bounds)
            frame = _null_where(frame, index, is_declared, was_flagged=F.col(IS_MISSING.at(index)))
    return frame


def _null_where(frame: DataFrame, index: int, condition: Column, was_flagged: Column) -> DataFrame:
    """The frame with one column null where the condition holds. Its flag is set there, and where `was_flagged`."""
    value_alias, flag_alias = VALUE.at(index), IS_MISSING.at(index)
    is_missing = F.coalesce(condition, F.lit(False))
    value = F.when(~is_missing, F.col(value_alias)).alias(value_alias, metadata=frame.schema[value_alias].metadata)
    flag = (is_missing | was_flagged).alias(flag_alias)
    others = [alias for alias in frame.columns if alias not in (value_alias, flag_alias)]
    return frame.select(value, flag, *others)
