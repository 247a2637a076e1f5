"""Building one DataFrame from a table's files, each read with its own schema and given its true partition values.

Left alone, Spark applies one file's schema to all, reads the folder `city=Z%C3%BCrich` as Latin-1, and drops files that
lie beside partition folders. So the files are sorted into sets that one Spark reader gets right, and those are united.
"""

from __future__ import annotations

import copy
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple
from urllib.parse import unquote

from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from spark_histtest._columns.names import folded, quoted, reserved
from spark_histtest._engines.spark.aliases import padding_metadata
from spark_histtest._engines.spark.columns import epoch_micros, top_level_column
from spark_histtest._engines.spark.failures import refusal
from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.sources.storage import java_strings
from spark_histtest._errors import DataError
from spark_histtest._io.places.partitions import (
    NULL_FOLDER,
    DataFile,
    Listing,
    Prune,
    data_files,
    key_does_not_fit,
    listing_of,
)
from spark_histtest._io.places.paths import Files, is_hidden
from spark_histtest._io.request import Request

FILE_URI, ROW_INDEX = reserved("file_uri"), reserved("row_index")  # the columns that say where a row lies
_MOST_FILE_SETS = 500  # each is a branch of the query plan
_FEW_PATHS = 32  # up to this many, Spark looks paths up on the driver, without a job
_FILE_FILTERS = ("pathglobfilter", "modifiedbefore", "modifiedafter")  # options that only Spark applies


class _Discovery(Enum):
    """Whether Spark's partition discovery gets a file's true partition values from the names of its folders."""

    RIGHT = 1
    LATIN_1 = 2  # right, once the characters that it gives are taken as the bytes of UTF-8
    WRONG = 3  # the values must be supplied as literals


class _FileSet(NamedTuple):
    """What files must have in common to be read by one Spark reader."""

    schema_json: str
    discovery: _Discovery
    partitioning: tuple[Any, ...]  # the base path and the keys; or, if discovery is wrong, the keys and their values


class SparkFiles:
    """The files of one table, with the session that reads them and the user's request.

    `listed_by_log` says that a Delta log lists the files, so their folders may hold others that must not be read.
    """

    def __init__(self, spark: SparkSession, files: Files, request: Request, listed_by_log: bool = False) -> None:
        self.spark = spark
        self.files = files
        self.request = request
        self._listed_by_log = listed_by_log
        self.adds_places = False

    def with_places(self) -> SparkFiles:
        """The same, but what it assembles also has the columns `FILE_URI` and `ROW_INDEX`."""
        other = copy.copy(self)
        other.adds_places = True
        return other

    def reader(self, file_format: str, **options: str) -> DataFrameReader:
        return self.spark.read.format(file_format).options(**options)

    def listing(self, prune: Prune) -> Listing:
        """The data files with their partition values, less those that an option such as `pathGlobFilter` excludes."""
        options = {key.lower(): value for key, value in self.request.options.items()}
        file_filters = {key: options[key] for key in _FILE_FILTERS if key in options}
        data = data_files(self.files, self.request, prune)
        if file_filters and data:
            reader = self.reader("binaryFile", recursiveFileLookup="true", **file_filters)
            paths = self.files.in_fewest_paths([file.path for file in data if not file.is_folder])
            matching_paths = _input_files(reader.load(escape_globs(paths)))
            data = [file for file in data if file.is_folder or file.path in matching_paths]
        return listing_of(self.files, data, self.request)

    def load(self, reader: DataFrameReader, paths: Sequence[str]) -> DataFrame:
        """A DataFrame of exactly these files.

        Spark looks up each path that it is given by itself, which is slow if they are many. So a folder is then named
        in place of its files, where all of them are to be read.
        """
        fewest_paths = paths if self._listed_by_log or len(paths) <= _FEW_PATHS else self.files.in_fewest_paths(paths)
        frame = reader.load(escape_globs(fewest_paths))
        if set(fewest_paths) == set(paths) or _input_files(frame) == set(paths):
            return frame
        return reader.load(escape_globs(paths))  # a file has come or gone since they were listed

    def assemble(
        self,
        new_reader: Callable[[], DataFrameReader],
        listing: Listing,
        schema_of: Callable[[DataFile], T.StructType],
        to_common_types: Callable[[DataFrame], DataFrame] = lambda frame: frame,
    ) -> DataFrame:
        """The rows of all the listed files, with their partition columns last.

        Each file is read with `schema_of(file)`. `to_common_types` then casts those rows to the types of the table.
        """
        file_sets = self._file_sets(listing, schema_of)
        key_metadata = {key: padding_metadata(listing.padded_names(key)) for key in listing.keys}
        frames = []
        for file_set, files in file_sets.items():
            frame = self._load_set(new_reader(), files, schema_of(files[0]), file_set.discovery)
            frame = to_common_types(with_places(frame) if self.adds_places else frame)
            frames.append(_with_partition_columns(frame, listing, files[0], file_set.discovery, key_metadata))
        return reduce(lambda first, second: first.unionByName(second), frames)

    def inferred_schema(self, new_reader: Callable[..., DataFrameReader], listing: Listing) -> T.StructType:
        """The one schema that Spark infers from all the files."""
        return self.load(new_reader(recursiveFileLookup="true"), [file.path for file in listing.files]).schema

    def _file_sets(
        self, listing: Listing, schema_of: Callable[[DataFile], T.StructType]
    ) -> dict[_FileSet, list[DataFile]]:
        """The listed files, sorted into the sets that can be read together."""
        file_sets = defaultdict(list)
        for file in listing.files:
            if is_hidden(file.entry.name):
                raise DataError(f"Spark skips {file.path}, because its name begins with _ or a dot; rename it")
            discovery = _discovery_of(file)
            partitioning: tuple[Any, ...]
            if not file.partition:
                partitioning = ()
            elif discovery is _Discovery.WRONG:
                partitioning = tuple(file.partition.items())
            else:
                partitioning = (file.base, *file.partition)
            file_sets[_FileSet(schema_of(file).json(), discovery, partitioning)].append(file)
        if len(file_sets) > _MOST_FILE_SETS:
            raise DataError(
                f"the files of {self.files.path} fall into {len(file_sets):,} sets whose types or folders differ; read"
                " fewer with a glob, or read a Delta table with Spark's connector"
            )
        return file_sets

    def _load_set(
        self, reader: DataFrameReader, files: Sequence[DataFile], schema: T.StructType, discovery: _Discovery
    ) -> DataFrame:
        """The rows of one set of files. Where Spark can discover their partition values, it adds those as text."""
        keys = files[0].partition
        fields = [field for field in schema if folded(field.name) not in map(folded, keys)]
        discovers_partitions = bool(keys) and discovery is not _Discovery.WRONG
        if discovers_partitions:
            fields += [T.StructField(key, T.StringType()) for key in keys]
            reader = reader.option("basePath", files[0].base)
        reader = reader.option("recursiveFileLookup", not discovers_partitions)  # which turns discovery off
        return self.load(reader.schema(T.StructType(fields)), [file.path for file in files])


def with_places(frame: DataFrame) -> DataFrame:
    """The rows of a read of Parquet files, each with its file and its place there, from Spark's hidden columns."""
    return frame.withColumns({FILE_URI: F.col("_metadata.file_path"), ROW_INDEX: F.col("_metadata.row_index")})


def escape_globs(paths: Iterable[str]) -> list[str]:
    """The paths with their special characters escaped, since Spark takes every path for a glob."""
    return [re.sub(r"[\\{}\[\]*?]", r"\\\g<0>", path) for path in paths]


def cast_partition_value(text: Column, listing: Listing, key: str) -> Column:
    """A partition value in its column's type. A time in a folder's name is UTC, whatever the session's zone."""
    data_type = _partition_type(listing, key)
    if isinstance(data_type, T.TimestampType):
        without_zone = F.regexp_replace(text, "Z$", "").cast("timestamp_ntz")
        return F.timestamp_micros(epoch_micros(without_zone, T.TimestampNTZType()))
    return text.cast(data_type)


def _partition_type(listing: Listing, key: str) -> T.DataType:
    return from_arrow_type(listing.keys[key], prefer_timestamp_ntz=True)


def _input_files(frame: DataFrame) -> set[str]:
    """The paths of the files that a DataFrame reads, spelt as in a `Listing`."""
    return {path for path in map(unquote, input_uris(frame)) if not is_hidden(path.rpartition("/")[2])}


def input_uris(frame: DataFrame) -> list[str]:
    """The files that a DataFrame reads, spelt as in `FILE_URI`."""

    def in_one_call() -> list[str]:
        return java_strings(frame.sparkSession._jvm, frame._jdf.inputFiles())

    if is_connect(frame):
        uris = frame.inputFiles()
    else:
        uris = attempt("read a listing at once", in_one_call, "each file is asked for", frame.inputFiles)
    return [uri.replace(":///", ":/", 1) for uri in uris]


def _discovery_of(file: DataFile) -> _Discovery:
    """Whether Spark would get this file's partition values right, by imitating how it reads the folders' names."""
    folders = [folder.partition("=") for folder in file.folders]
    keys = [key for key, _, _ in folders]
    escaped_values = [value for _, _, value in folders]
    if keys != list(file.partition) or not all(escaped_values):
        return _Discovery.WRONG
    sparks_values = [None if value == NULL_FOLDER else unquote(value, "latin-1") for value in escaped_values]
    true_values = list(file.partition.values())
    if sparks_values == true_values:
        return _Discovery.RIGHT
    misread_as_latin_1 = [value and value.encode().decode("latin-1") for value in true_values]
    return _Discovery.LATIN_1 if sparks_values == misread_as_latin_1 else _Discovery.WRONG


def _own_key(listing: Listing, file: DataFile, key: str, own_types: Mapping[str, T.DataType]) -> Column:
    """A file's own column in the type of the partition column `key`. A value that the cast changes is refused."""
    (name, own_type), *_ = own_types.items()
    own = top_level_column(name)
    as_key = f"try_cast({quoted((name,))} AS {_partition_type(listing, key).simpleString()})"
    is_unchanged = F.expr(f"try_cast({as_key} AS {own_type.simpleString()})").eqNullSafe(own)
    is_spelt_as_a_folder = own.cast("string").isin(*listing.padded_names(key))
    message = key_does_not_fit(file, key, listing.keys[key])
    return F.when(is_unchanged | is_spelt_as_a_folder, F.expr(as_key)).otherwise(refusal(message))


def _with_partition_columns(
    frame: DataFrame,
    listing: Listing,
    file: DataFile,
    discovery: _Discovery,
    key_metadata: Mapping[str, dict[str, Any]],
) -> DataFrame:
    """The rows of one set of files, of which `file` is one, with every partition column of the table in its type.

    Each is an expression of Spark's own partition columns alone, so that partition pruning still works.
    """
    columns = {folded(name): top_level_column(name) for name in frame.columns}

    def folder_text(key: str) -> Column:
        if discovery is _Discovery.WRONG:
            return F.lit(file.partition[key])
        discovered = columns[folded(key)]
        if discovery is _Discovery.LATIN_1:
            return F.decode(F.encode(discovered, "ISO-8859-1"), "UTF-8")
        return discovered

    def partition_value(key: str) -> Column:
        if key in file.partition:
            return cast_partition_value(folder_text(key), listing, key)
        # The file lies outside this key's folders, and may hold the column itself.
        own_types = {field.name: field.dataType for field in frame.schema if folded(field.name) == folded(key)}
        return _own_key(listing, file, key, own_types) if own_types else F.lit(None).cast(_partition_type(listing, key))

    data_columns = [top_level_column(name) for name in frame.columns if folded(name) not in map(folded, listing.keys)]
    partition_columns = [partition_value(key).alias(key, metadata=key_metadata[key]) for key in listing.keys]
    return frame.select(*data_columns, *partition_columns)
