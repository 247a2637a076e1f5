"""The Spark engine's `Table`: a DataFrame with its columns' types, and the passes that read it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import (
    BLOB_BYTES,
    BLOB_PILOT_VALUES,
    BLOBS_ARE_SKIPPED,
    SAME_NAME,
    ColumnType,
    Medium,
    unusable,
)
from spark_histtest._columns.names import Path, quoted
from spark_histtest._columns.text.spellings import is_hex
from spark_histtest._engines.spark.aliases import (
    MEDIUM,
    NOTES,
    PADDED,
    SEMICOLONS,
    UNREADABLE,
    VALUE,
    WEIGHT,
    fields_in,
    table_metadata,
)
from spark_histtest._engines.spark.columns import find_field, is_binary, is_text, to_numeric
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.profile.passes import sample_columns
from spark_histtest._engines.spark.selected import SelectedFrame, TableColumn
from spark_histtest._engines.spark.snapshot import refuse_streaming
from spark_histtest._engines.spark.tester.passes import SparkTestedColumns
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group
from spark_histtest._table.collector import CollectorOptions
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import SampledColumn, Table


@contextmanager
def open_frame(frame: DataFrame) -> Iterator[SparkTable]:
    """The frame as a `Table`. Whatever it persists is released when the context closes."""
    with explaining_failures(), ExitStack() as cleanup:
        refuse_streaming(frame)
        yield SparkTable(frame, cleanup)


class SparkTable(Table):
    on_spark = True

    def __init__(self, frame: DataFrame, cleanup: ExitStack) -> None:
        self._frame = frame
        self._cleanup = cleanup
        fields = list(fields_in(frame.schema))
        self._fields = {path: field for path, field in fields if not isinstance(field.dataType, T.StructType)}
        self._occurrences = Counter(_in_lower_case(path) for path, _ in fields)
        self.paths = list(self._fields)
        self.medium = Medium(table_metadata(frame, MEDIUM, Medium.TYPED))
        self.semicolons = table_metadata(frame, SEMICOLONS, False)
        self.notes = tuple(table_metadata(frame, NOTES, ()))
        self.padded = {path: tuple(field.metadata.get(PADDED, ())) for path, field in self._fields.items()}

    def type_of(self, path: Path) -> ColumnType | None:
        field = self._fields[path]
        # Spark ignores case, so it cannot select a field whose name, or whose struct's name, differs only in that.
        if any(self._occurrences[_in_lower_case(path[:length])] > 1 for length in range(1, len(path) + 1)):
            raise DataError(SAME_NAME)
        if UNREADABLE in field.metadata:
            raise DataError(field.metadata[UNREADABLE])
        if is_binary(field) and self._holds_blobs(path):
            raise DataError(BLOBS_ARE_SKIPPED)
        try:
            return None if is_text(field) or is_binary(field) else to_numeric(path[-1], F.lit(None), field)[1]
        except DataError:
            raise DataError(unusable(field.dataType.simpleString())) from None

    def _holds_blobs(self, path: Path) -> bool:
        """Whether the first values of a binary column are large."""
        column = F.col(quoted(path))
        first_rows = self._frame.where(column.isNotNull()).select(F.length(column)).take(BLOB_PILOT_VALUES)
        return sum(size for (size,) in first_rows) > BLOB_BYTES * len(first_rows)

    def tested_columns(self, selection: Selection) -> SparkTestedColumns:
        names = dict(zip([*VALUE.first(len(selection.columns)), WEIGHT], selection.tested_and_weight, strict=False))
        paths = {}
        for alias, name in names.items():
            paths[alias], field = find_field(self._frame, name)
            is_hash = is_binary(field) and is_hex(selection.parse) and alias != WEIGHT
            if not (is_text(field) or is_hash):
                to_numeric(name, F.lit(None), field)  # refuses a type that cannot be tested, before any row is read
        return SparkTestedColumns(SelectedFrame(self._frame, paths, selection, self._cleanup), names)

    def sample(
        self, paths: Sequence[Path], selection: Selection, rules: CollectorOptions | None
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        columns = [TableColumn(number, path, self._fields[path], self.types[path]) for number, path in enumerate(paths)]
        rows = SelectedFrame(self._frame, {column.alias: column.path for column in columns}, selection, self._cleanup)
        self.group_rules = rows.group_rules
        return sample_columns(rows, columns, rules)


def _in_lower_case(path: Path) -> Path:
    return tuple(map(str.lower, path))
