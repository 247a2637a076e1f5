"""A table of Parquet files that can be read whole, or in any choice of its files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from pyspark.sql import DataFrame

from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.filters import filtered
from spark_histtest._engines.spark.sources.pruning import DIFFERS_BY_ROW
from spark_histtest._io.places.partitions import Listing
from spark_histtest._stats.arrays import Counts
from spark_histtest._table.files import NeedsWholeTable


class ParquetTable(Protocol):
    """Its files are numbered from 0. They are those that filters on partitions have left."""

    @property
    def count(self) -> int:
        """The number of files."""

    def rows(self) -> Counts:
        """The number of rows in each file. Raises `NeedsWholeTable` if the files cannot be sampled after all."""

    def path(self, file: int) -> str: ...

    def read(self, files: Sequence[int]) -> DataFrame:
        """The rows of these files before the filter, with the columns `FILE_URI` and `ROW_INDEX`."""

    def filters_on(self, column: str) -> bool: ...

    def filtered(self, rows: DataFrame) -> DataFrame:
        """Those of the rows that pass the table's filter."""

    def whole(self) -> DataFrame:
        """The rows of all the files that pass the filter."""


@dataclass(frozen=True)
class ListedParquet:
    """The `ParquetTable` of files that we have listed, in a folder or in a Delta log."""

    source: SparkFiles
    listing: Listing
    assemble: Callable[[SparkFiles, Listing], DataFrame]

    @property
    def count(self) -> int:
        return len(self.listing.files)

    def rows(self) -> Counts:
        request = self.source.request
        if DIFFERS_BY_ROW.search(request.where or "") or request.filters_on("_metadata"):
            raise NeedsWholeTable("the filter depends on chance, or on where a row lies")
        rows = [file.rows for file in self.listing.files]
        if None in rows:
            raise NeedsWholeTable("its Delta log does not say how many rows each file has")
        return np.array(rows, np.int64)

    def path(self, file: int) -> str:
        return self.listing.files[file].path

    def read(self, files: Sequence[int]) -> DataFrame:
        part = Listing([self.listing.files[file] for file in files], self.listing.keys)
        return self.assemble(self.source.with_places(), part)

    def filters_on(self, column: str) -> bool:
        return self.source.request.filters_on(column)

    def filtered(self, rows: DataFrame) -> DataFrame:
        return filtered(rows, self.source.request, untyped=False)

    def whole(self) -> DataFrame:
        return self.filtered(self.assemble(self.source, self.listing))
