"""A table as its files, from which an engine can take a given number of random rows without reading the others.

The seed puts each file's rows in a random order. A sample names a stretch of that order in each of its files, so two
samples with stretches that do not overlap share no row.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from spark_histtest._columns.names import reserved
from spark_histtest._stats.arrays import Counts
from spark_histtest._table.table import Table

FILE = reserved("file_number")  # the column in which a sample has the number of each row's file
NO_FILES_TO_CHOOSE = (
    "only a folder of Parquet files, a Delta table without Spark's connector, or a DataFrame that reads Parquet files"
    " and filters only their partitions, has files to choose from"
)
# An engine gives each row a uniform random number, and sorts only those below a limit. That limit leaves room for this
# many standard deviations, so that too few rows fall below it less than once in 10^14 files.
_SPARE_SIGMAS = 8


class NeedsWholeTable(Exception):
    """A sample of the files cannot settle the question. The message says why, as a clause that follows "because"."""


class RowsOfFile(NamedTuple):
    """The rows at the places from `start` to just before `stop`, in the random order of one file."""

    file: int  # its number
    start: int
    stop: int
    is_shared: bool  # whether another sample must keep off these rows, or this one off its. If not, any order will do.

    def rate(self, rows_in_file: int) -> float:
        """A limit below which the random numbers of all these rows lie."""
        return min((self.stop + _SPARE_SIGMAS * math.sqrt(self.stop) + _SPARE_SIGMAS**2) / rows_in_file, 1.0)


class TableFiles(Protocol):
    """The files of a table that partition filters have left, as an engine offers them."""

    count: int  # 0 for a source that has none
    can_be_sampled: bool

    def rows(self) -> Counts:
        """The number of rows in each file, before any filter on rows. Raises `NeedsWholeTable` if that is not known."""

    def sample(self, column: str, wanted: Sequence[RowsOfFile], seed: int) -> AbstractContextManager[Table]:
        """A table of those of the wanted rows that pass the filter, with this column and `FILE`."""

    def whole(self) -> AbstractContextManager[Table]:
        """The table of all the rows."""
