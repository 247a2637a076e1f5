"""Reading a lake table that is named by its folder: by its Spark connector or, for Delta without one, from its log."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import partial
from urllib.parse import unquote

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.names import reserved
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.sources.catalog import options_for
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.pruning import prune_partitions
from spark_histtest._errors import DataError
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.lakes import DELTA
from spark_histtest._io.places.storage import without_scheme
from spark_histtest._stats.arrays import Indices

_FILE, _ROW = reserved("file"), reserved("row")


def read_lake(source: SparkFiles, lake_format: str) -> DataFrame:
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


def _read_delta_from_log(source: SparkFiles) -> DataFrame:
    """The Parquet files that the table's log lists, without the rows that deletion vectors remove."""
    version = open_delta(source.files, source.request)
    schema = T.StructType.fromJson(json.loads(version.schema_json))
    if not version.listing.files:
        return source.spark.createDataFrame([], schema)
    listing = prune_partitions(source.spark, version.listing.during(source.request.times), source.request.where)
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
    placed = frame.withColumns({_FILE: F.col("_metadata.file_path"), _ROW: F.col("_metadata.row_index")})
    uris = [uri for (uri,) in placed.select(_FILE).distinct().collect()]  # as Spark spells them
    rows = [deleted[without_scheme(unquote(uri))].tolist() for uri in uris]
    by_file = frame.sparkSession.createDataFrame(zip(uris, rows, strict=True), f"{_FILE} string, rows array<long>")
    places = by_file.select(_FILE, F.explode("rows").alias(_ROW))
    return placed.join(places, [_FILE, _ROW], "left_anti").drop(_FILE, _ROW)
