"""A table in files on this machine, as a `Source` for the local engine.

The command line makes a `FileSource` from the user's request. It lists the files, detects their format and merges
their schemas. Its `batches` then read the files one after another, and add the values of the partition columns.
"""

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
from spark_histtest._io.formats.readers import Schema, merged_schema, reader_for
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.lakes import DELTA
from spark_histtest._io.places.partitions import DataFile, Listing, listing_of, typed
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage, explaining_os_errors, local_path
from spark_histtest._io.request import Request

log = logging.getLogger(__name__)


class FileSource:
    """The `Source` for a local file, folder or glob, or for a local Delta table."""

    def __init__(self, request: Request) -> None:
        files = Files(LocalStorage(), request.source or "")
        requested_format = named_format(request)
        lake = lake_of(files, requested_format)
        if lake is None:
            self._listing = listing_of(files, files.data, request)
            self._reader = reader_for(requested_format or format_of(files.storage, self._listing.first()), request)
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

        keys = self._listing.keys  # the partition columns
        self.padded: Mapping[Path, tuple[str, ...]] = {(key,): self._listing.padded_names(key) for key in keys}
        key_by_folded_name = {folded(key): key for key in keys}
        # A file that lies beside the partition folders may hold a partition column itself, perhaps in another case.
        self._partition_columns_in_files: dict[Path, Path] = {
            (key_by_folded_name[folded(path[0])],): path
            for path in self._schema.fields
            if len(path) == 1 and folded(path[0]) in key_by_folded_name
        }
        in_files = (*self._schema.fields, *self._schema.unreadable)
        data_columns = [path for path in in_files if folded(path[0]) not in key_by_folded_name]
        self.paths: Sequence[Path] = [*data_columns, *((key,) for key in keys)]

    def _read_schema(self, request: Request) -> Schema:
        """The table's schema: from the first file's header for CSV, and otherwise from all the files.

        In the second case, the option ignoreCorruptFiles drops from the listing any file that cannot be read.
        """
        first_only = self._reader.medium is Medium.CELLS
        paths = [self._listing.first().path] if first_only else [file.path for file in self._listing.files]
        by_file: dict[str, Any] = {}
        for path in paths:
            try:
                with _open_file(path) as raw:
                    by_file[path] = self._reader.inspect(raw, path)
            except DataError:
                if first_only or not request.is_on("ignoreCorruptFiles"):
                    raise
                log.warning("ignoreCorruptFiles leaves out %s", path)
                self._listing = Listing([file for file in self._listing.files if file.path != path], self._listing.keys)
        return self._reader.schema(by_file, list(self._listing.keys))

    def type_of(self, path: Path) -> pa.DataType:
        """In a CSV table the partition columns are text, like all the others."""
        if path in self._schema.unreadable:
            raise DataError(self._schema.unreadable[path])
        if path[0] in self._listing.keys:
            return pa.string() if self.medium is Medium.CELLS else self._listing.keys[path[0]]
        return self._schema.fields[path]

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        for file in self._listing.files:
            yield from self._batches_of_file(file, paths)

    def _batches_of_file(self, file: DataFile, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        # For each column that the file's folders do not give, its path in the file.
        stored_as = {
            path: self._partition_columns_in_files.get(path, path) for path in paths if path[0] not in file.partition
        }
        types = self._schema.fields
        fields: Fields = {stored: types[stored] for stored in stored_as.values() if stored in types}
        if not fields:  # some column must be read, to count the rows
            any_column = next(iter(types))
            fields = {any_column: types[any_column]}
        with _open_file(file.path) as raw:
            for batch in self._reader.batches(raw, file.path, fields):
                arrays = dict(zip(fields, batch, strict=True))
                by_path = {path: arrays.get(stored) for path, stored in stored_as.items()}
                yield [self._column(path, by_path.get(path), file, len(batch[0])) for path in paths]

    def _column(self, path: Path, from_file: pa.Array | None, file: DataFile, rows: int) -> pa.Array:
        """One column of a batch. A partition column that the file does not hold repeats the value of its folder."""
        if path[0] not in self._listing.keys:
            return from_file
        data_type = self.type_of(path)
        if from_file is not None:
            return from_file.cast(data_type)
        value = typed([file.partition.get(path[0])], data_type)[0]
        return pa.repeat(value, rows)


def _open_file(path: str) -> IO[bytes]:
    with explaining_os_errors(path, "read"):
        return open(local_path(path), "rb")
