"""Choosing how to read the command line's source on Spark.

`read` takes a `Request`, which names a catalog table, a JDBC URL, a data source or a path. It returns the rows that
meet --where, as a DataFrame. For a path it detects the format and prunes the partitions, and then calls that format's
reader.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from spark_histtest._columns.converter import without_words
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.internals import attempt
from spark_histtest._engines.spark.metadata import fields_in
from spark_histtest._engines.spark.sources.catalog import read_table, translate_iceberg_options
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.filters import filtered, is_typed_for_filter
from spark_histtest._engines.spark.sources.parquet import read_parquet
from spark_histtest._engines.spark.sources.pruning import prune_partitions
from spark_histtest._engines.spark.sources.python_readers import read_by_python
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._engines.spark.sources.texts import read_csv, read_json
from spark_histtest._errors import ArgumentError, DataError, NeedsSpark
from spark_histtest._io.formats.detection import FILE_FORMATS, format_of, lake_of, named_format
from spark_histtest._io.formats.orc import OrcFile
from spark_histtest._io.formats.parquet import corrupt
from spark_histtest._io.formats.readers import reader_for
from spark_histtest._io.formats.spark_written import UTC_NAMES
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.partitions import DataFile, Listing
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import THREADS
from spark_histtest._io.request import Request


def read(spark: SparkSession, request: Request) -> DataFrame:
    """The rows of the request's source that meet its --where condition."""
    format_name = named_format(request)  # empty, unless the user has named one
    with explaining_failures():
        if request.table is not None:
            frame = read_table(spark, request.table, request.options)
        elif (request.source or "").startswith("jdbc:"):
            frame = _read_jdbc(spark, request)
        elif request.source is None or format_name not in ("", "delta", *FILE_FORMATS):  # any other data source
            options = _options_for(format_name, request)
            frame = spark.read.format(request.format or "").options(**options).load(request.source)
        else:
            files = Files(storage_of(spark, request.source), request.source)
            return _read_path(SparkFiles(spark, files, request), format_name)
        return filtered(frame, request, untyped=False)


def _options_for(format_name: str, request: Request) -> Mapping[str, str]:
    return translate_iceberg_options(request.options) if format_name == "iceberg" else request.options


def _read_jdbc(spark: SparkSession, request: Request) -> DataFrame:
    if not (request.option("dbtable") or request.option("query")):
        raise ArgumentError("a JDBC source needs a table; add --option dbtable=NAME or --option query=SQL")
    return spark.read.format("jdbc").options(**request.options).option("url", request.source).load()


def _read_path(source: SparkFiles, format_name: str) -> DataFrame:
    """The rows that meet --where, of a lake table or of plain files. Without a name, the format is detected."""
    request = source.request
    lake_format = lake_of(source.files, format_name)
    if lake_format:
        return filtered(_read_lake(source, lake_format), request, untyped=False)

    listing = source.listing()
    format_name = format_name or format_of(source.files.storage, listing.first())
    untyped = format_name in ("csv", "excel")
    # In CSV a partition column of text may spell numbers or dates, as any cell may. The filter then sees those, so
    # such a column cannot prune as text. All the folders decide this, and not only those that pruning leaves.
    text_keys = {key for key, arrow_type in listing.keys.items() if arrow_type == pa.string()}
    typed_keys = {key for key in text_keys if untyped and _key_spells_values(listing, key, request.parse)}
    listing = prune_partitions(source.spark, listing, request.where, ignored_keys=typed_keys)
    frame = _read_files(source, listing, format_name)
    return filtered(frame, request, untyped, text_keys=text_keys - typed_keys)


def _key_spells_values(listing: Listing, key: str, parse: str | None) -> bool:
    """Whether the folders' names of a partition column spell numbers, dates or truth values."""
    names = without_words(listing.names(key), ())
    return is_typed_for_filter(SpellingCounts.of(names, parse))


def _read_files(source: SparkFiles, listing: Listing, format_name: str) -> DataFrame:
    if format_name in ("arrow", "excel"):
        return read_by_python(source, listing, reader_for(format_name, source.request))
    if format_name == "parquet":
        return read_parquet(source, listing)
    if format_name == "csv":
        return read_csv(source, listing)
    if format_name == "json":
        return read_json(source, listing)
    return _read_orc_or_avro(source, listing, format_name)


def _read_orc_or_avro(source: SparkFiles, listing: Listing, format_name: str) -> DataFrame:
    """The files by Spark's own reader, which for these formats converts each file's types itself."""
    request = source.request
    if not request.is_on("ignoreCorruptFiles"):
        for file in listing.files:
            if not file.size:  # Spark would skip it without a word
                raise corrupt(file.path, format_name.upper())
    options = {"mergeSchema": "true"} | request.reader_options
    frame = source.assemble_with_inferred_schema(partial(source.reader, format_name, **options), listing)
    has_timestamps = any(isinstance(field.dataType, T.TimestampType) for _, field in fields_in(frame.schema))
    if format_name == "orc" and has_timestamps and not _is_written_in_jvm_zone(source, listing):
        return read_by_python(source, listing, reader_for(format_name, request))
    return frame


def _is_written_in_jvm_zone(source: SparkFiles, listing: Listing) -> bool:
    """Whether every ORC file was written in the time zone of Spark's JVM. Only then are Spark's times right."""
    storage = source.files.storage

    def writer_zone(file: DataFile) -> str | None:
        with suppress(NeedsSpark, pa.ArrowException, OSError), storage.open(file.entry) as raw:
            return OrcFile(raw, file.path).zone
        return None

    query = source.spark.range(1).selectExpr("reflect('java.time.ZoneId', 'systemDefault')")
    jvm_zone = attempt(
        "ask for the JVM's time zone", lambda: query.collect()[0][0], "it is taken as UTC", lambda: "UTC"
    )
    with ThreadPoolExecutor(THREADS) as threads:
        writer_zones = set(threads.map(writer_zone, listing.files)) - {None}
    names_of_jvm_zone = set(UTC_NAMES) if jvm_zone in UTC_NAMES else {jvm_zone}
    return writer_zones <= names_of_jvm_zone


def _read_lake(source: SparkFiles, lake_format: str) -> DataFrame:
    """A table such as Delta's or Iceberg's, by its Spark connector. Only Delta can be read without one."""
    try:
        with explaining_failures():
            options = _options_for(lake_format, source.request)
            return source.spark.read.format(lake_format).options(**options).load(source.files.paths[0])
    except DataError as error:
        if "Spark has no data source" not in str(error):
            raise
    if lake_format != "delta":
        raise DataError(
            f"{source.files.path} is an {lake_format.title()} table, whose files may hold deleted rows; "
            "add its Spark runtime with spark-submit --jars, and name it with --table"
        )
    return _read_delta_from_log(source)


def _read_delta_from_log(source: SparkFiles) -> DataFrame:
    """A Delta table without its connector: the Parquet files that its transaction log lists."""
    spark, request = source.spark, source.request
    version = open_delta(source.files, request)
    schema = T.StructType.fromJson(json.loads(version.schema_json))
    if not version.listing.files:
        return spark.createDataFrame([], schema)
    listing = prune_partitions(spark, version.listing.during(request.times), request.where)
    log_source = SparkFiles(spark, source.files, request, listed_by_log=True)
    return log_source.assemble(partial(log_source.reader, "parquet"), listing, lambda _: schema)
