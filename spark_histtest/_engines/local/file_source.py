"""A table in files on this machine, as a `Source` for the local engine."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from spark_histtest._columns.names import Path, folded
from spark_histtest._errors import DataError
from spark_histtest._io.file_rows import FileRows
from spark_histtest._io.formats.detection import format_of, lake_of, named_format
from spark_histtest._io.formats.fields import fields_of
from spark_histtest._io.formats.readers import Schema, merged_schema, reader_for
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.lakes import DELTA
from spark_histtest._io.places.partitions import DataFile, data_files, listing_of, readable
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage
from spark_histtest._io.request import Request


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
        for file in self._listing.files:
            with LocalStorage().open(file.entry) as raw:
                yield from self._rows.batches(raw, file, paths)
