"""A DataFrame as the `Table` that the histogram tester reads.

`open_table` takes the user's DataFrame and a `Selection` of its columns, and gives a `SparkTable`. That selects the
columns in their numeric form, and offers the tester's two passes: `statistics` counts the rows and keeps a sample, and
`decide` runs the tests on a sample.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import TimestampType

from spark_histtest._columns.arrays import bad_weight
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.missing import refuse_unusable
from spark_histtest._columns.names import quoted
from spark_histtest._columns.selection import Selection
from spark_histtest._columns.sql import SqlColumn, SqlGroupBy
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.parse import is_code, is_hex, spelling_of_numbers
from spark_histtest._columns.text.reading import Reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._engines.spark import scan
from spark_histtest._engines.spark.aliases import DISTINCT_KEY, GROUP_HASH, LABEL, VALUE, WEIGHT, GroupHashes
from spark_histtest._engines.spark.columns import (
    find_field,
    hex_if_binary,
    is_binary,
    is_text,
    to_numeric,
    without_collation,
)
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.first_pass import FirstPass
from spark_histtest._engines.spark.groups import group_hash, group_rules_of
from spark_histtest._engines.spark.metadata import NOTES, ROWS, SEMICOLONS, table_metadata
from spark_histtest._engines.spark.missing import null_missing_values, null_missing_words
from spark_histtest._engines.spark.sampling import RowSample, one_row_per_key
from spark_histtest._engines.spark.snapshot import one_snapshot, refuse_streaming
from spark_histtest._engines.spark.streams import persist_frame
from spark_histtest._engines.spark.type_inference import convert_text_columns, count_spellings
from spark_histtest._results.model import Record
from spark_histtest._tester.run.interface import Column, Rates, TableStatistics
from spark_histtest._tester.run.job import Job


@contextmanager
def open_table(frame: DataFrame, selection: Selection) -> Iterator[SparkTable]:
    """The selected columns of the frame as a `Table`. Whatever it persists is released when the context closes."""
    with explaining_failures(), ExitStack() as cleanup:
        refuse_streaming(frame)
        yield SparkTable(frame, selection, cleanup)


class SparkTable:
    """Spark's implementation of `Table`. Its frame holds numeric forms, under the names in `aliases.py`."""

    on_spark = True

    def __init__(self, frame: DataFrame, selection: Selection, cleanup: ExitStack) -> None:
        self._selection = selection
        self._cleanup = cleanup
        self._group_hashes: GroupHashes | None = None  # the first pass sets this, and the sample
        self._sample: RowSample | None = None
        self.group_rules = group_rules_of(frame, selection.groups)
        self._known_rows: int | None = table_metadata(frame, ROWS, None) if selection.distinct_by is None else None
        table_notes = (*table_metadata(frame, NOTES, ()), *selection.notes)

        # Each of these maps an alias to the user's name for the column.
        tested = {VALUE.at(index): name for index, name in enumerate(selection.columns)}
        numeric = tested if selection.weight is None else tested | {WEIGHT: selection.weight}
        labels = {LABEL.at(index): name for index, name in enumerate(selection.groups)}
        declared_missing = _declared_missing(selection)

        source = frame
        frame = _select(frame, numeric, labels, selection)
        frame = null_missing_words(frame, declared_missing)
        frame, readings = self._snapshot_with_text_converted(frame, numeric)
        frame, types = _in_numeric_form(frame, numeric, list(labels))
        if WEIGHT in types and types[WEIGHT].units.kind not in ("integer", "decimal", "float"):
            raise bad_weight(f"weight column {selection.weight!r}", f"{types[WEIGHT].units.kind} values")
        if not readings:
            refuse_unusable(selection.missing, [types[alias] for alias in tested])
        self._frame = null_missing_values(frame, declared_missing, types)

        group_by = tuple(self._in_sql(source, name) for name in selection.groups)
        columns = []
        for alias, name in tested.items():
            reading, missing = readings.get(alias), selection.missing_in(name)
            path, _ = find_field(source, name)
            sql = SqlColumn.of(path, types[alias], reading, missing, group_by)
            columns.append(
                Column(name, types[alias], (*table_notes, *(reading.notes if reading else ())), missing, sql)
            )
        self.columns: Sequence[Column] = columns

    def _in_sql(self, source: DataFrame, grouping_column: str) -> SqlGroupBy:
        path, field = find_field(source, grouping_column)
        return SqlGroupBy(
            path, is_binary(field), isinstance(field.dataType, TimestampType), self.group_rules.from_cells
        )

    def _snapshot_with_text_converted(
        self, frame: DataFrame, names: Mapping[str, str]
    ) -> tuple[DataFrame, dict[str, Reading]]:
        """One snapshot of the frame with its text in numeric form, and how each column of text is read, by alias."""
        parse = self._selection.parse
        text_aliases = [alias for alias in names if is_text(frame.schema[alias])]
        # Type inference takes a pass of its own, and text is slow to read, so it is worth persisting.
        needs_inference = bool(text_aliases) and not is_code(parse)
        is_persisted = needs_inference and persist_frame(frame, self._cleanup)
        if not is_persisted:
            frame = one_snapshot(frame, self._cleanup)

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
        if self._selection.groups or self._sample is None or self._sample.pilot is None:
            return statistics
        pilot_columns = [self._sample.pilot[alias].combine_chunks() for alias in VALUE.first(len(types))]
        return replace(statistics, pilot=pilot_columns)

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        """For each job its result, or a new job that asks for a larger sample."""
        return scan.decide_all(self._frame, self._sample, jobs, mappers, self._group_hashes)


def _declared_missing(selection: Selection) -> dict[int, Sequence[str]]:
    """The values that the user declared missing, by the index of each tested column that has any."""
    by_index = enumerate(map(selection.missing_in, selection.columns))
    return {index: values for index, values in by_index if values}


def _select(frame: DataFrame, numeric: Mapping[str, Any], labels: Mapping[str, str], selection: Selection) -> DataFrame:
    """The named columns alone, under their aliases and with bytes as text. With `distinct_by`, one row for each key."""
    names = {**numeric, **labels}
    if selection.distinct_by is not None:
        names[DISTINCT_KEY] = selection.distinct_by
    fields = {alias: find_field(frame, name) for alias, name in names.items()}

    for alias, name in numeric.items():
        _, field = fields[alias]
        is_hash = is_binary(field) and is_hex(selection.parse) and alias != WEIGHT
        if not (is_text(field) or is_hash):
            to_numeric(name, F.lit(None), field)  # refuses a type that cannot be tested, before any row is read

    columns = []
    for alias, (path, field) in fields.items():
        column = hex_if_binary(F.col(quoted(path)), field)
        if alias in numeric:  # labels and keys keep their collation, which says what the user takes as equal
            column = without_collation(column, field)
        columns.append(column.alias(alias, metadata=field.metadata))
    frame = frame.select(*columns)
    if selection.distinct_by is None:
        return frame
    return one_row_per_key(frame, list(numeric), list(labels), selection.seed)


def _in_numeric_form(
    frame: DataFrame, numeric: Mapping[str, str], labels: Sequence[str]
) -> tuple[DataFrame, dict[str, ColumnType]]:
    """The frame with the `numeric` columns in numeric form and the hash of its labels; and those columns' types."""
    values, types = [], {}
    for alias, name in numeric.items():
        value, types[alias] = to_numeric(name, F.col(alias), frame.schema[alias])
        values.append(value.alias(alias))
    others = [alias for alias in frame.columns if alias not in numeric]
    hash_column = [group_hash(labels).alias(GROUP_HASH)] if labels else []
    return frame.select(*values, *others, *hash_column), types
