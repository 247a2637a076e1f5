"""The rows that one data file gives its table: with its partition values, and without the rows that were deleted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.names import Path, folded
from spark_histtest._errors import DataError
from spark_histtest._io.formats.fields import Fields, stored_path
from spark_histtest._io.formats.readers import Reader
from spark_histtest._io.places.partitions import DataFile, Listing, key_does_not_fit, typed


class FileRows:
    """Reads the files of a listing, which have these `fields`. `types` has the table's columns, with the keys last."""

    def __init__(self, reader: Reader, fields: Fields, listing: Listing) -> None:
        self._reader = reader
        self._fields = fields
        self.padded: dict[Path, tuple[str, ...]] = {(key,): listing.padded_names(key) for key in listing.keys}
        keys = set(map(folded, listing.keys))
        self.types = {path: data_type for path, data_type in fields.items() if folded(path[0]) not in keys}
        for key, data_type in listing.keys.items():  # in CSV a partition value is text, like any cell
            self.types[(key,)] = pa.string() if reader.medium is Medium.CELLS else data_type

    def batches(self, raw: IO[bytes], file: DataFile, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        """A file that lies beside the partition folders may hold a partition column itself."""
        stored_as = {path: stored_path(self._fields, path) for path in paths if path[0] not in file.partition}
        to_read = [stored for stored in stored_as.values() if stored] or list(self._fields)[:1]  # to count the rows
        fields = {stored: self._fields[stored] for stored in to_read}
        first_row = 0
        for batch in self._reader.batches(raw, file.path, fields):
            rows = len(batch[0])
            arrays: dict[Path | None, pa.Array] = dict(zip(fields, batch, strict=True))
            columns = [self._column(path, arrays.get(stored_as.get(path)), file, rows) for path in paths]
            if file.deleted is not None:
                is_kept = np.isin(np.arange(first_row, first_row + rows), file.deleted, invert=True)
                columns = [column.filter(pa.array(is_kept)) for column in columns]
            first_row += rows
            yield columns

    def _column(self, path: Path, from_file: pa.Array | None, file: DataFile, rows: int) -> pa.Array:
        if path not in self.padded:  # it is no key
            return from_file
        if from_file is None or from_file.null_count == rows:
            return pa.repeat(typed([file.partition.get(path[0])], self.types[path])[0], rows)
        try:
            values = from_file.cast(self.types[path])
            changed = from_file.filter(pc.not_equal(values.cast(from_file.type), from_file))
            is_time_as_number = pa.types.is_temporal(from_file.type) and pa.types.is_integer(values.type)
            if not is_time_as_number and set(changed.unique().to_pylist()) <= set(
                self.padded[path]
            ):  # as a folder spells it
                return values
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            pass
        raise DataError(key_does_not_fit(file, path[0], self.types[path]))
