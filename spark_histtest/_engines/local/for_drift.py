"""A source of Arrow batches as a `WholeTable`, in one pass."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import is_text, to_numeric, type_of
from spark_histtest._columns.column_type import ColumnType, unusable
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.names import Path
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.samples.whole_table import SampledColumn, rows_wanted, shortened, without_value
from spark_histtest._drift.statistics.collector import Rules
from spark_histtest._drift.summaries.forms import LONGEST_LABEL
from spark_histtest._engines.local.groups import Groups, one_of_each
from spark_histtest._engines.local.reservoir import Reservoir
from spark_histtest._engines.local.source import Source, find_path, rules_of
from spark_histtest._engines.local.statistics import Statistics
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group
from spark_histtest._tester.run.interface import MAX_GROUPS


class LocalWholeTable:
    on_spark = False

    def __init__(self, source: Source) -> None:
        self._source, self.medium, self.semicolons, self.notes = source, source.medium, source.semicolons, source.notes
        self.group_rules, self.padded = GroupRules(), source.padded
        self.types: dict[Path, ColumnType | None] = {}
        self.unusable: dict[Path, str] = {}
        for path in source.paths:
            try:
                kind = source.type_of(path)
            except DataError as error:
                self.unusable[path] = str(error)
                continue
            try:
                self.types[path] = None if is_text(kind) else type_of(kind, path[-1])
            except DataError:
                self.unusable[path] = unusable(str(kind))

    def sample(
        self, paths: Sequence[Path], group_by: Sequence[str], distinct_by: str | None, seed: int, rules: Rules | None
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        self.group_rules = rules_of(self._source, group_by)
        groups, rng, reservoir = Groups(group_by), np.random.default_rng(seed), Reservoir()
        labels = [find_path(self._source, name) for name in group_by]
        counts = np.zeros((len(paths) + 1, 2, MAX_GROUPS if labels else 1), np.int64)  # null and not finite; all rows
        key = [] if distinct_by is None else [find_path(self._source, distinct_by)]
        batches: Iterable[list[pa.Array]] = self._source.batches(
            [*paths, *labels, *key] or [*self.types, *self.unusable][:1]
        )
        if distinct_by is not None:
            at_key = len(paths) + len(labels)
            batches = one_of_each(batches, at_key, range(len(paths), at_key), distinct_by, seed)
        with ThreadPoolExecutor(1) as background:
            statistics = None if rules is None else Statistics([self.types[path] for path in paths], rules, background)
            for batch in batches:
                size = len(batch[0])
                group = (
                    groups.number(batch[len(paths) : len(paths) + len(labels)]) if labels else np.zeros(size, np.intp)
                )
                assert group is not None
                counts[-1, 0] += np.bincount(group, minlength=counts.shape[2])
                for at, column in enumerate(batch[: len(paths)]):
                    counts[at] += without_value(column, group, counts.shape[2])
                reservoir.add(batch[: len(paths)], group, rng.random(size), rows_wanted(len(groups), rules))
                if statistics is not None:
                    statistics.add(batch[: len(paths)], group if labels else None, counts[-1, 0, : len(groups)])
            order = [number for number in groups.order() if counts[-1, 0, number]]
            columns, group = reservoir.rows(rows_wanted(len(groups), rules))
            collected = statistics.of_columns(counts[-1, 0, : len(groups)]) if statistics else None

        def sampled(at: int, path: Path) -> SampledColumn:
            rows = [Rows(*map(int, (counts[-1, 0, number], *counts[at, :, number]))) for number in order]
            kind = self.types[path]
            values = _labels(columns[at]) if kind is None else to_numeric(columns[at], kind)
            own = collected[at].in_order(order) if collected else None
            return SampledColumn(path, values, np.argsort(order)[group] if labels else None, rows, own)

        return [groups.name(number) for number in order], (sampled(*each) for each in enumerate(paths))


def _labels(text: pa.Array) -> pa.Array:
    if (pc.max(pc.binary_length(text)).as_py() or 0) <= LONGEST_LABEL:
        return text
    is_long = pc.greater(pc.utf8_length(text), LONGEST_LABEL).fill_null(False)
    short = pa.array([shortened(label) for label in text.filter(is_long).to_pylist()], text.type)
    return pc.replace_with_mask(text, is_long, short)
