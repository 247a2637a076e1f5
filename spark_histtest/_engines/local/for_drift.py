"""The local engine's `WholeTable`, which samples all the columns of a table for `profile`, `drift` and `monitor`.

`LocalWholeTable.sample` reads a `Source` once. In that pass it counts each group's rows and missing values exactly,
keeps a reservoir sample of each group's rows, and if asked collects column statistics from every row. It returns the
groups' names and a `SampledColumn` for each column.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import is_text, to_numeric, type_of
from spark_histtest._columns.column_type import ColumnType, unusable
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.identifiers import BLOB_BYTES, BLOB_PILOT_VALUES, BLOBS_ARE_SKIPPED, is_binary
from spark_histtest._columns.names import Path
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.samples.whole_table import SampledColumn, count_missing, rows_wanted, shortened_label
from spark_histtest._drift.statistics.collector import CollectorOptions
from spark_histtest._drift.summaries.label_patterns import LONGEST_LABEL
from spark_histtest._engines.local.groups import Groups, one_row_per_key
from spark_histtest._engines.local.reservoir import Reservoir
from spark_histtest._engines.local.source import Source, batches_with_hex_text, find_path, group_rules_of
from spark_histtest._engines.local.statistics import BackgroundStatistics
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group
from spark_histtest._stats.arrays import Indices
from spark_histtest._tester.run.interface import MAX_GROUPS

_BULKY_BYTES = 256  # of an average value: a full sample of such a column would take over 50 MB


class _RowCounter:
    """Exact counts for each group: of its rows, and of the nulls and the values that are not finite in each column."""

    def __init__(self, columns: int, most_groups: int) -> None:
        self._most_groups = most_groups
        self.total = np.zeros(most_groups, np.int64)  # by group
        self._null = np.zeros((columns, most_groups), np.int64)  # by column, then by group
        self._not_finite = np.zeros((columns, most_groups), np.int64)

    def add(self, columns: Sequence[pa.Array], group: Indices) -> None:
        self.total += np.bincount(group, minlength=self._most_groups)
        for index, column in enumerate(columns):
            null, not_finite = count_missing(column, group, self._most_groups)
            self._null[index] += null
            self._not_finite[index] += not_finite

    def of_column(self, column: int, group: int) -> Rows:
        return Rows(
            total=int(self.total[group]),
            null=int(self._null[column, group]),
            not_finite=int(self._not_finite[column, group]),
        )


class LocalWholeTable:
    """A `Source` as a `WholeTable`. Each column is in `types`, with None for text, or in `unusable` with the reason."""

    on_spark = False

    def __init__(self, source: Source) -> None:
        self._source = source
        self.medium = source.medium
        self.semicolons = source.semicolons
        self.notes = source.notes
        self.padded = source.padded
        self.group_rules = GroupRules()
        self.types: dict[Path, ColumnType | None] = {}
        self.unusable: dict[Path, str] = {}
        for path in source.paths:
            try:
                data_type = source.type_of(path)
            except DataError as error:
                self.unusable[path] = str(error)
                continue
            if is_binary(data_type) and _holds_blobs(source, path):
                self.unusable[path] = BLOBS_ARE_SKIPPED
                continue
            try:
                self.types[path] = None if is_text(data_type) or is_binary(data_type) else type_of(data_type, path[-1])
            except DataError:
                self.unusable[path] = unusable(str(data_type))

    def sample(
        self,
        paths: Sequence[Path],
        group_by: Sequence[str],
        distinct_by: str | None,
        seed: int,
        rules: CollectorOptions | None,
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        """The names of the groups that have rows, in sorted order, and the sample of each column in `paths`.

        All columns are sampled at the same rows. With `rules`, their statistics are collected too.
        """
        self.group_rules = group_rules_of(self._source, group_by)
        groups = Groups(group_by)
        rng = np.random.default_rng(seed)
        reservoir = Reservoir()
        counts = _RowCounter(len(paths), MAX_GROUPS if group_by else 1)
        batches = self._batches(paths, group_by, distinct_by, seed)
        with ThreadPoolExecutor(1) as background:
            column_types = [self.types[path] for path in paths]
            statistics = None if rules is None else BackgroundStatistics(column_types, rules, background)
            for batch in batches:
                size = len(batch[0])
                columns = batch[: len(paths)]
                group_or_none = groups.assign(batch[len(paths) : len(paths) + len(group_by)])
                group = np.zeros(size, np.intp) if group_or_none is None else group_or_none
                counts.add(columns, group)
                reservoir.add(list(map(_compacted, columns)), group, rng.random(size), rows_wanted(len(groups), rules))
                if statistics is not None:
                    statistics.add(columns, group_or_none, counts.total[: len(groups)])
            order = [number for number in groups.order() if counts.total[number]]
            columns, group = reservoir.take_sample(rows_wanted(len(groups), rules))
            statistics_by_column = statistics.finish(counts.total[: len(groups)]) if statistics else None

        def sampled_column(index: int) -> SampledColumn:
            """The groups are renumbered here, from the order of their appearance to sorted order."""
            column_type = column_types[index]
            sample = columns[index]
            values = _with_long_labels_shortened(sample) if column_type is None else to_numeric(sample, column_type)
            sorted_group = np.argsort(order)[group] if group_by else None
            rows = [counts.of_column(index, number) for number in order]
            column_statistics = statistics_by_column[index].in_order(order) if statistics_by_column else None
            return SampledColumn(paths[index], values, sorted_group, rows, column_statistics)

        return [groups.name(number) for number in order], (sampled_column(index) for index in range(len(paths)))

    def _batches(
        self, paths: Sequence[Path], group_by: Sequence[str], distinct_by: str | None, seed: int
    ) -> Iterable[list[pa.Array]]:
        """Batches that hold the columns `paths`, then the grouping columns, and then any key of `distinct_by`."""
        paths_to_read = [*paths, *(find_path(self._source, name) for name in group_by)]
        if distinct_by is None:
            any_column = [*self.types, *self.unusable][:1]  # rows cannot be counted without one
            return batches_with_hex_text(self._source, paths_to_read or any_column)
        key_position = len(paths_to_read)
        batches = batches_with_hex_text(self._source, [*paths_to_read, find_path(self._source, distinct_by)])
        return one_row_per_key(batches, key_position, range(len(paths), key_position), distinct_by, seed)


def _holds_blobs(source: Source, path: Path) -> bool:
    """Whether the first values of a binary column are large. No more batches are read than it takes to find them."""
    sizes: list[int] = []
    for (column,) in source.batches([path]):
        first_values = column.cast(pa.large_binary()).drop_null()[: BLOB_PILOT_VALUES - len(sizes)]
        sizes += pc.binary_length(first_values).to_pylist()
        if len(sizes) == BLOB_PILOT_VALUES:
            break
    return sum(sizes) > BLOB_BYTES * len(sizes)


def _compacted(column: pa.Array) -> pa.Array:
    """The column with its long labels shortened now if they are bulky. Others wait, as few of them are sampled."""
    is_bulky = is_text(column.type) and column.nbytes > _BULKY_BYTES * len(column)
    return _with_long_labels_shortened(column) if is_bulky else column


def _with_long_labels_shortened(text: pa.Array) -> pa.Array:
    """The text with each value of more than `LONGEST_LABEL` characters replaced by its beginning and a hash."""
    most_bytes = pc.max(pc.binary_length(text)).as_py() or 0  # bytes are quicker to count than characters
    if most_bytes <= LONGEST_LABEL:
        return text
    is_long = pc.greater(pc.utf8_length(text), LONGEST_LABEL).fill_null(False)
    long_labels = text.filter(is_long).dictionary_encode()
    shortened = pa.array(list(map(shortened_label, long_labels.dictionary.to_pylist())), text.type)
    return pc.replace_with_mask(text, is_long, shortened.take(long_labels.indices))
