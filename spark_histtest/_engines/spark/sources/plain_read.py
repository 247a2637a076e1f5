"""Finding the files behind a user's DataFrame, where its query plan is nothing but a scan of Parquet files.

Spark applies a filter on partitions when it lists the files, so that leaves no step in the plan. Any other filter does,
and so does a computed column, a join or a cache.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import numpy as np
from pyspark.sql import DataFrame

from spark_histtest._engines.spark.columns import find_field, top_level_column
from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.sources.files import SparkFiles, escape_globs, input_uris, with_places
from spark_histtest._engines.spark.sources.parquet import read_footers
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._errors import DataError
from spark_histtest._io.places.partitions import DataFile
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import parent_of, without_scheme
from spark_histtest._io.request import LISTING_OPTIONS, Request
from spark_histtest._stats.arrays import Counts
from spark_histtest._table.files import NeedsWholeTable

_PARQUET_FORMAT = "org.apache.spark.sql.execution.datasources.parquet.ParquetFileFormat"  # Delta's has another name
_NOT_FOR_SINGLE_FILES = (*LISTING_OPTIONS, "path", "paths")


def plain_read_of(frame: DataFrame, columns: Sequence[Any]) -> PlainRead | None:
    """The frame as a `ParquetTable`, or None unless these columns come straight from Parquet files."""
    if is_connect(frame) or frame.isStreaming:
        return None
    top_level_names = dict.fromkeys(find_field(frame, column)[0][0] for column in columns)

    def from_plan() -> PlainRead | None:
        selected = frame.select(*map(top_level_column, top_level_names))
        scan = _parquet_scan(selected._jdf.queryExecution().sparkPlan())
        is_in_files = scan is not None and set(top_level_names) <= set(scan.relation().dataSchema().fieldNames())
        return PlainRead(frame, selected, scan) if is_in_files else None

    return attempt("see which files a query reads", from_plan, "none of them can be sampled", lambda: None)


def _parquet_scan(plan: Any) -> Any:
    """The scan of Parquet files that a physical plan is, but for a choice of its columns; else None."""
    if plan.nodeName() == "Project":
        kinds = {column.getClass().getSimpleName() for column in _items(plan.projectList())}
        return _parquet_scan(plan.child()) if kinds == {"AttributeReference"} else None
    is_scan = plan.getClass().getSimpleName() == "FileSourceScanExec"
    return plan if is_scan and plan.relation().fileFormat().getClass().getName() == _PARQUET_FORMAT else None


def _items(scala_collection: Any) -> Iterator[Any]:
    iterator = scala_collection.iterator()
    while iterator.hasNext():
        yield iterator.next()


class PlainRead:
    """The `ParquetTable` of a user's `frame`. `selected` has its tested columns, which the JVM's `scan` reads."""

    def __init__(self, frame: DataFrame, selected: DataFrame, scan: Any) -> None:
        self._frame, self._selected, self._spark = frame, selected, frame.sparkSession
        relation = scan.relation()
        options = {pair._1(): pair._2() for pair in _items(relation.options())}
        self._options = {key: value for key, value in options.items() if key.lower() not in _NOT_FOR_SINGLE_FILES}
        self._partitions = None  # for each that a filter has left, its files
        if scan.partitionFilters().nonEmpty():
            listed = relation.location().listFiles(scan.partitionFilters(), scan.dataFilters())
            self._partitions = [files for partition in _items(listed) if (files := partition.files()).nonEmpty()]
            self.count = sum(files.size() for files in self._partitions)
        else:
            self.count = len(relation.location().inputFiles())

    @cached_property
    def _paths(self) -> list[str]:
        paths = sorted(map(unquote, input_uris(self._selected)))
        if self._partitions is None:
            return paths
        folders = {without_scheme(files.head().getPath().getParent().toString()) for files in self._partitions}
        return [path for path in paths if without_scheme(parent_of(path)) in folders]

    @cached_property
    def _rows(self) -> Counts:
        """From the footers, which need the files' sizes."""
        folders = sorted(set(map(parent_of, self._paths)))
        files = Files(storage_of(self._spark, folders[0]), folders[0])
        sizes = {entry.path: entry.size for entry in files.children(folders)}
        if len(self._paths) != self.count or not sizes.keys() >= set(self._paths):
            raise NeedsWholeTable("its files are not those that Spark listed, or lie in folders below its partitions")
        source = SparkFiles(self._spark, files, Request())
        footers = read_footers(source, [DataFile(path, path, {}, sizes[path]) for path in self._paths])
        return np.array([footers[path].rows for path in self._paths], np.int64)

    def rows(self) -> Counts:
        try:
            return self._rows if self.count else np.zeros(0, np.int64)
        except DataError:  # Spark may be set to skip that file, or have its key
            raise NeedsWholeTable("the footer of one of its files cannot be read without Spark") from None

    def path(self, file: int) -> str:
        return self._paths[file]

    def read(self, files: Sequence[int]) -> DataFrame:
        reader = self._spark.read.options(**self._options).option("recursiveFileLookup", True)
        return with_places(reader.schema(self._selected.schema).parquet(*escape_globs(map(self.path, files))))

    def filters_on(self, column: str) -> bool:
        return False

    def filtered(self, rows: DataFrame) -> DataFrame:
        return rows

    def whole(self) -> DataFrame:
        return self._frame
