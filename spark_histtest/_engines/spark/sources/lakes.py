"""Reading a table of Spark's catalog by its name, or a lake table by its folder, at any version.

The options for time travel differ between Spark's releases, and are translated here.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import partial
from urllib.parse import unquote

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.names import parts_of, quoted
from spark_histtest._columns.units import Units
from spark_histtest._engines.spark.columns import top_level_column
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.sources.files import FILE_URI, ROW_INDEX, SparkFiles, with_places
from spark_histtest._engines.spark.sources.parquet_table import ListedParquet
from spark_histtest._engines.spark.sources.pruning import prune_partitions
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.lakes import DELTA, ICEBERG, hive_refusal
from spark_histtest._io.places.partitions import Listing
from spark_histtest._io.places.storage import without_scheme
from spark_histtest._stats.arrays import Indices

_MILLISECONDS = Units("timestamp", 3)  # in which Iceberg's `as-of-timestamp` counts
_TIME_TRAVEL_KEYWORDS = {"versionasof": "VERSION", "timestampasof": "TIMESTAMP"}  # in SQL, by Spark's option


def read_table(spark: SparkSession, name: str, options: Mapping[str, str]) -> DataFrame:
    """The named table. A transactional Hive table is refused, since Spark would read its folders as plain files."""
    if spark.version.startswith("3."):
        frame = _read_on_spark_3(spark, name, options)
    else:
        frame = spark.read.options(**options_for(ICEBERG, options)).table(name)
    if _is_transactional(spark, name):
        raise hive_refusal(name)
    return frame


def options_for(format_name: str, options: Mapping[str, str]) -> dict[str, str]:
    """The options, with Iceberg's own for time travel under Spark's names. Its runtime for Spark 4.1 refuses them."""
    if format_name != ICEBERG:
        return dict(options)
    translated = {}
    for key, value in options.items():
        if key.lower() in ("snapshot-id", "tag"):
            translated["versionAsOf"] = value
        elif key.lower() == "as-of-timestamp" and value.isdecimal():
            translated["timestampAsOf"] = _MILLISECONDS.text(int(value))
        else:
            translated[key] = value
    return translated


def _is_transactional(spark: SparkSession, name: str) -> bool:
    try:
        properties = spark.sql(f"SHOW TBLPROPERTIES {quoted(parts_of(name))}").collect()
    except PySparkException:  # some tables have no properties, such as Iceberg's tables of metadata
        return False
    return any(key == "transactional" and value.lower() == "true" for key, value in properties)


def _read_on_spark_3(spark: SparkSession, name: str, options: Mapping[str, str]) -> DataFrame:
    """The named table. Time travel is asked for in SQL, since Spark 3 silently ignores the reader's options for it."""
    time_travel = {key.lower(): value for key, value in options.items() if key.lower() in _TIME_TRAVEL_KEYWORDS}
    if not time_travel:
        return spark.read.options(**options).table(name)
    if len(options) > 1:
        raise ArgumentError("on Spark 3, an option for time travel must be the only --option of a --table")
    option, value = time_travel.popitem()
    escaped = value.replace("\\", "\\\\").replace("'", "\\'")
    return spark.sql(f"SELECT * FROM {quoted(parts_of(name))} {_TIME_TRAVEL_KEYWORDS[option]} AS OF '{escaped}'")


def read_lake(source: SparkFiles, lake_format: str) -> DataFrame | ListedParquet:
    """The table by Spark's connector, before any filter; or without one, the files of a Delta table's log."""
    try:
        with explaining_failures():
            options = options_for(lake_format, source.request.options)
            return source.reader(lake_format, **options).load(source.files.paths[0])
    except DataError as error:
        if "Spark has no data source" not in str(error):
            raise
    if lake_format != DELTA:
        raise DataError(
            f"{source.files.path} is an {lake_format.title()} table, whose files may hold deleted rows; "
            "add its Spark runtime with spark-submit --jars, and name it with --table"
        )
    return _read_delta_from_log(SparkFiles(source.spark, source.files, source.request, listed_by_log=True))


def _read_delta_from_log(source: SparkFiles) -> DataFrame | ListedParquet:
    """The Parquet files that the table's log lists, without the rows that deletion vectors remove."""
    version = open_delta(source.files, source.request)
    schema = T.StructType.fromJson(json.loads(version.schema_json))
    if not version.listing.files:
        return source.spark.createDataFrame([], schema)
    listing = prune_partitions(source.spark, version.listing.during(source.request.times), source.request.where)
    return ListedParquet(source, listing, partial(_assemble_delta, schema))


def _assemble_delta(schema: T.StructType, source: SparkFiles, listing: Listing) -> DataFrame:
    read = partial(source.assemble, partial(source.reader, "parquet"), schema_of=lambda _: schema)
    deleted = {without_scheme(file.path): file.deleted for file in listing.files if file.deleted is not None}
    if not deleted:
        return read(listing)
    with_vectors = {file.path for file in listing.files if file.deleted is not None}
    frame = read(listing.among(with_vectors), to_common_types=partial(_without_deleted_rows, deleted))
    others = listing.among({file.path for file in listing.files} - with_vectors)
    return frame.unionByName(read(others)) if others.files else frame


def _without_deleted_rows(deleted: Mapping[str, Indices], frame: DataFrame) -> DataFrame:
    """An anti-join of the rows of some files with the places of their deleted rows."""
    placed = with_places(frame)
    uris = [uri for (uri,) in placed.select(FILE_URI).distinct().collect()]  # as Spark spells them
    rows = [deleted[without_scheme(unquote(uri))].tolist() for uri in uris]
    by_file = frame.sparkSession.createDataFrame(zip(uris, rows, strict=True), f"{FILE_URI} string, rows array<long>")
    places = by_file.select(FILE_URI, F.explode("rows").alias(ROW_INDEX))
    return placed.join(places, [FILE_URI, ROW_INDEX], "left_anti").select(*map(top_level_column, frame.columns))
