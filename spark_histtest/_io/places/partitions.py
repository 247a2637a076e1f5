"""Partition discovery: the columns and values that folder names such as `city=Z%C3%BCrich` stand for.

The partition columns are called the keys of a `Listing`. Folders whose names rule them out are not listed at all.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import to_numeric, type_of
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import folded
from spark_histtest._columns.spans import Times, has_zone, may_spell_time_in, span_numbers, spelled_times
from spark_histtest._columns.units import Units
from spark_histtest._errors import CorruptFile, DataError
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import Entry
from spark_histtest._io.request import Request
from spark_histtest._stats.arrays import Indices

NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"  # how a folder's name spells a null
# A partition column gets the first of these types whose pattern all its values match.
_TYPE_BY_PATTERN = {
    r"[+-]?\d{1,18}": pa.int64(),
    r"[+-]?\d{1,38}": pa.decimal128(38),
    r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]?\d+)?": pa.float64(),
    r"\d{4}-\d\d-\d\d": pa.date32(),
    r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d{1,6})?)?": pa.timestamp("us", "UTC"),
}


@dataclass(frozen=True)
class DataFile:
    """One file of a table, with its partition values."""

    path: str
    base: str  # the folder below which the partition folders begin
    partition: Mapping[str, str | None]  # by partition column, the value as text
    size: int = 0  # in bytes
    deleted: Indices | None = field(default=None, compare=False)  # the rows that a deletion vector removes, in order
    rows: int | None = None  # without those, if a footer or a log has given their number

    @property
    def entry(self) -> Entry:
        return Entry(self.path, is_folder=False, size=self.size, modified=0)

    @property
    def folders(self) -> list[str]:
        """The names of the folders between the base and the file."""
        return self.path[len(self.base) :].split("/")[1:-1]


@dataclass(frozen=True)
class Listing:
    """The data files of a table, and its partition columns."""

    files: Sequence[DataFile]
    keys: Mapping[str, pa.DataType]  # the partition columns, with their types

    def first(self) -> Entry:
        """The first file that is not empty, or the very first if all are."""
        return next((file for file in self.files if file.size), self.files[0]).entry

    def during(self, times: Times | None) -> Listing:
        """The listing without the partitions that lie outside the given spans of time.

        Nothing is pruned unless partition columns have or spell the time.
        """
        places = None if times is None else self.spans_of_files(times)
        if places is None:
            return self
        return self.with_only([file for file, spans in zip(self.files, places, strict=True) if spans is None or spans])

    def spans_of_files(self, times: Times) -> list[set[int] | None] | None:
        """For each file, the numbers of the spans in which its rows may lie, or None if its folders name no time.

        The whole result is None unless partition columns have or spell the time.
        """
        keys_by_name = {folded(key): key for key in self.keys}
        keys = [keys_by_name[folded(name)] for name in times.columns if folded(name) in keys_by_name]
        if not self.files or len(keys) < len(times.columns):
            return None
        columns = [typed([file.partition.get(key) for file in self.files], self.keys[key]) for key in keys]
        moments = spelled_times(columns) if len(keys) > 1 or pa.types.is_integer(columns[0].type) else columns[0]
        if not pa.types.is_temporal(moments.type):
            return None
        column_type = type_of(moments.type, keys[0])
        # In a CSV table a folder's time has no zone, and in other formats it is UTC. Either reading counts.
        readings = [column_type]
        if has_zone(column_type):
            readings.append(ColumnType(Units("timestamp_ntz", column_type.units.scale)))
        numeric = to_numeric(moments, column_type)
        by_reading = np.array([span_numbers(numeric, reading, times.spans) for reading in readings])
        places = zip(by_reading.T.tolist(), moments.is_valid().to_pylist(), strict=True)
        return [set(spans) - {-1} if has_time else None for spans, has_time in places]

    def with_only(self, files: Sequence[DataFile]) -> Listing:
        """The listing with just these files.

        A table without rows still has its columns, so if none is given, the last file that has any bytes is kept.
        """
        if not files:
            files = [next((file for file in reversed(self.files) if file.size > 0), self.files[-1])]
        return Listing(files, self.keys)

    def among(self, paths: Collection[str]) -> Listing:
        return Listing([file for file in self.files if file.path in paths], self.keys)

    def names(self, key: str) -> pa.Array:
        """The distinct values of a partition column, as the folders spell them."""
        distinct = dict.fromkeys(file.partition.get(key) for file in self.files)
        return pa.array(list(distinct), pa.string())

    def padded_names(self, key: str) -> tuple[str, ...]:
        """The values of a partition column of whole numbers that the folders spell with leading zeros: `month=01`."""
        if not (pa.types.is_integer(self.keys[key]) or pa.types.is_decimal(self.keys[key])):
            return ()
        names = self.names(key).drop_null().to_pylist()
        return tuple(sorted(name for name in names if re.fullmatch(r"0\d+", name)))


Prune = Callable[[Listing], Listing]  # leaves out the partitions that a filter rules out


def data_files(files: Files, request: Request, prune: Prune = lambda listing: listing) -> list[Entry]:
    """The table's data files, and in place of their files the folders that the request's times or `prune` rule out.

    Even a part without rows must have the table's columns. So if the other folders hold no data, all are listed.
    """
    if request.is_on("recursiveFileLookup"):
        return files.data()
    bases = _base_folders(files, request)
    # Whether a key is a number depends on all its folders' names, so `prune` must not hide those of one in use.
    on_one_branch = files.data(lambda folders: folders[-1:]) if request.where else []
    keys = _typed_listing(_with_partition_values(on_one_branch, bases)).keys
    keys_in_use = [key for key in keys if not request.columns or request.uses(key)]
    data = files.data(partial(_needed_folders, bases, request.times, prune, keys_in_use))
    return data if any(file.size for file in data if not file.is_folder) else files.data()


def _needed_folders(
    bases: Collection[str], times: Times | None, prune: Prune, keys_first: Collection[str], folders: list[Entry]
) -> list[Entry]:
    """The folders of one level that their names do not rule out. `prune` waits for a level with the `keys_first`."""
    partitions = [file for file in _with_partition_values(folders, bases) if file.partition]
    if not partitions:
        return folders
    listing = _typed_listing(partitions)
    if times is not None:
        listing = listing.with_only([file for file in partitions if may_spell_time_in(times, file.partition)])
    # A key that is text only for a few odd folders becomes numbers or dates if those turn out to be empty.
    settled_keys = {key: kind for key, kind in listing.keys.items() if not _is_partly_typed(listing, key)}
    needed = Listing(listing.files, settled_keys).during(times)
    needed = prune(needed) if listing.keys.keys() >= set(keys_first) else needed
    ruled_out = {file.path for file in partitions} - {file.path for file in needed.files}
    return [folder for folder in folders if f"{folder.path}/" not in ruled_out]


def _is_partly_typed(listing: Listing, key: str) -> bool:
    names = listing.names(key).drop_null().to_pylist() if listing.keys[key] == pa.string() else ()
    return any(re.fullmatch(pattern, name) for name in names for pattern in _TYPE_BY_PATTERN)


def listing_of(files: Files, data: Sequence[Entry], request: Request) -> Listing:
    """The `Listing` of the data files `data`, without the partitions of times that the request does not need.

    A file that lies beside the partition folders belongs to the table too, and has no values for their columns.
    """
    if not any(file.size for file in data if not file.is_folder):
        raise DataError(f"{files.path} is empty: it holds no data; check the source and its options")
    if request.is_on("recursiveFileLookup"):  # as in Spark, folder names then mean nothing
        return Listing([DataFile(file.path, file.path, {}, file.size) for file in sorted(data)], {})
    base_path = request.option("basePath")
    listed = _with_partition_values(data, _base_folders(files, request))
    for file in listed:
        if not file.base:
            raise DataError(f"the file {file.path} is not below {base_path or files.path}; check the option basePath")
        if file.folders and "=" not in file.folders[0] and not base_path:
            raise DataError(
                f"{files.path} holds the folder {file.folders[0]!r}, which is no partition, so it may be another table;"
                " name the files with a glob, or add --option recursiveFileLookup=true"
            )
    return _typed_listing(listed).among({file.path for file in data}).during(request.times)


def _typed_listing(listed: Sequence[DataFile]) -> Listing:
    keys = dict.fromkeys(key for file in listed for key in file.partition)
    return Listing(listed, {key: _infer_type({file.partition.get(key) for file in listed}) for key in keys})


def _with_partition_values(data: Sequence[Entry], bases: Collection[str]) -> list[DataFile]:
    """Each file, in order, with the values that its folders spell. A folder stands for a file in it, without a name."""
    first_spelling: dict[str, str] = {}  # by a column's name in lower case: as in Spark, case does not matter
    listed = []
    for file in sorted(data):
        file = file._replace(path=f"{file.path}/", size=1) if file.is_folder else file
        base = _nearest_base(file.path, bases)
        folders = DataFile(file.path, base, {}).folders if base else []
        values = {first_spelling.setdefault(key.lower(), key): value for key, value in folder_values(folders).items()}
        listed.append(DataFile(file.path, base, values, file.size))
    return listed


def _base_folders(files: Files, request: Request) -> set[str]:
    """The paths below which partition folders begin: Spark's option basePath, or else those that the user named."""
    base_path = request.option("basePath")
    if not base_path:
        return {path.rstrip("/") for path in files.paths}
    entry = files.storage.entry(base_path)
    if entry is None:
        raise DataError(f"the option basePath names {base_path}, which does not exist; check its spelling")
    return {entry.path.rstrip("/")}


def _nearest_base(path: str, bases: Collection[str]) -> str:
    """The deepest of the bases that is the path or holds it, or the empty string if none does."""
    while path and path not in bases:
        path = path.rpartition("/")[0]
    return path


def readable(inspections: Mapping[str, Callable[[], Any]], request: Request) -> dict[str, Any]:
    """The result of each file's inspection, by path. The option ignoreCorruptFiles leaves out those that fail."""
    found, first_error = {}, None
    for path, inspect in inspections.items():
        try:
            found[path] = inspect()
        except CorruptFile as error:
            first_error = first_error or error
            if not request.is_on("ignoreCorruptFiles"):
                raise
            logging.getLogger(__name__).warning("ignoreCorruptFiles leaves out %s", path)
    if first_error and not found:
        raise first_error
    return found


def key_does_not_fit(file: DataFile, key: str, data_type: pa.DataType) -> str:
    """The message for a file that holds a partition column itself, with values that a cast would change."""
    return (
        f"the folders spell {key!r} as {data_type}, but a file beside them, such as {file.path}, holds values that are"
        " not of that type; rewrite it, or move its rows into the folders"
    )


def folder_values(folders: Iterable[str]) -> dict[str, str | None]:
    """The value of each partition column that these folder names spell as key=value."""
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {_unescape(key): None if value == NULL_FOLDER else _unescape(value) for key, value in pairs}


def _unescape(text: str) -> str:
    """The text with its %XX escapes decoded as UTF-8, or failing that as Latin-1, which is how Spark decodes all."""
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return unquote(text, "latin-1")


def _infer_type(values: set[str | None]) -> pa.DataType:
    """The type of a partition column: a number, a date or a timestamp if every value spells one, and else text.

    It is also text if two spellings would become the same value, as 007 and 7 would.
    """
    present = [value for value in values if value is not None]
    for pattern, data_type in _TYPE_BY_PATTERN.items():
        if present and all(re.fullmatch(pattern, value, re.ASCII) for value in present):
            try:
                distinct = set(typed(present, data_type).to_pylist())
            except pa.ArrowInvalid:  # such as 2024-13-45
                continue
            return data_type if len(distinct) == len(present) else pa.string()
    return pa.string()


def typed(values: Sequence[str | None], data_type: pa.DataType) -> pa.Array:
    """Partition values, given as text, as an array of their column's type. A time without a zone is taken as UTC."""
    if pa.types.is_timestamp(data_type):
        without_zone = pa.array([value and value.removesuffix("Z") for value in values], pa.string())
        return without_zone.cast(pa.timestamp(data_type.unit)).cast(data_type)
    if data_type != pa.string():
        values = [value and value.removeprefix("+") for value in values]
    return pa.array(values, pa.string()).cast(data_type)
