"""One reader for each format that Python reads: in this process, or a file at a time on Spark's executors."""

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
from spark_histtest._io.formats.csv_dialect import Choices, Dialect, dialect_of
from spark_histtest._io.formats.fields import Fields, common_type, fields_of, stored_path, wanted_paths
from spark_histtest._io.formats.orc import OrcFile
from spark_histtest._io.formats.parquet import ParquetFile, unreadable
from spark_histtest._io.formats.workbook import sheet_as_csv
from spark_histtest._io.request import Request


@dataclass(frozen=True)
class Schema:
    fields: Fields  # those that the request names
    unreadable: Mapping[Path, str]  # if it names none: columns that have no one type, with the reason
    semicolons: bool = False
    notes: tuple[str, ...] = ()  # on how the files were read


class Reader(Protocol):
    @property
    def medium(self) -> Medium:
        """Where every cell is text, the first file's header gives the columns."""

    def inspect(self, raw: IO[bytes], path: str) -> Any:
        """What one file says of the schema."""

    def schema(self, inspected: Mapping[str, Any], keys: Sequence[str]) -> Schema: ...

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        """Each column in its given type."""


def united(stored: Mapping[str, Fields], keys: Sequence[str], request: Request) -> Schema:
    """`stored` is by file."""
    fields, unreadable = {}, {}
    for path in wanted_paths(list(stored.values()), keys, request):
        try:
            fields[path] = common_type(path, stored)
        except DataError as error:
            if request.columns:
                raise
            unreadable[path] = str(error)
    return Schema(fields, unreadable)


@dataclass(frozen=True)
class CsvReader:
    request: Request
    choices: Choices
    medium = Medium.CELLS

    def inspect(self, raw: IO[bytes], path: str) -> Dialect:
        return dialect_of(raw, path, self.choices, self.request.columns)

    def schema(self, inspected: Mapping[str, Dialect], keys: Sequence[str]) -> Schema:
        (dialect,) = inspected.values()
        fields: Fields = {(name,): pa.string() for name in dialect.names if name}
        wanted = wanted_paths([fields], keys, self.request)
        unasked = [] if self.request.columns else wanted  # for the others, reading gives an error that names the file
        unreadable = {path: SAME_NAME for path in unasked if dialect.names.count(path[0]) > 1}
        last = max((at for at, name in enumerate(dialect.names) if name), default=0)  # spreadsheets add empty ones
        unreadable |= {(f"_c{at}",): NO_NAME for at in range(last) if unasked and not dialect.names[at]}
        readable = {path: pa.string() for path in wanted if path not in unreadable}
        return Schema(readable, unreadable, dialect.delimiter == ";", dialect.notes)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return read_cells(raw, path, self.choices, [name for (name,) in fields], self.request.columns)


class WorkbookReader(CsvReader):
    def inspect(self, raw: IO[bytes], path: str) -> Dialect:
        sheet = sheet_as_csv(raw, path, self.request.sheet, self.request.columns)
        dialect = super().inspect(io.BytesIO(sheet.content), path)
        return replace(dialect, notes=(*sheet.notes, *dialect.notes))

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        sheet = sheet_as_csv(raw, path, self.request.sheet, self.request.columns)
        return super().batches(io.BytesIO(sheet.content), path, fields)


@dataclass(frozen=True)
class JsonReader:
    request: Request
    medium = Medium.JSON

    def inspect(self, raw: IO[bytes], path: str) -> json_lines.PartitionStatistics:
        return json_lines.kinds_in(raw, path, self.request.option("encoding"))

    def schema(self, inspected: Mapping[str, json_lines.PartitionStatistics], keys: Sequence[str]) -> Schema:
        return united({"": json_lines.fields_from(list(inspected.values()))}, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return json_lines.read_json(raw, path, self.request.option("encoding"), fields)


@dataclass(frozen=True)
class ColumnarReader:
    """Parquet, ORC, or Arrow's own file or stream."""

    request: Request
    format: str
    medium = Medium.TYPED

    def inspect(self, raw: IO[bytes], path: str) -> Fields:
        with self._explained(path):
            return self._open(raw, path).fields

    def schema(self, inspected: Mapping[str, Fields], keys: Sequence[str]) -> Schema:
        distinct = dict({tuple(fields.items()): (path, fields) for path, fields in inspected.items()}.values())
        return united(distinct, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        with self._explained(path):
            file = self._open(raw, path)
            owns = [stored_path(file.fields, field) for field in fields]
            for batch in file.batches([own for own in owns if own]):
                columns = (
                    file.mended(own, leaf(batch[own[0]], own[1:])) if own else pa.nulls(len(batch)) for own in owns
                )
                yield [_cast(column, kind, path) for column, kind in zip(columns, fields.values(), strict=True)]

    def _open(self, raw: IO[bytes], path: str) -> ParquetFile | OrcFile | _ArrowFile:
        return (
            ParquetFile(raw, path)
            if self.format == "parquet"
            else OrcFile(raw, path)
            if self.format == "orc"
            else _ArrowFile(raw)
        )

    @contextmanager
    def _explained(self, path: str) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise unreadable(path, self.format.title(), error) from None


class _ArrowFile:
    def __init__(self, raw: IO[bytes]) -> None:
        is_file = raw.read(6) == b"ARROW1"
        raw.seek(0)
        self._file = pa.ipc.open_file(raw) if is_file else pa.ipc.open_stream(raw)
        self.fields: Fields = fields_of(self._file.schema)

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        file = self._file
        return map(file.get_batch, range(file.num_record_batches)) if hasattr(file, "get_batch") else iter(file)

    def mended(self, own: Path, column: pa.Array) -> pa.Array:
        return column


def _cast(column: pa.Array, kind: pa.DataType, path: str) -> pa.Array:
    if column.type == kind or pa.types.is_nested(kind):
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    try:
        return column.cast(kind)
    except pa.ArrowInvalid as error:
        raise DataError(f"a value in {path} does not fit the type of the other files ({error}); rewrite it") from None


def reader_for(kind: str, request: Request) -> Reader:
    if kind in ("csv", "excel"):
        choices, _ = Choices.of(request.options)
        return CsvReader(request, choices) if kind == "csv" else WorkbookReader(request, replace(choices, sep=","))
    return JsonReader(request) if kind == "json" else ColumnarReader(request, kind)
