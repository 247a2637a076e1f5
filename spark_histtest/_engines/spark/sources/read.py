"""From a path, a URL or a table's name to a DataFrame."""

from __future__ import annotations

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from spark_histtest._columns.converter import without_words
from spark_histtest._columns.text.inference import SpellingCounts
from spark_histtest._engines.spark.columns import fields_in
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.internals import attempt
from spark_histtest._engines.spark.sources.assemble import SparkFiles
from spark_histtest._engines.spark.sources.by_python import read_by_python
from spark_histtest._engines.spark.sources.catalog import in_sparks_words, read_table
from spark_histtest._engines.spark.sources.filters import filtered, spells_values
from spark_histtest._engines.spark.sources.parquet import read_parquet
from spark_histtest._engines.spark.sources.pruning import pruned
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
    kind = named_format(request)
    with explained():
        if request.table is not None:
            frame = read_table(spark, request.table, request.options)
        elif (request.source or "").startswith("jdbc:"):
            if not (request.option("dbtable") or request.option("query")):
                raise ArgumentError("a JDBC source needs a table; add --option dbtable=NAME or --option query=SQL")
            frame = spark.read.format("jdbc").options(**request.options).option("url", request.source).load()
        elif request.source is None or kind not in ("", "delta", *FILE_FORMATS):
            options = in_sparks_words(request.options) if kind == "iceberg" else request.options
            frame = spark.read.format(request.format or "").options(**options).load(request.source)
        else:
            files = Files(storage_of(spark, request.source), request.source)
            return _read_files(SparkFiles(spark, files, request), kind)
        return filtered(frame, request, untyped=False)


def _read_files(source: SparkFiles, kind: str) -> DataFrame:
    request = source.request
    if lake := lake_of(source.files, kind):
        return filtered(_read_lake(source, lake), request, untyped=False)
    listing = source.listing()
    kind = kind or format_of(source.files.storage, listing.first())
    untyped = kind in ("csv", "excel")
    # All the folders decide what a key of CSV spells, and not only those that are left.
    texts = {key for key, type_ in listing.keys.items() if type_ == pa.string()}
    spelt = {
        key
        for key in texts
        if untyped and spells_values(SpellingCounts.of(without_words(listing.names(key), ()), request.parse))
    }
    listing = pruned(source.spark, listing, request.where, undecided=spelt)
    if kind in ("arrow", "excel"):
        frame = read_by_python(source, listing, reader_for(kind, request))
    else:
        readers = {"parquet": read_parquet, "csv": read_csv, "json": read_json}
        frame = readers.get(kind, partial(_read_binary, kind))(source, listing)
    return filtered(frame, request, untyped, text_keys=texts - spelt)


def _read_binary(kind: str, source: SparkFiles, listing: Listing) -> DataFrame:
    """ORC and Avro, whose readers convert each file's types themselves."""
    request = source.request
    if not request.is_on("ignoreCorruptFiles"):  # Spark would pass over a file of no bytes
        for empty in (file for file in listing.files if not file.size):
            raise corrupt(empty.path, kind.upper())
    reader = partial(source.reader, kind, **{"mergeSchema": "true"} | request.reader_options)
    frame = source.assemble_by_sparks_schema(reader, listing)
    has_times = any(isinstance(field.dataType, T.TimestampType) for _, field in fields_in(frame.schema))
    if kind == "orc" and has_times and not _has_our_zone(source, listing):
        return read_by_python(source, listing, reader_for(kind, request))
    return frame


def _has_our_zone(source: SparkFiles, listing: Listing) -> bool:
    """Spark reads ORC's times in the zone of its own JVM, which is right only if the writer's was the same."""
    storage = source.files.storage

    def zone_of(file: DataFile) -> str | None:
        with suppress(NeedsSpark, pa.ArrowException, OSError), storage.open(file.entry) as raw:
            return OrcFile(raw, file.path).zone
        return None

    ask = source.spark.range(1).selectExpr("reflect('java.time.ZoneId', 'systemDefault')")
    own = attempt("ask for the JVM's time zone", lambda: ask.collect()[0][0], "it is taken as UTC", lambda: "UTC")
    with ThreadPoolExecutor(THREADS) as threads:
        zones = set(threads.map(zone_of, listing.files)) - {None}
    return zones <= (set(UTC_NAMES) if own in UTC_NAMES else {own})


def _read_lake(source: SparkFiles, kind: str) -> DataFrame:
    spark, files, request = source.spark, source.files, source.request
    try:
        with explained():
            options = in_sparks_words(request.options) if kind == "iceberg" else request.options
            return spark.read.format(kind).options(**options).load(files.paths[0])
    except DataError as error:
        if "Spark has no data source" not in str(error):
            raise
    if kind != "delta":
        raise DataError(
            f"{files.path} is an {kind.title()} table, whose files may hold deleted rows; "
            "add its Spark runtime with spark-submit --jars, and name it with --table"
        )
    version = open_delta(files, request)
    schema = T.StructType.fromJson(json.loads(version.schema_json))
    if not version.listing.files:
        return spark.createDataFrame([], schema)
    logged, listing = (
        SparkFiles(spark, files, request, by_log=True),
        pruned(spark, version.listing.during(request.times), request.where),
    )
    return logged.assemble(partial(logged.reader, "parquet"), listing, lambda _: schema)
