"""The local engine's `TableFiles`: exact numbers of random rows from some of a source's Parquet files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np
import pyarrow as pa

from spark_histtest._columns.names import Path
from spark_histtest._engines.local.source import FileSource, Source, find_path
from spark_histtest._engines.local.table import LocalTable
from spark_histtest._stats.arrays import Counts
from spark_histtest._stats.sampling.pool import rows_changed
from spark_histtest._table.files import FILE, NO_FILES_TO_CHOOSE, NeedsWholeTable, RowsOfFile
from spark_histtest._table.table import Table


class LocalFiles:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._files = source if isinstance(source, FileSource) else None
        self.count = self._files.file_count if self._files else 0
        self.can_be_sampled = self._files is not None and self._files.is_parquet

    def rows(self) -> Counts:
        if self._files is None or not self.can_be_sampled:
            raise NeedsWholeTable(NO_FILES_TO_CHOOSE)
        return self._files.rows_by_file

    def sample(self, column: str, wanted: Sequence[RowsOfFile], seed: int) -> AbstractContextManager[Table]:
        assert self._files is not None
        path = find_path(self._files, column)
        values = [_rows_of(self._files, path, rows, seed) for rows in wanted]
        return nullcontext(LocalTable(_SampleSource(self._files, path, values, wanted)))

    def whole(self) -> AbstractContextManager[Table]:
        return nullcontext(LocalTable(self._source))


def _rows_of(source: FileSource, path: Path, wanted: RowsOfFile, seed: int) -> pa.Array:
    """The wanted rows of one file, whose order is that of a random number for each."""
    rng = np.random.default_rng([seed, wanted.file])
    rate = wanted.rate(int(source.rows_by_file[wanted.file]))
    candidates, chances = [], []
    for (batch,) in source.batches_of(wanted.file, [path]):
        chance = rng.random(len(batch))
        kept = np.flatnonzero(chance < rate)
        candidates.append(batch.take(kept))
        chances.append(chance[kept])
    if sum(map(len, chances)) < wanted.stop:
        raise rows_changed()
    return pa.concat_arrays(candidates).take(np.argsort(np.concatenate(chances))[wanted.start : wanted.stop])


class _SampleSource:
    """The `Source` of one column's sampled rows, with the number of each row's file."""

    def __init__(self, source: Source, path: Path, values: Sequence[pa.Array], wanted: Sequence[RowsOfFile]) -> None:
        self.medium, self.notes, self.semicolons = source.medium, source.notes, source.semicolons
        self.padded = source.padded
        file_of_row = np.repeat([rows.file for rows in wanted], list(map(len, values)))
        self._columns = {path: pa.concat_arrays(values), (FILE,): pa.array(file_of_row)}
        self.paths: Sequence[Path] = list(self._columns)

    def type_of(self, path: Path) -> pa.DataType:
        return self._columns[path].type

    def batches(self, paths: Sequence[Path]) -> Iterator[list[pa.Array]]:
        yield [self._columns[path] for path in paths]
