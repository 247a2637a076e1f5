"""A DataFrame as a `Table`. Whatever it caches is released when it closes."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.arrays import bad_weight
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.names import quoted
from spark_histtest._columns.text import Reading, choose_reading, is_code, spelling_of_numbers
from spark_histtest._engines.spark import scan, text
from spark_histtest._engines.spark.columns import SEMICOLONS, find_field, is_text, to_numeric
from spark_histtest._engines.spark.counting import group_key
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.first_pass import FirstPass
from spark_histtest._engines.spark.sampling import KeptRows
from spark_histtest._engines.spark.snapshot import one_snapshot
from spark_histtest._engines.spark.streams import keep_frame
from spark_histtest._results.model import Record
from spark_histtest._run.job import Job
from spark_histtest._run.settings import Settings
from spark_histtest._run.table import Column, Overview, Rates
from spark_histtest._types.errors import ArgumentError


@contextmanager
def open_table(
    frame: DataFrame, columns: Sequence[Any], groups: Sequence[str], weight: Any, settings: Settings
) -> Iterator[SparkTable]:
    with explained(), ExitStack() as cleanup:
        if frame.isStreaming:
            raise ArgumentError("data is a streaming DataFrame; test each batch, with foreachBatch")
        yield SparkTable(frame, columns, groups, weight, settings, cleanup)


class SparkTable:
    """Inside, the tested columns are named c0, c1, ..., the grouping ones g0, g1, ..., and the weight `weight`."""

    on_spark = True

    def __init__(
        self,
        frame: DataFrame,
        columns: Sequence[Any],
        groups: Sequence[str],
        weight: Any,
        settings: Settings,
        cleanup: ExitStack,
    ) -> None:
        self._groups, self._weight, self._settings, self._cleanup = list(groups), weight, settings, cleanup
        self._keys: list[int] | None = None
        self._kept: KeptRows | None = None
        tested = {f"c{index}": name for index, name in enumerate(columns)}
        numbers = tested | ({} if weight is None else {"weight": weight})
        labels = {f"g{index}": name for index, name in enumerate(groups)}
        frame, fields = _selected(frame, numbers, labels)
        frame, readings = self._with_text_read(
            frame, {a: (numbers[a], fields[a]) for a in numbers if is_text(fields[a])}
        )
        forms = {alias: to_numeric(name, F.col(alias), frame.schema[alias]) for alias, name in numbers.items()}
        if weight is not None and forms["weight"][1].units.kind not in ("integer", "decimal", "float"):
            raise bad_weight(f"weight column {weight!r}", f"{forms['weight'][1].units.kind} values")
        key = [group_key(list(labels)).alias("key")] if labels else []
        self._frame = frame.select(*(value.alias(alias) for alias, (value, _) in forms.items()), *labels, *key)
        self.columns: Sequence[Column] = [
            Column(name, forms[alias][1], readings[alias].notes if alias in readings else ())
            for alias, name in tested.items()
        ]

    def _with_text_read(
        self, frame: DataFrame, texts: Mapping[str, tuple[str, T.StructField]]
    ) -> tuple[DataFrame, dict[str, Reading]]:
        """One snapshot of the frame, with its columns of text in their numeric form."""
        parse = self._settings.parse
        if texts and not is_code(parse):
            keep_frame(frame, self._cleanup)  # text takes a pass of its own, and is slow to read
        else:
            frame = one_snapshot(frame, self._cleanup)
        surveys = functools.cache(functools.partial(text.survey, frame, list(texts)))
        readings = {
            alias: choose_reading(
                name,
                spelling_of_numbers(parse) if alias == "weight" else parse,
                lambda alias=alias: surveys()[alias],  # type: ignore[misc]
                SEMICOLONS in field.metadata,
            )
            for alias, (name, field) in texts.items()
        }
        return text.convert(frame, readings) if readings else frame, readings

    def overview(self, bounds: Sequence[Bounds | None], rates: Rates) -> Overview:
        seed = int(np.random.default_rng(self._settings.seed).integers(2**62))
        first = FirstPass(self._frame, [column.type for column in self.columns], bounds, seed, self._cleanup)
        if self._groups or self._weight is not None:
            overview, self._kept, self._keys = first.counted(rates, self._groups, self._weight)
        else:
            overview, self._kept = first.whole(rates)
        return overview

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        return scan.decide_all(self._frame, self._kept, jobs, mappers, self._keys)


def _selected(
    frame: DataFrame, numbers: Mapping[str, Any], labels: Mapping[str, str]
) -> tuple[DataFrame, dict[str, T.StructField]]:
    """The named columns alone, under their aliases. A type that cannot be tested is refused before any read."""
    found = {alias: find_field(frame, name) for alias, name in {**numbers, **labels}.items()}
    for alias, name in numbers.items():
        if not is_text(found[alias][1]):
            to_numeric(name, F.lit(None), found[alias][1])
    selected = frame.select(*(F.col(quoted(path)).alias(alias) for alias, (path, _) in found.items()))
    return selected, {alias: field for alias, (_, field) in found.items()}
