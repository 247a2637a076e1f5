"""The `Reader` interface, with an implementation for each format: CSV, workbooks, JSON, Parquet, ORC and Arrow.

`reader_for` returns the reader of a format. The caller first has it `inspect` the files and combine the findings
into one `Schema`, and then reads each file in `batches` of Arrow arrays. The local engine does this in its own
process. The Spark engine does it on the executors, a file at a time, where Spark's own readers will not do.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO, Any, Protocol

import pyarrow as pa

from spark_histtest._columns.arrays import leaf
from spark_histtest._columns.column_type import NO_NAME, SAME_NAME, Medium
from spark_histtest._columns.names import Path
from spark_histtest._errors import DataError
from spark_histtest._io.formats import json_lines
from spark_histtest._io.formats.csv_cells import read_cells
from spark_histtest._io.formats.csv_dialect import CsvOptions, Dialect, dialect_of
from spark_histtest._io.formats.fields import Fields, common_type, fields_of, requested_paths, stored_path
from spark_histtest._io.formats.orc import OrcFile
from spark_histtest._io.formats.parquet import ParquetFile, unreadable
from spark_histtest._io.formats.workbook import sheet_as_csv
from spark_histtest._io.request import Request

_ARROW_FILE_MAGIC = b"ARROW1"  # Arrow's streaming format lacks it


@dataclass(frozen=True)
class Schema:
    """The columns to read from a table's files."""

    fields: Fields  # those that the request names, or all that can be read if it names none
    unreadable: Mapping[Path, str]  # if it names none: the columns that cannot be read, each with the reason
    semicolons: bool = False  # whether cells are separated by semicolons, which hints at a decimal comma
    notes: tuple[str, ...] = ()  # for the user, on how the files were read


class Reader(Protocol):
    """Reads the files of one format. `raw` is an open file, and `path` is its name for messages."""

    @property
    def medium(self) -> Medium:
        """How the format holds its values. For `Medium.CELLS` only the first file is inspected, for its header."""

    def inspect(self, raw: IO[bytes], path: str) -> Any:
        """What one file says about the schema, in whatever form this reader's `schema` takes."""

    def schema(self, by_file: Mapping[str, Any], keys: Sequence[str]) -> Schema:
        """The table's schema, from what `inspect` returned for each file. `keys` are the partition columns."""

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        """The file's rows in batches. A batch has one array for each of the fields, in the type given there."""


def reader_for(file_format: str, request: Request) -> Reader:
    """The reader for "csv", "excel", "json", "parquet", "orc" or "arrow"."""
    if file_format == "json":
        return JsonReader(request)
    if file_format not in ("csv", "excel"):
        return ColumnarReader(request, file_format)
    options, _ = CsvOptions.of(request.options)
    if file_format == "excel":
        return WorkbookReader(request, replace(options, sep=","))
    return CsvReader(request, options)


def merged_schema(fields_by_file: Mapping[str, Fields], keys: Sequence[str], request: Request) -> Schema:
    """The merged schema of several files: each requested column, in a type that holds its values from all of them.

    A column that has no such type is an error if the request names columns, and is otherwise listed as unreadable.
    """
    fields = {}
    reasons = {}
    for path in requested_paths(list(fields_by_file.values()), keys, request):
        try:
            fields[path] = common_type(path, fields_by_file)
        except DataError as error:
            if request.columns:
                raise
            reasons[path] = str(error)
    return Schema(fields, reasons)


@dataclass(frozen=True)
class CsvReader:
    """The `Reader` of CSV. Every column is read as text, and its type is inferred later."""

    request: Request
    options: CsvOptions
    medium = Medium.CELLS

    def inspect(self, raw: IO[bytes], path: str) -> Dialect:
        return dialect_of(raw, path, self.options, self.request.columns)

    def schema(self, by_file: Mapping[str, Dialect], keys: Sequence[str]) -> Schema:
        (dialect,) = by_file.values()
        fields: Fields = {(name,): pa.string() for name in dialect.names if name}
        paths = requested_paths([fields], keys, self.request)
        # If the user named such a column, reading it raises an error that names the file.
        reasons = {} if self.request.columns else _badly_named_columns(dialect.names, paths)
        readable = {path: pa.string() for path in paths if path not in reasons}
        return Schema(readable, reasons, semicolons=dialect.delimiter == ";", notes=dialect.notes)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return read_cells(raw, path, self.options, [name for (name,) in fields], self.request.columns)


def _badly_named_columns(header: Sequence[str], paths: Sequence[Path]) -> dict[Path, str]:
    """The columns whose name is repeated or missing in a CSV header, each with that reason."""
    reasons = {path: SAME_NAME for path in paths if header.count(path[0]) > 1}
    # Spreadsheets add empty columns on the right, which are not worth a mention.
    last_named = max((index for index, name in enumerate(header) if name), default=0)
    return reasons | {(f"_c{index}",): NO_NAME for index in range(last_named) if not header[index]}


class WorkbookReader(CsvReader):
    """The `Reader` of spreadsheets, which converts one sheet to CSV in memory and reads that."""

    def inspect(self, raw: IO[bytes], path: str) -> Dialect:
        sheet = sheet_as_csv(raw, path, self.request.sheet, self.request.columns)
        dialect = super().inspect(io.BytesIO(sheet.content), path)
        return replace(dialect, notes=(*sheet.notes, *dialect.notes))

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        sheet = sheet_as_csv(raw, path, self.request.sheet, self.request.columns)
        return super().batches(io.BytesIO(sheet.content), path, fields)


@dataclass(frozen=True)
class JsonReader:
    """The `Reader` of JSON. It parses each file twice: once for the fields' types, and once for their values."""

    request: Request
    medium = Medium.JSON

    def inspect(self, raw: IO[bytes], path: str) -> json_lines.KindsByField:
        return json_lines.kinds_in(raw, path, self.request.option("encoding"))

    def schema(self, by_file: Mapping[str, json_lines.KindsByField], keys: Sequence[str]) -> Schema:
        fields = json_lines.infer_fields(list(by_file.values()))
        return merged_schema({"": fields}, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return json_lines.read_json(raw, path, self.request.option("encoding"), fields)


class _ColumnarFile(Protocol):
    """An open file in a format that stores its own schema."""

    fields: Fields

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        """Its rows as Arrow reads them, with at least these columns."""

    def corrected(self, field: Path, column: pa.Array) -> pa.Array:
        """A column of such a batch, with the values that Spark would read where those differ from Arrow's."""


@dataclass(frozen=True)
class ColumnarReader:
    """The `Reader` of Parquet, of ORC, and of Arrow's own file and stream formats."""

    request: Request
    format: str
    medium = Medium.TYPED

    def inspect(self, raw: IO[bytes], path: str) -> Fields:
        with self._explaining_errors(path):
            return self._open(raw, path).fields

    def schema(self, by_file: Mapping[str, Fields], keys: Sequence[str]) -> Schema:
        # Most files have the same schema, and one of them can stand for the others.
        file_by_schema = {tuple(fields.items()): path for path, fields in by_file.items()}
        return merged_schema({path: by_file[path] for path in file_by_schema.values()}, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        """A column that this file lacks is read as nulls."""
        with self._explaining_errors(path):
            file = self._open(raw, path)
            stored_paths = [stored_path(file.fields, field) for field in fields]
            for batch in file.batches([stored for stored in stored_paths if stored]):
                yield [
                    _cast(_column_of(file, batch, stored), data_type, path)
                    for stored, data_type in zip(stored_paths, fields.values(), strict=True)
                ]

    def _open(self, raw: IO[bytes], path: str) -> _ColumnarFile:
        if self.format == "parquet":
            return ParquetFile(raw, path)
        if self.format == "orc":
            return OrcFile(raw, path)
        return _ArrowFile(raw)

    @contextmanager
    def _explaining_errors(self, path: str) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise unreadable(path, self.format.title(), error) from None


class _ArrowFile:
    """A `_ColumnarFile` in Arrow's IPC file format (Feather) or streaming format."""

    def __init__(self, raw: IO[bytes]) -> None:
        self._is_stream = raw.read(len(_ARROW_FILE_MAGIC)) != _ARROW_FILE_MAGIC
        raw.seek(0)
        self._file = pa.ipc.open_stream(raw) if self._is_stream else pa.ipc.open_file(raw)
        self.fields: Fields = fields_of(self._file.schema)

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        if self._is_stream:
            return iter(self._file)
        return map(self._file.get_batch, range(self._file.num_record_batches))

    def corrected(self, field: Path, column: pa.Array) -> pa.Array:
        return column


def _column_of(file: _ColumnarFile, batch: pa.RecordBatch, field: Path | None) -> pa.Array:
    """One column of a batch, which may be a field inside a struct. Without a field, it is all nulls."""
    if not field:
        return pa.nulls(len(batch))
    return file.corrected(field, leaf(batch[field[0]], field[1:]))


def _cast(column: pa.Array, data_type: pa.DataType, path: str) -> pa.Array:
    """One file's column in the type that the whole table has for it. Lists and maps are left as they are."""
    if column.type == data_type or pa.types.is_nested(data_type):
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), data_type)
    try:
        return column.cast(data_type)
    except pa.ArrowInvalid as error:
        raise DataError(f"a value in {path} does not fit the type of the other files ({error}); rewrite it") from None
