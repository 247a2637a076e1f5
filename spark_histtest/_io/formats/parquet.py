"""What a Parquet file's footer says of its columns' types. Its statistics are never used."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from spark_histtest._columns.names import Path
from spark_histtest._errors import DataError
from spark_histtest._io.formats.fields import Fields, fields_of
from spark_histtest._io.places.storage import Storage

log = logging.getLogger(__name__)

_BUFFER = 1 << 22  # bytes of a column that are read at once, so that memory does not follow the row groups
_THREADS = 16  # footers in flight: on an object store, each is mostly waiting


@dataclass(frozen=True)
class Footer:
    fields: Fields
    unsized_decimals: frozenset[Path]  # stored as byte arrays of any length


def open_parquet(raw: IO[bytes] | str) -> pq.ParquetFile:
    """INT96, the timestamp of Hive and of older Spark, holds years that nanoseconds cannot."""
    name = getattr(raw, "name", None)  # Arrow reads a local file faster by itself
    return pq.ParquetFile(
        pa.OSFile(name) if isinstance(name, str) else pa.OSFile(raw) if isinstance(raw, str) else raw,
        coerce_int96_timestamp_unit="us",
        pre_buffer=False,
        buffer_size=_BUFFER,
    )


def footer_of(file: pq.ParquetFile) -> Footer:
    fields = fields_of(file.schema_arrow)
    physical = {column.path: column.physical_type for column in file.schema}
    stored_as = {path: physical.get(".".join(path)) for path in fields}
    return Footer(
        {path: pa.timestamp("us", "UTC") if stored_as[path] == "INT96" else kind for path, kind in fields.items()},
        frozenset(path for path in fields if pa.types.is_decimal(fields[path]) and stored_as[path] == "BYTE_ARRAY"),
    )


def corrupt(path: str, kind: str = "Parquet") -> DataError:
    return DataError(
        f"the file {path} is corrupt, truncated or not {kind}; restore or remove it, or name its format with --format"
    )


def read_footers(storage: Storage, paths: Sequence[str], skip_corrupt: bool) -> dict[str, Footer]:
    """Every file has a schema of its own, so every footer is read. Equal footers are one object."""
    seen: dict[tuple[object, ...], Footer] = {}

    def read(path: str) -> Footer | None:
        entry = storage.entry(path)
        if entry is None:
            raise DataError(f"the file {path} vanished during the run; run again when nothing is writing")
        try:
            with storage.open(entry) as raw:
                footer = footer_of(open_parquet(raw))
        except (pa.ArrowException, OSError):
            if not skip_corrupt:
                raise corrupt(path) from None
            log.warning("ignoreCorruptFiles leaves out %s", path)
            return None
        return seen.setdefault((*footer.fields.items(), footer.unsized_decimals), footer)

    with ThreadPoolExecutor(_THREADS) as threads:
        found = {path: footer for path, footer in zip(paths, threads.map(read, paths), strict=True) if footer}
    if not found:
        raise corrupt(paths[0])
    return found


def is_sound(path: str) -> bool:
    """Whether Arrow reads every page of a local file as Parquet."""
    try:
        for _ in open_parquet(path).iter_batches():
            pass
    except (pa.ArrowException, OSError):
        return False
    return True
