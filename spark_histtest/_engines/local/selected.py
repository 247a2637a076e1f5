"""The selected columns of a `Source` as batches: with each row's group, and with one row of each key if asked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import to_numeric, type_of
from spark_histtest._columns.column_type import Medium, is_binary
from spark_histtest._columns.group_names import GroupRules, group_name
from spark_histtest._columns.names import Path
from spark_histtest._columns.sql import SqlGroupBy
from spark_histtest._engines.local.source import CachedBatches, Source, find_path
from spark_histtest._errors import DataError
from spark_histtest._io.formats.parquet import BATCH_ROWS
from spark_histtest._results.model import Group
from spark_histtest._stats.arrays import Indices
from spark_histtest._stats.sampling.thinning import seed_for
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import MAX_GROUPS, too_many_groups


class Batch(NamedTuple):
    columns: list[pa.Array]  # as the source gives them, but with bytes as hexadecimal text
    group: Indices | None  # the number of each row's group; None without grouping columns


class SelectedBatches:
    """Some columns of a source. Each iteration is a pass, and if `is_read_again` a small table is kept between them."""

    def __init__(self, source: Source, paths: Sequence[Path], selection: Selection, is_read_again: bool) -> None:
        self.source, self.paths, self.selection = source, paths, selection
        self.notes = source.notes
        self.groups = Groups(selection.group_by)
        group_paths = [find_path(source, name) for name in selection.group_by]
        lost_zeros = any(source.padded.get(path) for path in group_paths)
        self.group_rules = GroupRules(from_cells=source.medium is Medium.CELLS, lost_zeros=lost_zeros)
        self.sql_group_by = tuple(map(self._in_sql, group_paths))

        key = selection.distinct_by
        to_read = [*paths, *group_paths, *([] if key is None else [find_path(source, key)])]
        to_read = to_read or list(source.paths[:1])  # rows cannot be counted without a column
        self._group_positions = range(len(paths), len(paths) + len(group_paths))
        self.raw: Iterable[list[pa.Array]] = CachedBatches(source, to_read, is_read_again)  # these columns come first
        if key is not None:
            self.raw = _one_row_per_key(self.raw, len(to_read) - 1, self._group_positions, key, selection.seed)

    def __iter__(self) -> Iterator[Batch]:
        for batch in self.raw:
            yield Batch(batch, self.groups.assign([batch[position] for position in self._group_positions]))

    def _in_sql(self, grouping_column: Path) -> SqlGroupBy:
        data_type = self.source.type_of(grouping_column)
        has_zone = pa.types.is_timestamp(data_type) and data_type.tz is not None
        return SqlGroupBy(grouping_column, is_binary(data_type), has_zone, self.group_rules.from_cells)


class _Label(NamedTuple):
    """A group's value in one grouping column."""

    value: Any  # by which groups are sorted
    name: str | None  # the value as text, which identifies it and is shown in results

    def sort_key(self) -> tuple[bool, bool, Any]:
        """Puts nulls first and NaN last."""
        is_nan = self.value != self.value
        return self.value is not None, is_nan, 0 if self.value is None else self.value


class Groups:
    """The groups that have occurred so far, numbered from 0. Without grouping columns there is one, of all rows."""

    def __init__(self, column_names: Sequence[str]) -> None:
        self._column_names = column_names
        self._number_by_names: dict[tuple[str | None, ...], int] = {}
        self._labels: list[tuple[_Label, ...]] = []  # by group, then by grouping column

    def __len__(self) -> int:
        return len(self._labels) if self._column_names else 1

    def assign(self, columns: Sequence[pa.Array]) -> Indices | None:
        """The number of each row's group, from a batch's grouping columns, or None if there are no such columns.

        New groups are numbered in the order of their first appearance.
        """
        if not columns:
            return None
        codes = _row_codes(columns, self._column_names)
        row_of_code = np.zeros(int(codes.max(initial=-1)) + 1, dtype=np.intp)  # any one row that has the code
        row_of_code[codes] = np.arange(len(codes))
        if len(row_of_code) > MAX_GROUPS:
            raise too_many_groups(self._column_names)
        labels_by_column = [_labels_of(column.take(row_of_code)) for column in columns]
        number_of_code = [self._number_of(labels) for labels in zip(*labels_by_column, strict=True)]
        if len(self._labels) > MAX_GROUPS:
            raise too_many_groups(self._column_names)
        return np.array(number_of_code, dtype=np.intp)[codes]

    def _number_of(self, labels: tuple[_Label, ...]) -> int:
        """The number of the group with these labels, which is added if it is new."""
        names = tuple(label.name for label in labels)
        if names not in self._number_by_names:
            self._number_by_names[names] = len(self._labels)
            self._labels.append(labels)
        return self._number_by_names[names]

    def order(self) -> list[int]:
        """The groups' numbers, sorted by the groups' values. Results are given in this order."""
        if not self._column_names:
            return [0]
        sort_keys = [[label.sort_key() for label in labels] for labels in self._labels]
        return sorted(range(len(sort_keys)), key=sort_keys.__getitem__)

    def name(self, number: int) -> Group:
        """A group as results show it: its value as text in each grouping column. None without such columns."""
        if not self._column_names:
            return None
        return {column: label.name for column, label in zip(self._column_names, self._labels[number], strict=True)}


def _row_codes(columns: Sequence[pa.Array], names: Sequence[str]) -> Indices:
    """A dictionary encoding of whole rows: consecutive codes from 0, which are equal where all the columns are."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for index, (column, name) in enumerate(zip(columns, names, strict=True)):
        if isinstance(column, pa.ExtensionArray):
            column = column.storage
        if column.null_count == len(column):
            continue
        try:
            encoded = pc.dictionary_encode(column, null_encoding="encode")
        except pa.ArrowNotImplementedError:
            raise DataError(f"column {name!r} has type {column.type}, by which rows cannot be grouped") from None
        codes = codes * len(encoded.dictionary) + encoded.indices.to_numpy()
        if index > 0:  # not every combination occurs, so the codes are made consecutive again
            codes = pc.dictionary_encode(pa.array(codes)).indices.to_numpy().astype(np.intp)
    return codes


def _labels_of(values: pa.Array) -> list[_Label]:
    """The label of each of these values of one grouping column."""
    if isinstance(values, pa.ExtensionArray):  # pandas' periods
        names = values.type.to_pandas_dtype().__from_arrow__(values).astype(str)
        return [
            _Label(value, None if value is None else str(name))
            for value, name in zip(values.storage.to_pylist(), names, strict=True)
        ]
    try:
        column_type = type_of(values.type, "")
    except DataError:  # text, or another type that has no numeric form
        return [_Label(value, None if value is None else str(value)) for value in values.to_pylist()]
    return [_Label(value, group_name(value, column_type)) for value in to_numeric(values, column_type).to_pylist()]


def _one_row_per_key(
    batches: Iterable[list[pa.Array]], key_position: int, group_positions: Sequence[int], key_name: str, seed: int
) -> list[list[pa.Array]]:
    """One row, chosen at random, for each key in each group. Every row whose key is null is kept.

    The positions are those of the columns in a batch. The result is a list of one batch, or none if there were none.
    """
    rng = np.random.default_rng(seed_for("distinct_by", seed))
    pending: list[list[pa.Array]] = []  # batches with each row's random priority as a last column
    for batch in batches:
        priority = pa.array(rng.random(len(batch[key_position])))
        pending.append([*batch, priority])
        # Duplicates are dropped whenever the rows have doubled, which keeps the total work linear.
        old_rows = len(pending[0][key_position])
        new_rows = sum(len(later[key_position]) for later in pending[1:])
        if new_rows > max(old_rows, BATCH_ROWS):
            pending = [_lowest_priority_rows(pending, key_position, group_positions, key_name)]
    if not pending:
        return []
    *columns, _priority = _lowest_priority_rows(pending, key_position, group_positions, key_name)
    return [columns]


def _lowest_priority_rows(
    batches: list[list[pa.Array]], key_position: int, group_positions: Sequence[int], key_name: str
) -> list[pa.Array]:
    """The batches joined into one, with only the row of lowest priority for each key in each group."""
    columns = [pa.concat_arrays(parts) for parts in zip(*batches, strict=True)]
    identifying = [columns[position] for position in (key_position, *group_positions)]
    codes = _row_codes(identifying, [key_name] * len(identifying))
    priority = columns[-1].to_numpy()
    lowest_by_code = np.ones(len(codes))
    np.minimum.at(lowest_by_code, codes, priority)
    has_no_key = columns[key_position].is_null().to_numpy(zero_copy_only=False)
    is_kept = pa.array((priority == lowest_by_code[codes]) | has_no_key)
    return [column.filter(is_kept) for column in columns]
