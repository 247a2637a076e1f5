"""The `Source` through which the local engine reads a table, for data in memory and for local files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import entries_of, plain_array, to_arrow
from spark_histtest._columns.column_type import Medium, hex_text, is_binary, refuse_type
from spark_histtest._columns.names import Path, find_column, folded, name_of, with_structs
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.file_rows import FileRows
from spark_histtest._io.formats.detection import format_of, lake_of, named_format
from spark_histtest._io.formats.fields import fields_of, plain_type
from spark_histtest._io.formats.parquet import BATCH_ROWS, ParquetFile, explaining_arrow_errors
from spark_histtest._io.formats.readers import Schema, merged_schema, reader_for
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.lakes import DELTA
from spark_histtest._io.places.partitions import DataFile, data_files, listing_of, readable
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage
from spark_histtest._io.request import Request
from spark_histtest._stats.arrays import Counts

_KEPT_BYTES = 192 << 20  # of the columns in use: up to this much stays in memory between two passes
_MOST_NAMES_LISTED = 20  # columns, in a message


class Source(Protocol):
    """A table that can be read in batches, any number of times."""

    paths: Sequence[Path]  # of its columns; each field of a struct is a column
    medium: Medium
    notes: tuple[str, ...]  # for the user, on how it was read
    semicolons: bool  # whether it is CSV with semicolons, which hints at a decimal comma
    padded: Mapping[Path, tuple[str, ...]]  # by partition column, the values that folders spell with leading zeros

    def type_of(self, path: Path) -> pa.DataType:
        """The Arrow type of a column. Raises `DataError` if the column cannot be read."""

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        """The rows in batches, each with one array for each of these columns. Every call gives the same rows."""


def find_path(source: Source, name: Any) -> Path:
    """The path of the column that the user named. Raises an error if there is none, or if it is a whole struct."""
    if name is None:
        names = ", ".join(".".join(path) for path in source.paths[:_MOST_NAMES_LISTED])
        raise ArgumentError(f"column is required with a DataFrame; choose one of {names}")
    path = find_column(name, with_structs(source.paths))
    if path not in source.paths:
        raise refuse_type(name, "struct")
    return path


class CachedBatches:
    """The batches of some columns, to be iterated several times. If they are small enough, they are read only once.

    Binary columns come as their hexadecimal text.
    """

    def __init__(self, source: Source, paths: Sequence[Path], may_keep: bool = True) -> None:
        self._source = source
        self._paths = paths
        self._cache: list[list[pa.Array]] | None = None
        self._too_large = not may_keep

    def __iter__(self) -> Iterator[list[pa.Array]]:
        if self._cache is not None:
            yield from self._cache
            return
        batches: list[list[pa.Array]] = []
        size = 0
        for columns in self._source.batches(self._paths):
            batch = [hex_text(column) if is_binary(column.type) else column for column in columns]
            size += sum(column.nbytes for column in batch)
            self._too_large |= size > _KEPT_BYTES
            if self._too_large:
                batches.clear()
            else:
                batches.append(batch)
            yield batch
        self._cache = None if self._too_large else batches


class MemorySource:
    """A `Source` of named columns in this process. Each is converted to Arrow when it is first used."""

    medium = Medium.TYPED
    semicolons = False
    notes: tuple[str, ...] = ()
    padded: Mapping[Path, tuple[str, ...]] = MappingProxyType({})

    def __init__(self, columns: Sequence[tuple[str, Any]]) -> None:
        leaves = [leaf for name, data in columns for leaf in _leaves((name,), data)]
        occurrences = Counter(path for path, _ in leaves)
        self._repeated_paths = {path for path, count in occurrences.items() if count > 1}
        self._columns = dict(leaves)
        self._in_arrow: dict[Path, pa.Array | pa.ChunkedArray] = {}
        self.paths: Sequence[Path] = list(self._columns)

    def name_of(self, column: Any, role: str) -> str | None:
        """The column name for an argument such as `weight`, which is None, a name, or an array.

        An array is added to the source as a new column, which is named after its `role`.
        """
        if column is None or isinstance(column, str):
            return column
        name = role if (role,) not in self._columns else f"{role} (given)"
        path = (name,)
        self._columns[path] = column
        self.paths = [*self.paths, path]
        return name

    def _column(self, path: Path) -> pa.Array | pa.ChunkedArray:
        if path in self._repeated_paths:
            raise DataError(f"two columns have the name {name_of(path)!r}; rename one")
        if path not in self._in_arrow:
            data = self._columns[path]
            if not isinstance(data, pa.ChunkedArray):
                data = to_arrow(data, name_of(path), mixed_as_text=True)
            self._in_arrow[path] = data
        return self._in_arrow[path]

    def type_of(self, path: Path) -> pa.DataType:
        no_rows = self._column(path).slice(0, 0)
        return plain_type(plain_array(no_rows).type)

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        columns = list(map(self._column, paths))
        rows = len(columns[0])
        for path, column in zip(paths, columns, strict=True):
            if len(column) != rows:
                raise ArgumentError(
                    f"{path[0]} has {len(column):,} entries but the data have {rows:,}; give one for each"
                )
        for start in range(0, rows, BATCH_ROWS):
            yield [plain_array(column.slice(start, BATCH_ROWS)) for column in columns]


def _leaves(path: Path, data: Any) -> list[tuple[Path, Any]]:
    """A column flattened to paths and their data: the fields of a struct or of dicts at any depth, or else itself."""
    dtype = getattr(data, "dtype", None)
    if hasattr(dtype, "pyarrow_dtype"):  # pandas holds it in Arrow
        data = pa.array(data)
    if type(dtype).__name__ == "Struct":  # of polars
        fields = [(series.name, series) for series in data.struct.unnest().get_columns()]
    elif not isinstance(data, (pa.Array, pa.ChunkedArray)):
        fields = entries_of(data)
    elif pa.types.is_struct(data.type):
        fields = list(zip((field.name for field in data.type), data.flatten(), strict=True))
    else:
        fields = []
    if not fields:
        return [(path, data)]
    return [leaf for name, field in fields for leaf in _leaves((*path, name), field)]


def frame_source(data: Any) -> MemorySource | None:
    """A source for a pandas or polars DataFrame, an Arrow table, or any other table that offers Arrow's C stream.

    The result is None for anything else, such as a single array. Neither pandas nor polars is imported.
    """
    library = type(data).__module__.partition(".")[0]
    class_name = type(data).__name__
    if any(cls.__name__ == "DataFrame" and cls.__module__.startswith("pandas") for cls in type(data).__mro__):
        return MemorySource([(str(name), column) for name, column in data.items()])
    if library == "polars" and class_name in ("DataFrame", "LazyFrame"):
        frame = data.collect() if class_name == "LazyFrame" else data
        return MemorySource([(series.name, series) for series in frame.get_columns()])
    table = _arrow_table(data)
    if table is None:
        return None
    return MemorySource(list(zip(table.schema.names, table.columns, strict=True)))


def _arrow_table(data: Any) -> pa.Table | pa.RecordBatch | None:
    if isinstance(data, (pa.Table, pa.RecordBatch)):
        return data
    if isinstance(data, pa.RecordBatchReader):
        return data.read_all()
    if type(data).__name__ in ("Series", "ChunkedArray") or not hasattr(data, "__arrow_c_stream__"):
        return None
    try:
        return pa.table(data)
    except pa.ArrowInvalid:  # the stream is that of a single column
        return None


class FileSource:
    """The `Source` for a local file, folder or glob, or for a local Delta table."""

    def __init__(self, request: Request, files: Files) -> None:
        requested_format = named_format(request)
        lake = lake_of(files, requested_format)
        if lake is None:
            self._listing = listing_of(files, data_files(files, request), request)
            files.in_use.update(file.path for file in self._listing.files)
            file_format = requested_format or format_of(files.storage, self._listing.first(), request)
            self._reader = reader_for(file_format, request)
            self._schema = self._read_schema(request)
        elif lake == DELTA:
            version = open_delta(files, request)
            self._listing = version.listing.during(request.times)
            self._reader = reader_for("parquet", request)
            self._schema = merged_schema({"": fields_of(version.schema)}, list(self._listing.keys), request)
        else:
            raise DataError(f"{files.path} is an {lake.title()} table, which only Spark reads; use --engine spark")
        self.is_parquet = lake == DELTA or file_format == "parquet"
        self.file_count = len(self._listing.files)
        self.medium = self._reader.medium
        self.semicolons = self._schema.semicolons
        self.notes = self._schema.notes
        self._rows = FileRows(self._reader, self._schema.fields, self._listing)
        self.padded: Mapping[Path, tuple[str, ...]] = self._rows.padded
        keys = set(map(folded, self._listing.keys))
        in_files = [path for path in (*self._schema.fields, *self._schema.unreadable) if folded(path[0]) not in keys]
        self.paths: Sequence[Path] = [*in_files, *((key,) for key in self._listing.keys)]

    def _read_schema(self, request: Request) -> Schema:
        """The schema of all the files. The option ignoreCorruptFiles drops any that cannot be read from the listing."""
        by_file = readable({file.path: partial(self._inspect, file) for file in self._listing.files}, request)
        self._listing = self._listing.among(by_file)
        return self._reader.schema(by_file, list(self._listing.keys))

    def _inspect(self, file: DataFile) -> Any:
        with LocalStorage().open(file.entry) as raw:
            return self._reader.inspect(raw, file.path)

    def type_of(self, path: Path) -> pa.DataType:
        if path in self._schema.unreadable:
            raise DataError(self._schema.unreadable[path])
        return self._rows.types[path]

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        for number in range(self.file_count):
            yield from self.batches_of(number, paths)

    def batches_of(self, number: int, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        """The batches of the file with this place in the listing."""
        file = self._listing.files[number]
        with LocalStorage().open(file.entry) as raw:
            yield from self._rows.batches(raw, file, paths)

    @cached_property
    def rows_by_file(self) -> Counts:
        """For Parquet files: the number of rows in each, from the Delta log if it says, and else from the footer."""
        return np.array([_rows_in_footer(file) if file.rows is None else file.rows for file in self._listing.files])


def _rows_in_footer(file: DataFile) -> int:
    with LocalStorage().open(file.entry) as raw, explaining_arrow_errors(file.path, "Parquet"):
        return ParquetFile(raw, file.path).rows - (0 if file.deleted is None else len(file.deleted))
