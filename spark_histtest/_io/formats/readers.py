"""One reader for each format that Python reads: in this process, or a file at a time on Spark's executors."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any, Protocol

import pyarrow as pa

from spark_histtest._columns.arrays import leaf
from spark_histtest._columns.column_type import NO_NAME, SAME_NAME
from spark_histtest._columns.names import Path
from spark_histtest._errors import DataError
from spark_histtest._io.formats import json_lines
from spark_histtest._io.formats.csv_cells import read_cells
from spark_histtest._io.formats.csv_dialect import Choices, Dialect, sniff
from spark_histtest._io.formats.decoding import unpacked
from spark_histtest._io.formats.fields import Fields, common_type, fields_of, stored_path, wanted_paths
from spark_histtest._io.formats.parquet import corrupt, footer_of, open_parquet
from spark_histtest._io.formats.workbook import sheet_as_csv
from spark_histtest._io.request import Request

BATCH_ROWS = 1 << 20


@dataclass(frozen=True)
class Schema:
    fields: Fields  # those that the request names
    unreadable: Mapping[Path, str]  # if it names none: columns that have no one type, with the reason
    semicolons: bool = False


class Reader(Protocol):
    @property
    def untyped(self) -> bool:
        """Whether every cell is text that stands for other types. The first file's header then gives the columns."""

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
    untyped = True

    def inspect(self, raw: IO[bytes], path: str) -> Dialect:
        with unpacked(self._as_csv(raw, path), path) as stream:
            return sniff(stream, path, self.choices, self.request.columns)

    def schema(self, inspected: Mapping[str, Dialect], keys: Sequence[str]) -> Schema:
        (dialect,) = inspected.values()
        fields: Fields = {(name,): pa.string() for name in dialect.names if name}
        wanted = wanted_paths([fields], keys, self.request)
        unasked = [] if self.request.columns else wanted  # for the others, reading gives an error that names the file
        unreadable = {path: SAME_NAME for path in unasked if dialect.names.count(path[0]) > 1}
        last = max((at for at, name in enumerate(dialect.names) if name), default=0)  # spreadsheets add empty ones
        unreadable |= {(f"_c{at}",): NO_NAME for at in range(last) if unasked and not dialect.names[at]}
        readable = {path: pa.string() for path in wanted if path not in unreadable}
        return Schema(readable, unreadable, dialect.delimiter == ";")

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return read_cells(
            self._as_csv(raw, path), path, self.choices, [name for (name,) in fields], self.request.columns
        )

    def _as_csv(self, raw: IO[bytes], path: str) -> IO[bytes]:
        return raw


class WorkbookReader(CsvReader):
    def _as_csv(self, raw: IO[bytes], path: str) -> IO[bytes]:
        return io.BytesIO(sheet_as_csv(raw, path, self.request.sheet, self.request.columns))


@dataclass(frozen=True)
class JsonReader:
    request: Request
    untyped = False

    def inspect(self, raw: IO[bytes], path: str) -> json_lines.Seen:
        return json_lines.kinds_in(raw, path, self.request.option("encoding"))

    def schema(self, inspected: Mapping[str, json_lines.Seen], keys: Sequence[str]) -> Schema:
        return united({"": json_lines.fields_from(list(inspected.values()))}, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        return json_lines.read_json(raw, path, self.request.option("encoding"), fields)


@dataclass(frozen=True)
class ColumnarReader:
    """Parquet, ORC, or Arrow's own file or stream."""

    request: Request
    format: str
    untyped = False

    def inspect(self, raw: IO[bytes], path: str) -> Fields:
        try:
            return self._open(raw)[0]
        except (pa.ArrowException, OSError):
            raise corrupt(path, self.format.title()) from None

    def schema(self, inspected: Mapping[str, Fields], keys: Sequence[str]) -> Schema:
        distinct = dict({tuple(fields.items()): (path, fields) for path, fields in inspected.items()}.values())
        return united(distinct, keys, self.request)

    def batches(self, raw: IO[bytes], path: str, fields: Fields) -> Iterator[list[pa.Array]]:
        try:
            stored, file = self._open(raw)
            own = [stored_path(stored, field) for field in fields]
            for batch in self._record_batches(file, [each for each in own if each]):
                columns = (leaf(batch[each[0]], each[1:]) if each else pa.nulls(len(batch)) for each in own)
                yield [_cast(column, kind, path) for column, kind in zip(columns, fields.values(), strict=True)]
        except (pa.ArrowException, OSError):
            raise corrupt(path, self.format.title()) from None

    def _open(self, raw: IO[bytes]) -> tuple[Fields, Any]:
        if self.format == "parquet":
            file = open_parquet(raw)
            return footer_of(file).fields, file
        if self.format == "orc":
            from pyarrow import orc

            file = orc.ORCFile(raw)
            # Spark takes ORC's timestamps as instants.
            return {path: _as_instant(kind) for path, kind in fields_of(file.schema).items()}, file
        is_file = raw.read(6) == b"ARROW1"
        raw.seek(0)
        file = pa.ipc.open_file(raw) if is_file else pa.ipc.open_stream(raw)
        return fields_of(file.schema), file

    def _record_batches(self, file: Any, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        tops = list(dict.fromkeys(path[0] for path in paths))
        if self.format == "parquet":
            dotted = any("." in name for name in file.schema_arrow.names)  # Arrow could not tell those from fields
            return iter(file.iter_batches(BATCH_ROWS, columns=tops if dotted else list(map(".".join, paths))))
        if self.format == "orc":
            return (file.read_stripe(at, tops or file.schema.names[:1]) for at in range(file.nstripes))
        return map(file.get_batch, range(file.num_record_batches)) if hasattr(file, "get_batch") else iter(file)


def _as_instant(kind: pa.DataType) -> pa.DataType:
    return pa.timestamp(kind.unit, "UTC") if pa.types.is_timestamp(kind) else kind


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
