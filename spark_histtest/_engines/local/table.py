"""The local engine's `Table`: a `Source` with its columns' types, and the passes that read it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import is_text, type_of
from spark_histtest._columns.column_type import (
    BLOB_BYTES,
    BLOB_PILOT_VALUES,
    BLOBS_ARE_SKIPPED,
    ColumnType,
    is_binary,
    unusable,
)
from spark_histtest._columns.names import Path
from spark_histtest._engines.local.profile_pass import sample_columns
from spark_histtest._engines.local.selected import SelectedBatches
from spark_histtest._engines.local.source import Source, find_path
from spark_histtest._engines.local.tester_passes import LocalTestedColumns
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group
from spark_histtest._table.collector import CollectorOptions
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import SampledColumn, Table


class LocalTable(Table):
    on_spark = False

    def __init__(self, source: Source) -> None:
        self._source = source
        self.medium = source.medium
        self.semicolons = source.semicolons
        self.notes = source.notes
        self.padded = source.padded
        self.paths = source.paths

    def type_of(self, path: Path) -> ColumnType | None:
        data_type = self._source.type_of(path)
        if is_binary(data_type) and _holds_blobs(self._source, path):
            raise DataError(BLOBS_ARE_SKIPPED)
        try:
            return None if is_text(data_type) or is_binary(data_type) else type_of(data_type, path[-1])
        except DataError:
            raise DataError(unusable(str(data_type))) from None

    def tested_columns(self, selection: Selection) -> LocalTestedColumns:
        paths = [find_path(self._source, name) for name in selection.tested_and_weight]
        return LocalTestedColumns(SelectedBatches(self._source, paths, selection, is_read_again=True))

    def sample(
        self, paths: Sequence[Path], selection: Selection, rules: CollectorOptions | None
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        rows = SelectedBatches(self._source, paths, selection, is_read_again=False)
        self.group_rules = rows.group_rules
        return sample_columns(rows, [self.types[path] for path in paths], rules)


def _holds_blobs(source: Source, path: Path) -> bool:
    """Whether the first values of a binary column are large. No more batches are read than it takes to find them."""
    sizes: list[int] = []
    for (column,) in source.batches([path]):
        first_values = column.cast(pa.large_binary()).drop_null()[: BLOB_PILOT_VALUES - len(sizes)]
        sizes += pc.binary_length(first_values).to_pylist()
        if len(sizes) == BLOB_PILOT_VALUES:
            break
    return sum(sizes) > BLOB_BYTES * len(sizes)
