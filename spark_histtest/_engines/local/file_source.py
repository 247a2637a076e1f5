"""Files on this machine as a `Source`."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import pyarrow as pa

from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.names import Path, folded
from spark_histtest._errors import DataError
from spark_histtest._io.formats.detection import format_of, lake_of, named_format
from spark_histtest._io.formats.fields import Fields, fields_of
from spark_histtest._io.formats.readers import Schema, reader_for, united
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.partitions import DataFile, Listing, listing_of, typed
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage, local_path, refusals
from spark_histtest._io.request import Request

log = logging.getLogger(__name__)


class FileSource:
    def __init__(self, request: Request) -> None:
        files, kind = Files(LocalStorage(), request.source or ""), named_format(request)
        if lake := lake_of(files, kind):
            if lake != "delta":
                raise DataError(f"{files.path} is an {lake.title()} table, which only Spark reads; use --engine spark")
            version = open_delta(files, request)
            self._listing, self._reader = version.listing.during(request.times), reader_for("parquet", request)
            self._schema = united({"": fields_of(version.schema)}, list(self._listing.keys), request)
        else:
            self._listing = listing_of(files, files.data, request)
            first = self._listing.first()
            self._reader = reader_for(kind or format_of(files.storage, first), request)
            self._schema = self._inspected([first.path] if self._reader.medium is Medium.CELLS else None, request)
        self.medium, self.semicolons, self.notes = self._reader.medium, self._schema.semicolons, self._schema.notes
        self.padded: Mapping[Path, tuple[str, ...]] = {
            (key,): self._listing.padded_names(key) for key in self._listing.keys
        }
        keys = {folded(key): key for key in self._listing.keys}
        self._stored_keys: dict[Path, Path] = {
            (keys[folded(p[0])],): p for p in self._schema.fields if len(p) == 1 and folded(p[0]) in keys
        }
        own = [path for path in (*self._schema.fields, *self._schema.unreadable) if folded(path[0]) not in keys]
        self.paths: Sequence[Path] = [*own, *((key,) for key in self._listing.keys)]

    def _inspected(self, paths: list[str] | None, request: Request) -> Schema:
        """Of these files, or of all."""
        found: dict[str, Any] = {}
        for path in paths or [file.path for file in self._listing.files]:
            try:
                with _opened(path) as raw:
                    found[path] = self._reader.inspect(raw, path)
            except DataError:
                if paths or not request.is_on("ignoreCorruptFiles"):
                    raise
                log.warning("ignoreCorruptFiles leaves out %s", path)
                self._listing = Listing([each for each in self._listing.files if each.path != path], self._listing.keys)
        return self._reader.schema(found, list(self._listing.keys))

    def type_of(self, path: Path) -> pa.DataType:
        if path in self._schema.unreadable:
            raise DataError(self._schema.unreadable[path])
        if path[0] in self._listing.keys:
            return pa.string() if self.medium is Medium.CELLS else self._listing.keys[path[0]]
        return self._schema.fields[path]

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        for file in self._listing.files:
            # A file beside the partition folders may hold a key as a column.
            own = {path: self._stored_keys.get(path, path) for path in paths if path[0] not in file.partition}
            fields: Fields = {each: self._schema.fields[each] for each in own.values() if each in self._schema.fields}
            fields = fields or dict([next(iter(self._schema.fields.items()))])
            with _opened(file.path) as raw:
                for batch in self._reader.batches(raw, file.path, fields):
                    read = dict(zip(fields, batch, strict=True))
                    yield [self._column(path, read.get(own.get(path, ())), file, len(batch[0])) for path in paths]

    def _column(self, path: Path, read: pa.Array | None, file: DataFile, rows: int) -> pa.Array:
        if path[0] not in self._listing.keys:
            return read
        kind = self.type_of(path)
        return pa.repeat(typed([file.partition.get(path[0])], kind)[0], rows) if read is None else read.cast(kind)


def _opened(path: str) -> IO[bytes]:
    with refusals(path, "read"):
        return open(local_path(path), "rb")
