"""A DataFrame as the `WholeTable` that `profile`, `drift` and `monitor` read.

`SparkWholeTable.sample` returns the groups, and for each column its exact counts and a sample of its values on the
driver. One pass counts every column and group, and one samples their rows.

Where column statistics are asked for, the first pass also finds the ends. It then leaves text to
`tables/statistics.py`, which knows from the sample what to look for. Either way a column is read twice, and only one
that may be a key a third time.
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
from spark_histtest._columns.identifiers import BLOB_BYTES, BLOB_PILOT_VALUES, BLOBS_ARE_SKIPPED
from spark_histtest._columns.names import Path, quoted
from spark_histtest._drift.samples.whole_table import NUMBER_BYTES, SampledColumn, rows_wanted
from spark_histtest._drift.statistics.collector import CollectorOptions, ColumnStatistics
from spark_histtest._engines.spark.aliases import DISTINCT_KEY, GROUP, GROUP_HASH, LABEL, VALUE
from spark_histtest._engines.spark.columns import find_field, hex_if_binary, is_binary, is_text, to_numeric
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.groups import group_hash, group_rules_of
from spark_histtest._engines.spark.metadata import (
    MEDIUM,
    NOTES,
    PADDED,
    SEMICOLONS,
    UNREADABLE,
    fields_in,
    table_metadata,
)
from spark_histtest._engines.spark.sampling import batches_to_tables, coalesce_tiny_partitions, one_row_per_key, sampled
from spark_histtest._engines.spark.snapshot import one_snapshot, refuse_streaming
from spark_histtest._engines.spark.streams import Stream, persist_frame, stream
from spark_histtest._engines.spark.tables.columns import TableColumn
from spark_histtest._engines.spark.tables.counts import TableCounts, count_columns
from spark_histtest._engines.spark.tables.fetching import BYTES_AT_ONCE, fetch_columns, sampling_rates
from spark_histtest._engines.spark.tables.pilot import PilotSummary, summarise_pilot
from spark_histtest._engines.spark.tables.statistics import collect_statistics
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group


@contextmanager
def open_whole_table(frame: DataFrame) -> Iterator[SparkWholeTable]:
    """The frame as a `WholeTable`. Whatever it persists is released when the context closes."""
    with explaining_failures(), ExitStack() as cleanup:
        refuse_streaming(frame)
        yield SparkWholeTable(frame, cleanup)


class SparkWholeTable:
    """Spark's implementation of `WholeTable`. To make one reads only the schema, and a few binary values."""

    on_spark = True

    def __init__(self, frame: DataFrame, cleanup: ExitStack) -> None:
        self._frame = frame
        self._cleanup = cleanup
        self._fields = {
            path: field for path, field in fields_in(frame.schema) if not isinstance(field.dataType, T.StructType)
        }
        self.medium = Medium(table_metadata(frame, MEDIUM, "typed"))
        self.semicolons = table_metadata(frame, SEMICOLONS, False)
        self.notes = tuple(table_metadata(frame, NOTES, ()))
        self.group_rules = GroupRules()
        self.padded: Mapping[Path, tuple[str, ...]] = {
            path: tuple(field.metadata.get(PADDED, ())) for path, field in self._fields.items()
        }
        self.types: dict[Path, ColumnType | None] = {}
        self.unusable: dict[Path, str] = {}
        self._classify_fields()

    def _classify_fields(self) -> None:
        """Enter each field in `types` if it can be summarised, and otherwise in `unusable` with the reason."""
        # Spark ignores case, so it cannot select a field whose name, or whose struct's name, differs only in that.
        occurrences = Counter(_in_lower_case(path) for path, _ in fields_in(self._frame.schema))
        for path, field in self._fields.items():
            prefixes = (path[:length] for length in range(1, len(path) + 1))
            if any(occurrences[_in_lower_case(prefix)] > 1 for prefix in prefixes):
                self.unusable[path] = SAME_NAME
            elif UNREADABLE in field.metadata:
                self.unusable[path] = field.metadata[UNREADABLE]
            elif is_binary(field) and self._holds_blobs(path):
                self.unusable[path] = BLOBS_ARE_SKIPPED
            elif is_text(field) or is_binary(field):
                self.types[path] = None
            else:
                try:
                    _, self.types[path] = to_numeric(path[-1], F.lit(None), field)
                except DataError:
                    self.unusable[path] = unusable(field.dataType.simpleString())

    def _holds_blobs(self, path: Path) -> bool:
        """Whether the first values of a binary column are large."""
        column = F.col(quoted(path))
        first_rows = self._frame.where(column.isNotNull()).select(F.length(column)).take(BLOB_PILOT_VALUES)
        return sum(size for (size,) in first_rows) > BLOB_BYTES * len(first_rows)

    def sample(
        self,
        paths: Sequence[Path],
        group_by: Sequence[str],
        distinct_by: str | None,
        seed: int,
        rules: CollectorOptions | None,
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        """The groups, and one shared sample of the rows a column at a time. With `rules`, column statistics too.

        The rows are counted at once, and sampled only when the iterator is first read.
        """
        self.group_rules = group_rules_of(self._frame, group_by)
        frame = self._select(paths, group_by, distinct_by, seed)
        is_persisted = self.medium is Medium.CELLS and persist_frame(frame, self._cleanup)  # text is slow to read
        if not is_persisted:
            frame = one_snapshot(frame, self._cleanup)

        columns = [TableColumn(number, path, self._fields[path], self.types[path]) for number, path in enumerate(paths)]
        counts = count_columns(frame, columns, group_by, rules)
        total = sum(counts.totals)
        if not total:
            return [], iter(())

        if group_by:
            frame = frame.withColumn(GROUP_HASH, group_hash(LABEL.first(len(group_by))))
        rows = sampled(frame, sampling_rates(counts.totals, rules, NUMBER_BYTES), counts.group_hashes, seed)
        group_column = [GROUP] if group_by else []
        rows = rows.select(*(column.for_python for column in columns), *group_column)
        tables = stream(coalesce_tiny_partitions(rows, total), batches_to_tables)
        return counts.groups, self._sampled_columns(frame, tables, columns, counts, seed, rules)

    def _select(self, paths: Sequence[Path], group_by: Sequence[str], distinct_by: str | None, seed: int) -> DataFrame:
        """The columns and the groups' labels under their aliases, with bytes as text. `distinct_by` is applied."""
        values = {VALUE.at(index): path for index, path in enumerate(paths)}
        labels = {LABEL.at(index): find_field(self._frame, name)[0] for index, name in enumerate(group_by)}
        path_by_alias = values | labels
        if distinct_by is not None:
            path_by_alias[DISTINCT_KEY], _ = find_field(self._frame, distinct_by)
        fields = dict(fields_in(self._frame.schema))
        frame = self._frame.select(
            *(hex_if_binary(F.col(quoted(path)), fields[path]).alias(alias) for alias, path in path_by_alias.items())
        )
        return frame if distinct_by is None else one_row_per_key(frame, list(values), list(labels), seed)

    def _sampled_columns(
        self,
        frame: DataFrame,
        tables: Stream,
        columns: Sequence[TableColumn],
        counts: TableCounts,
        seed: int,
        rules: CollectorOptions | None,
    ) -> Iterator[SampledColumn]:
        """Each column's sample, from the stream of sampled `tables`, with its statistics over all of `frame`."""
        if not columns:
            return
        group_count = len(counts.totals)

        def leaves_rows_out(value_bytes: Sequence[float]) -> bool:
            """Whether some column's sample is less than the whole table, given each column's bytes per value."""
            return max(counts.totals) > rows_wanted(group_count, rules, max(value_bytes))

        # The size of text is not known yet, so assume the worst. If that matters, measure it on the executors' sample.
        value_bytes: list[float] = [column.most_bytes for column in columns]
        may_leave_rows_out = leaves_rows_out(value_bytes)
        sampled_rows = np.dot(sampling_rates(counts.totals, rules, NUMBER_BYTES), counts.totals)
        may_need_several_fetches = sampled_rows * sum(value_bytes) > BYTES_AT_ONCE
        pilots: Mapping[int, PilotSummary] = {}
        if may_leave_rows_out or may_need_several_fetches:
            tables = tables.keep(self._cleanup)
            pilots = summarise_pilot(tables, columns, group_count, rules if may_leave_rows_out else None)
            for number, pilot in pilots.items():
                value_bytes[number] = pilot.value_bytes

        # A sample that is the whole table needs no statistics beside it.
        statistics: Mapping[int, ColumnStatistics] = {}
        if rules is not None and leaves_rows_out(value_bytes):
            counts, statistics = collect_statistics(frame, columns, counts, pilots, self.medium, rules)

        paths = [column.path for column in columns]
        for number, column_sample in enumerate(fetch_columns(tables, paths, value_bytes, counts, rules, seed)):
            yield replace(column_sample, statistics=statistics.get(number))


def _in_lower_case(path: Path) -> Path:
    return tuple(map(str.lower, path))
