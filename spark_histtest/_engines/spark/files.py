"""The Spark engine's `TableFiles`: exact numbers of random rows from some of a table's Parquet files.

Each row gets a random number. Only those with the smallest are shuffled, to be ranked within their file. Where two
samples share a file, the number is a hash of the seed, the file's path and the row's place there. That is the same in
every query, however Spark splits the files, but triples the time of reading. Elsewhere it is Spark's `rand`.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import reduce
from typing import Any
from urllib.parse import unquote

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from spark_histtest._columns.names import reserved
from spark_histtest._engines.spark.columns import find_field, top_level_column
from spark_histtest._engines.spark.failures import explaining_failures, explaining_source_failures
from spark_histtest._engines.spark.sources.files import FILE_URI, ROW_INDEX, input_uris
from spark_histtest._engines.spark.sources.parquet_table import ParquetTable
from spark_histtest._engines.spark.sources.plain_read import plain_read_of
from spark_histtest._engines.spark.streams import persist_frame
from spark_histtest._engines.spark.table import open_frame
from spark_histtest._io.places.storage import without_scheme
from spark_histtest._stats.arrays import Counts
from spark_histtest._stats.sampling.pool import rows_changed
from spark_histtest._stats.sampling.thinning import seed_for
from spark_histtest._table.files import FILE, NO_FILES_TO_CHOOSE, NeedsWholeTable, RowsOfFile, TableFiles
from spark_histtest._table.table import Table

_CHANCE, _RANK, _RATE, _START, _STOP = map(reserved, ("chance", "rank", "rate", "start", "stop"))
_HASHES = 2.0**64  # the number of values of Spark's xxhash64, which is signed
_RATE_RATIO = 8  # files whose rates are within this factor are read together, and first thinned at the highest
_ROWS_PER_TASK, _FEWEST_TASKS = 1_000_000, 4  # that rank the rows


class OtherRows:
    """The `TableFiles` of a DataFrame that can only be read whole. `count` is 0 if its files are not known."""

    can_be_sampled = False

    def __init__(self, frame: DataFrame, count: int = 0) -> None:
        self._frame = frame
        self.count = count

    def rows(self) -> Counts:
        raise NeedsWholeTable(NO_FILES_TO_CHOOSE)

    def sample(self, column: str, wanted: Sequence[RowsOfFile], seed: int) -> AbstractContextManager[Table]:
        raise NeedsWholeTable(NO_FILES_TO_CHOOSE)

    def whole(self) -> AbstractContextManager[Table]:
        return open_frame(self._frame)


def files_of_frame(frame: DataFrame, columns: Sequence[Any]) -> TableFiles:
    """The files from which a DataFrame reads these columns."""
    plain_read = plain_read_of(frame, columns)
    return OtherRows(frame) if plain_read is None else ParquetFiles(plain_read)


class ParquetFiles:
    """The `TableFiles` of a `ParquetTable`."""

    can_be_sampled = True

    def __init__(self, parquet: ParquetTable) -> None:
        self._parquet = parquet
        self.count = parquet.count

    def rows(self) -> Counts:
        with explaining_source_failures():
            return self._parquet.rows()

    @contextmanager
    def sample(self, column: str, wanted: Sequence[RowsOfFile], seed: int) -> Iterator[Table]:
        with explaining_failures(), ExitStack() as cleanup:
            rows = _ranked_rows(self._parquet, column, wanted, seed)
            persist_frame(rows, cleanup)
            if rows.count() != sum(rows.stop - rows.start for rows in wanted):
                raise rows_changed()
            with open_frame(self._parquet.filtered(rows)) as table:
                yield table

    def whole(self) -> AbstractContextManager[Table]:
        with explaining_source_failures():
            return open_frame(self._parquet.whole())


def _ranked_rows(table: ParquetTable, column: str, wanted: Sequence[RowsOfFile], seed: int) -> DataFrame:
    """Exactly the wanted rows, before the filter, with the columns that the test and the filter need."""
    rows_by_file = table.rows()
    read_together = defaultdict(list)
    for rows in wanted:
        rate = rows.rate(int(rows_by_file[rows.file]))
        read_together[rows.is_shared, math.ceil(math.log(rate, _RATE_RATIO))].append((rows, rate))
    parts = []
    for number, ((is_shared, _), files) in enumerate(read_together.items()):
        by_hash = F.xxhash64(F.lit(seed), F.col(FILE_URI), F.col(ROW_INDEX)) / _HASHES + 0.5
        chance = by_hash if is_shared else F.rand(seed_for(f"files, part {number}", seed))
        parts.append(_candidates(table, column, files, chance))
    candidates = reduce(lambda first, second: first.unionByName(second), parts)

    tasks = max(sum(rows.stop for rows in wanted) // _ROWS_PER_TASK, _FEWEST_TASKS)
    rank = F.row_number().over(Window.partitionBy(FILE).orderBy(_CHANCE))  # from 1
    ranked = candidates.repartition(tasks, FILE).withColumn(_RANK, rank)
    kept = ranked.where((F.col(_RANK) > F.col(_START)) & (F.col(_RANK) <= F.col(_STOP)))
    return kept.drop(_CHANCE, _RANK, _START, _STOP)


def _candidates(
    table: ParquetTable, column: str, files: Sequence[tuple[RowsOfFile, float]], chance: Column
) -> DataFrame:
    """The rows of these files whose random number is below their file's rate, with the stretch that is wanted of it."""
    frame = table.read([rows.file for rows, _ in files])
    tested = find_field(frame, column)[0][0]
    needed = [top_level_column(name) for name in frame.columns if name == tested or table.filters_on(name)]
    thinned = frame.select(*needed, FILE_URI, chance.alias(_CHANCE))
    thinned = thinned.where(F.col(_CHANCE) <= max(rate for _, rate in files))

    uris = {without_scheme(unquote(uri)): uri for uri in input_uris(frame)}
    entries = [
        (uris.get(without_scheme(table.path(rows.file))), rows.file, rows.start, rows.stop, rate)
        for rows, rate in files
    ]
    schema = f"{FILE_URI} string, {FILE} int, {_START} long, {_STOP} long, {_RATE} double"
    with_stretch = thinned.join(F.broadcast(frame.sparkSession.createDataFrame(entries, schema)), FILE_URI)
    return with_stretch.where(F.col(_CHANCE) <= F.col(_RATE)).drop(FILE_URI, _RATE)
