"""The partition values of a table's files, from folder names such as `city=Z%C3%BCrich`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import to_numeric, type_of
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import folded
from spark_histtest._columns.spans import Times, span_numbers
from spark_histtest._columns.units import Units
from spark_histtest._errors import DataError
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import Entry
from spark_histtest._io.request import Request

NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"
_TYPES = {
    r"[+-]?\d{1,18}": pa.int64(),
    r"[+-]?\d{1,38}": pa.decimal128(38),
    r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]?\d+)?": pa.float64(),
    r"\d{4}-\d\d-\d\d": pa.date32(),
    r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,6})?)?": pa.timestamp("us", "UTC"),
}


@dataclass(frozen=True)
class DataFile:
    path: str
    base: str  # the folder below which the partition folders begin
    partition: Mapping[str, str | None]
    size: int = 0  # in bytes

    @property
    def entry(self) -> Entry:
        return Entry(self.path, False, self.size, 0)

    @property
    def folders(self) -> list[str]:
        return self.path[len(self.base) :].split("/")[1:-1]


@dataclass(frozen=True)
class Listing:
    files: Sequence[DataFile]
    keys: Mapping[str, pa.DataType]  # the partition columns

    def first(self) -> Entry:
        """That has any bytes, if one has."""
        return next((each for each in self.files if each.size), self.files[0]).entry

    def during(self, times: Times | None) -> Listing:
        """Without the partitions of other times, if that column is one of its keys."""
        key = next((key for key in self.keys if times and folded(key) == folded(times.column)), None)
        if times is None or key is None or not self.files or not pa.types.is_temporal(self.keys[key]):
            return self
        names, kind = self.names(key).drop_null().to_pylist(), type_of(self.keys[key], key)
        numbers = span_numbers(to_numeric(typed(names, self.keys[key]), kind), kind, times.spans)
        if kind.units.has_clock:  # in CSV a folder's time has no zone, and in other formats it is UTC
            on_the_clock = ColumnType(Units("timestamp_ntz", kind.units.scale))
            keys = to_numeric(typed(names, self.keys[key]), kind)
            numbers = np.maximum(numbers, span_numbers(keys, on_the_clock, times.spans))
        others = {name for name, number in zip(names, numbers, strict=True) if number < 0}
        return self.with_only([file for file in self.files if file.partition.get(key) not in others])

    def with_only(self, files: Sequence[DataFile]) -> Listing:
        """A table without rows still has its columns, so without any of its files it keeps the latest."""
        return Listing(files or [max(reversed(self.files), key=lambda file: file.size > 0)], self.keys)

    def names(self, key: str) -> pa.Array:
        """Its values, as the folders spell them."""
        return pa.array(list(dict.fromkeys(file.partition.get(key) for file in self.files)), pa.string())

    def padded_names(self, key: str) -> tuple[str, ...]:
        """The folders' own spellings of a column of whole numbers, where they have leading zeros, as `month=01` has."""
        if not (pa.types.is_integer(self.keys[key]) or pa.types.is_decimal(self.keys[key])):
            return ()
        return tuple(sorted(name for name in self.names(key).drop_null().to_pylist() if re.fullmatch(r"0\d+", name)))


def decoded(escaped: str) -> str:
    """Writers escape the bytes of UTF-8. Escapes that are not UTF-8 are taken as Latin-1, as Spark takes all."""
    try:
        return unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        return unquote(escaped, "latin-1")


def folder_values(folders: Iterable[str]) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {decoded(key): None if value == NULL_FOLDER else decoded(value) for key, value in pairs}


def listing_of(files: Files, data: Sequence[Entry], request: Request) -> Listing:
    """A file beside the partition folders belongs to the table too, and has no value for their keys."""
    if not any(file.size for file in data):
        raise DataError(f"{files.path} is empty: it holds no data; check the source and its options")
    if request.is_on("recursiveFileLookup"):  # as in Spark, folders then mean nothing
        return Listing([DataFile(file.path, file.path, {}, file.size) for file in sorted(data)], {})
    base = request.option("basePath")
    bases = [entry.path] if base and (entry := files.storage.entry(base)) else []
    if base and not bases:
        raise DataError(f"the option basePath names {base}, which does not exist; check its spelling")
    spellings: dict[str, str] = {}  # of the keys: as in Spark, their case does not matter
    roots, found = {path.rstrip("/") for path in bases or files.paths}, []
    for path, _, size, _ in sorted(data):
        root = path
        while root and root not in roots:
            root = root.rpartition("/")[0]
        if not root:
            raise DataError(f"the file {path} is not below {base or files.path}; check the option basePath")
        folders = DataFile(path, root, {}).folders
        if folders and "=" not in folders[0] and not bases:
            raise DataError(
                f"{files.path} holds the folder {folders[0]!r}, which is no partition, so it may be another table; "
                "name the files with a glob, or add --option recursiveFileLookup=true"
            )
        values = {spellings.setdefault(key.lower(), key): value for key, value in folder_values(folders).items()}
        found.append(DataFile(path, root, values, size))
    keys = dict.fromkeys(key for file in found for key in file.partition)
    types = {key: _type_of({file.partition.get(key) for file in found}) for key in keys}
    return Listing(found, types).during(request.times)


def _type_of(values: set[str | None]) -> pa.DataType:
    """Numbers, dates or times where every value spells one, and no two spell the same, as 007 and 7 do."""
    present = [value for value in values if value is not None]
    for pattern, kind in _TYPES.items():
        if present and all(re.fullmatch(pattern, value, re.ASCII) for value in present):
            try:
                distinct = len(set(typed(present, kind).to_pylist()))
            except pa.ArrowInvalid:  # such as 2024-13-45
                continue
            return kind if distinct == len(present) else pa.string()
    return pa.string()


def typed(values: Sequence[str | None], kind: pa.DataType) -> pa.Array:
    """Partition values in their column's type. A time without a zone is UTC."""
    if pa.types.is_timestamp(kind):
        naive = pa.array([value and value.removesuffix("Z") for value in values], pa.string())
        return naive.cast(pa.timestamp(kind.unit)).cast(kind)
    plain = values if kind == pa.string() else [value and value.removeprefix("+") for value in values]
    return pa.array(plain, pa.string()).cast(kind)
