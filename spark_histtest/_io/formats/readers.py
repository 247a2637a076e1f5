"""The `Reader` interface, with an implementation for each format: CSV, workbooks, JSON, Parquet, ORC and Arrow.

A caller has the reader `inspect` the files, combines the findings into one `Schema`, and reads each file in `batches`.
"""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any, Protocol

import pyarrow as pa

from spark_histtest._columns.arrays import leaf
from spark_histtest._columns.column_type import NO_NAME, SAME_NAME, Medium
from spark_histtest._columns.names import Path, folded
from spark_histtest._errors import DataError
from spark_histtest._io.formats import json_lines
from spark_histtest._io.formats.csv_cells import read_cells
from spark_histtest._io.formats.csv_dialect import CsvOptions, Dialect, dialect_of
from spark_histtest._io.formats.decoding import UNDECODED, UTF_8, encoding_of, undecodable
from spark_histtest._io.formats.fields import Fields, common_type, fields_of, requested_paths, stored_path
from spark_histtest._io.formats.orc import OrcFile
from spark_histtest._io.formats.parquet import ParquetFile, explaining_arrow_errors
from spark_histtest._io.formats.workbook import sheet_as_csv
from spark_histtest._io.request import Request
from spark_histtest._results.wording import first_few

_ARROW_FILE_MAGIC = b"ARROW1"  # Arrow's streaming format lacks it
_MOST_NAMED = 5  # columns, in a note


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
        """How the format holds its values."""

    def inspect(self, raw: IO[bytes], path: str) -> Any:
        """What one file says about the schema, in whatever form this reader's `schema` takes."""

    def schema(self, by_file: Mapping[str, Any], keys: Sequence[str]) -> Schema:
        """The table's schema, from what `inspect` returned for each file. `keys` are the partition columns."""

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        """The file's rows in batches. A batch has one array for each of the fields, in the type given there."""


def reader_for(file_format: str, request: Request) -> Reader:
    """The reader for "csv", "excel", "json", "parquet", "orc" or "arrow"."""
    if file_format == "json":
        return JsonReader(request, encoding_of(request.option("encoding")))
    if file_format not in ("csv", "excel"):
        return ColumnarReader(request, file_format)
    options, _ = CsvOptions.of(request.options)
    if file_format == "excel":
        return WorkbookReader(request, replace(options, sep=",", encoding=UTF_8))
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

    def inspect(self, raw: IO[bytes], path: str) -> Dialect | None:
        dialect = dialect_of(raw, path, self.options, self.request.columns)
        _refuse_undecoded_names(dialect.names if dialect else (), path, self.options.encoding, self.request)
        return dialect

    def schema(self, by_file: Mapping[str, Dialect | None], keys: Sequence[str]) -> Schema:
        """The columns of all the files. A file that shares none with those before it is taken for another table's."""
        file_by_dialect = {dialect: path for path, dialect in reversed([*by_file.items()]) if dialect}
        dialects = sorted(file_by_dialect, key=file_by_dialect.__getitem__)
        if not dialects:
            raise DataError(f"the file {min(by_file)} is empty; check the source")
        known = set(map(folded, dialects[0].names))
        for dialect in dialects[1:]:
            if not known & set(map(folded, filter(None, dialect.names))):
                raise DataError(
                    f"the file {file_by_dialect[dialect]} has none of the columns of {file_by_dialect[dialects[0]]};"
                    " give it a header, or name the table's files with a glob"
                )
            known |= set(map(folded, dialect.names))
        headers: list[Fields] = [{(name,): pa.string() for name in dialect.names if name} for dialect in dialects]
        paths = requested_paths(headers, keys, self.request)
        reasons: dict[Path, str] = {}
        if not self.request.columns:  # if the user named such a column, reading it raises an error that names the file
            for dialect in dialects:
                reasons |= _badly_named_columns(dialect.names, paths)
        readable = {path: pa.string() for path in paths if path not in reasons}
        lacking = [path[0] for path in readable if not all(stored_path(header, path) for header in headers)]
        notes = dialects[0].notes
        if lacking := [name for name in lacking if folded(name) not in map(folded, keys)]:
            notes += (f"Some files have no column {first_few(lacking, _MOST_NAMED)}, and their rows are null there.",)
        return Schema(readable, reasons, semicolons=dialects[0].delimiter == ";", notes=notes)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return read_cells(raw, path, self.options, [name for (name,) in fields], self.request.columns)


def _refuse_undecoded_names(names: Sequence[str], path: str, encoding: str, request: Request) -> None:
    """Raises `DataError` if a file has a name that could not be decoded, and that may be of a column in use."""
    has_requested_names = request.columns and set(map(folded, request.columns)) <= set(map(folded, names))
    for name in names:
        if UNDECODED.search(name) and not has_requested_names:
            raise undecodable(name, path, encoding)


def _badly_named_columns(header: Sequence[str], paths: Sequence[Path]) -> dict[Path, str]:
    """The columns whose name is repeated or missing in a CSV header, each with that reason."""
    reasons = {path: SAME_NAME for path in paths if header.count(path[0]) > 1}
    # Spreadsheets add empty columns on the right, which are not worth a mention.
    last_named = max((index for index, name in enumerate(header) if name), default=0)
    return reasons | {(f"_c{index}",): NO_NAME for index in range(last_named) if not header[index]}


class WorkbookReader(CsvReader):
    """The `Reader` of spreadsheets, which converts one sheet to CSV in memory and reads that."""

    def inspect(self, raw: IO[bytes], path: str) -> Dialect | None:
        sheet = sheet_as_csv(raw, path, self.request.sheet, self.request.columns)
        dialect = super().inspect(io.BytesIO(sheet.content), path)
        return dialect and replace(dialect, notes=(*sheet.notes, *dialect.notes))

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        sheet = sheet_as_csv(raw, path, self.request.sheet, self.request.columns)
        return super().batches(io.BytesIO(sheet.content), path, fields)


@dataclass(frozen=True)
class JsonReader:
    """The `Reader` of JSON. It parses each file twice: once for the fields' types, and once for their values."""

    request: Request
    encoding: str
    medium = Medium.JSON

    def inspect(self, raw: IO[bytes], path: str) -> list[tuple[Path, pa.DataType]]:
        types = json_lines.types_in(raw, path, self.encoding)
        _refuse_undecoded_names([".".join(field) for field, _ in types], path, self.encoding, self.request)
        return types

    def schema(self, by_file: Mapping[str, Any], keys: Sequence[str]) -> Schema:
        fields = json_lines.infer_fields(by_file.values())
        return merged_schema({"": fields}, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return json_lines.read_json(raw, path, self.encoding, fields)


@dataclass(frozen=True)
class ColumnarReader:
    """The `Reader` of Parquet, of ORC, and of Arrow's own file and stream formats."""

    request: Request
    format: str
    medium = Medium.TYPED

    def inspect(self, raw: IO[bytes], path: str) -> Fields:
        with explaining_arrow_errors(path, self.format.title()):
            return self._open(raw, path).fields

    def schema(self, by_file: Mapping[str, Fields], keys: Sequence[str]) -> Schema:
        # Most files have the same schema, and one of them can stand for the others.
        file_by_schema = {tuple(fields.items()): path for path, fields in by_file.items()}
        return merged_schema({path: by_file[path] for path in file_by_schema.values()}, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        """A column that this file lacks is read as nulls."""
        with explaining_arrow_errors(path, self.format.title()):
            file = self._open(raw, path)
            stored_paths = [stored_path(file.fields, field) for field in fields]
            for batch in file.batches([stored for stored in stored_paths if stored]):
                yield [
                    _cast(_column_of(file, batch, stored), data_type, path)
                    for stored, data_type in zip(stored_paths, fields.values(), strict=True)
                ]

    def _open(self, raw: IO[bytes], path: str) -> ParquetFile | OrcFile | _ArrowFile:
        if self.format == "parquet":
            return ParquetFile(raw, path)
        if self.format == "orc":
            return OrcFile(raw, path)
        return _ArrowFile(raw)


class _ArrowFile:
    """An open file in Arrow's IPC file format (Feather) or streaming format."""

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


def _column_of(file: ParquetFile | OrcFile | _ArrowFile, batch: pa.RecordBatch, field: Path | None) -> pa.Array:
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
