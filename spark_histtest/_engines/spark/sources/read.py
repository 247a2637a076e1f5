"""Choosing how to read a request on Spark: as a catalog table, a database, files, or any other data source."""

from __future__ import annotations

from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from spark_histtest._columns.converter import without_words
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._engines.spark.failures import explaining_source_failures
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.filters import filtered, is_typed_for_filter
from spark_histtest._engines.spark.sources.jdbc import read_jdbc
from spark_histtest._engines.spark.sources.lakes import options_for, read_lake, read_table
from spark_histtest._engines.spark.sources.orc import read_orc_or_avro
from spark_histtest._engines.spark.sources.parquet import read_parquet
from spark_histtest._engines.spark.sources.parquet_table import ListedParquet
from spark_histtest._engines.spark.sources.pruning import prune_partitions
from spark_histtest._engines.spark.sources.python_readers import read_by_python
from spark_histtest._engines.spark.sources.texts import read_csv, read_json
from spark_histtest._io.formats.detection import format_of, lake_of, named_format
from spark_histtest._io.formats.readers import reader_for
from spark_histtest._io.places.partitions import Listing
from spark_histtest._io.places.paths import Files
from spark_histtest._io.request import Request


@explaining_source_failures()
def read(spark: SparkSession, request: Request, files: Files | None) -> DataFrame:
    """The rows of the request's source that meet its --where condition. `files` are those that it names, if any."""
    table = open_source(spark, request, files)
    return table.whole() if isinstance(table, ListedParquet) else table


@explaining_source_failures()
def open_source(spark: SparkSession, request: Request, files: Files | None) -> DataFrame | ListedParquet:
    """The same, but Parquet files that we list are not put together yet."""
    if files is not None:
        return _read_path(SparkFiles(spark, files, request))
    if request.table is not None:
        frame = read_table(spark, request.table, request.options)
    elif request.is_jdbc:
        frame = read_jdbc(spark, request)
    else:
        options = options_for(named_format(request), request.options)
        frame = spark.read.format(request.format or "").options(**options).load(request.source)
    return filtered(frame, request, untyped=False)


def _read_path(source: SparkFiles) -> DataFrame | ListedParquet:
    """The rows that meet --where, of a lake table or of plain files. Without a name, the format is detected."""
    request = source.request
    if lake_format := lake_of(source.files, named_format(request)):
        table = read_lake(source, lake_format)
        return table if isinstance(table, ListedParquet) else filtered(table, request, untyped=False)

    # In CSV a partition column of text may spell numbers or dates, as any cell may. The filter then sees those, so
    # such a column cannot prune as text. While the folders are listed, the format is not known yet.
    listing = source.listing(partial(_pruned, source, may_be_untyped=True))
    format_name = named_format(request) or format_of(source.files.storage, listing.first(), request)
    untyped = format_name in ("csv", "excel")
    text_keys = {key for key, arrow_type in listing.keys.items() if arrow_type == pa.string()}
    label_keys = text_keys - _keys_that_spell_values(listing, request)
    listing = _pruned(source, listing, untyped)
    source.files.in_use.update(file.path for file in listing.files)
    table = _read_files(source, listing, format_name)
    return table if isinstance(table, ListedParquet) else filtered(table, request, untyped, text_keys=label_keys)


def _pruned(source: SparkFiles, listing: Listing, may_be_untyped: bool) -> Listing:
    ignored_keys = _keys_that_spell_values(listing, source.request) if may_be_untyped else ()
    return prune_partitions(source.spark, listing, source.request.where, ignored_keys)


def _keys_that_spell_values(listing: Listing, request: Request) -> set[str]:
    """The partition columns of text whose folders' names spell numbers, dates or truth values, if a filter needs it."""
    return {
        key
        for key, arrow_type in listing.keys.items()
        if arrow_type == pa.string()
        and request.filters_on(key)
        and is_typed_for_filter(SpellingCounts.of(without_words(listing.names(key), ()), request.parse))
    }


def _read_files(source: SparkFiles, listing: Listing, format_name: str) -> DataFrame | ListedParquet:
    if format_name in ("arrow", "excel"):
        return read_by_python(source, listing, reader_for(format_name, source.request))
    if format_name == "parquet":
        return read_parquet(source, listing)
    if format_name == "csv":
        return read_csv(source, listing)
    if format_name == "json":
        return read_json(source, listing)
    return read_orc_or_avro(source, listing, format_name)
