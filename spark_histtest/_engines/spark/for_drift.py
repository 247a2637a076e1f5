"""A DataFrame as a `WholeTable`: one pass counts every column and group, and one samples their rows.

Where column statistics are wanted, the first pass also finds the ends. It then leaves text to `statistics.py`, which
knows from the sample what to look for. Either way a column is read twice, and only one that may be a key a third time.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import SAME_NAME, ColumnType, Medium, unusable
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.names import Path, quoted
from spark_histtest._drift.samples.whole_table import (
    NUMBER_BYTES,
    SampledColumn,
    rows_wanted,
)
from spark_histtest._drift.statistics.collector import ColumnStatistics, Rules
from spark_histtest._engines.spark.columns import (
    MEDIUM,
    NOTES,
    PADDED,
    SEMICOLONS,
    UNREADABLE,
    fields_in,
    find_field,
    is_text,
    mark_of,
    to_numeric,
)
from spark_histtest._engines.spark.counting import group_key, rules_of
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.for_tester import one_of_each, refuse_streams
from spark_histtest._engines.spark.sampling import in_tables, sampled, without_tiny_partitions
from spark_histtest._engines.spark.snapshot import one_snapshot
from spark_histtest._engines.spark.streams import Stream, keep_frame, stream
from spark_histtest._engines.spark.tables.columns import TableColumn
from spark_histtest._engines.spark.tables.counts import Counted, count_columns
from spark_histtest._engines.spark.tables.fetching import BYTES_AT_ONCE, fetch_columns, rates_of
from spark_histtest._engines.spark.tables.pilots import Pilot, pilots_of
from spark_histtest._engines.spark.tables.statistics import collect_statistics
from spark_histtest._engines.spark.working import DISTINCT_KEY, GROUP, GROUP_HASH, LABEL, VALUE
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group


@contextmanager
def open_whole_table(frame: DataFrame) -> Iterator[SparkWholeTable]:
    with explained(), ExitStack() as cleanup:
        refuse_streams(frame)
        yield SparkWholeTable(frame, cleanup)


class SparkWholeTable:
    on_spark = True

    def __init__(self, frame: DataFrame, cleanup: ExitStack) -> None:
        self._frame, self._cleanup = frame, cleanup
        self._fields = {
            path: each for path, each in fields_in(frame.schema) if not isinstance(each.dataType, T.StructType)
        }
        self.medium, self.semicolons = Medium(mark_of(frame, MEDIUM, "typed")), mark_of(frame, SEMICOLONS, False)
        self.group_rules = GroupRules()
        self.padded: Mapping[Path, tuple[str, ...]] = {
            path: tuple(field.metadata.get(PADDED, ())) for path, field in self._fields.items()
        }
        self.notes = tuple(mark_of(frame, NOTES, ()))
        self.types: dict[Path, ColumnType | None] = {}
        self.unusable: dict[Path, str] = {}
        names = Counter(tuple(map(str.lower, path)) for path, _ in fields_in(frame.schema))  # Spark ignores case
        for path, field in self._fields.items():
            try:
                if any(names[tuple(map(str.lower, path[: depth + 1]))] > 1 for depth in range(len(path))):
                    self.unusable[path] = SAME_NAME
                elif UNREADABLE in field.metadata:
                    self.unusable[path] = field.metadata[UNREADABLE]
                else:
                    self.types[path] = None if is_text(field) else to_numeric(path[-1], F.lit(None), field)[1]
            except DataError:
                self.unusable[path] = unusable(field.dataType.simpleString())

    def sample(
        self, paths: Sequence[Path], group_by: Sequence[str], distinct_by: str | None, seed: int, rules: Rules | None
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        self.group_rules = rules_of(self._frame, group_by)
        raw = {VALUE.at(at): path for at, path in enumerate(paths)}
        labels = {LABEL.at(at): find_field(self._frame, name)[0] for at, name in enumerate(group_by)}
        key = {} if distinct_by is None else {DISTINCT_KEY: find_field(self._frame, distinct_by)[0]}
        frame = self._frame.select(*(F.col(quoted(path)).alias(alias) for alias, path in (raw | labels | key).items()))
        if key:
            frame = one_of_each(frame, list(raw), list(labels), seed)
        if not (self.medium is Medium.CELLS and keep_frame(frame, self._cleanup)):  # text is slow to read
            frame = one_snapshot(frame, self._cleanup)
        columns = [self._column(at, path) for at, path in enumerate(paths)]
        counted = count_columns(frame, columns, group_by, rules)
        if not sum(counted.totals):
            return [], iter(())
        frame = frame.withColumn(GROUP_HASH, group_key(list(labels))) if labels else frame
        rows = sampled(frame, rates_of(counted.totals, rules, NUMBER_BYTES), counted.keys, seed)
        rows = rows.select(*(column.form for column in columns), *([GROUP] if labels else []))
        tables = stream(without_tiny_partitions(rows, sum(counted.totals)), in_tables)
        return counted.groups, self._sampled_columns(frame, tables, columns, counted, seed, rules)

    def _sampled_columns(
        self,
        frame: DataFrame,
        tables: Stream,
        columns: Sequence[TableColumn],
        counted: Counted,
        seed: int,
        rules: Rules | None,
    ) -> Iterator[SampledColumn]:
        if not columns:
            return
        largest, groups = max(counted.totals), len(counted.totals)
        row_bytes: list[float] = [column.most_bytes for column in columns]
        may_be_sampled = largest > rows_wanted(groups, rules, max(row_bytes))
        sampled_rows = np.dot(rates_of(counted.totals, rules, NUMBER_BYTES), counted.totals)
        pilots: Mapping[int, Pilot] = {}
        if may_be_sampled or sampled_rows * sum(row_bytes) > BYTES_AT_ONCE:  # else one job fetches all of it
            tables = tables.keep(self._cleanup)
            pilots = pilots_of(tables, columns, groups, rules if may_be_sampled else None)
            row_bytes = [pilots[at].row_bytes if at in pilots else most for at, most in enumerate(row_bytes)]

        statistics: Mapping[int, ColumnStatistics] = {}
        if rules is not None and largest > rows_wanted(groups, rules, max(row_bytes)):
            counted, statistics = collect_statistics(frame, columns, counted, pilots, self.medium, rules)
        paths = [column.path for column in columns]
        for at, each in enumerate(fetch_columns(tables, paths, row_bytes, counted, rules, seed)):
            yield replace(each, statistics=statistics.get(at))

    def _column(self, at: int, path: Path) -> TableColumn:
        return TableColumn(at, path, self._fields[path], self.types[path])
