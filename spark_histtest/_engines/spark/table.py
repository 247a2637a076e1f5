"""A DataFrame as the engine sees it. Whatever it caches is released when it closes."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.arrays import bad_weight
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.names import quoted
from spark_histtest._columns.profile import Bounds
from spark_histtest._columns.text import choose_reading
from spark_histtest._engines.spark import text
from spark_histtest._engines.spark.carriers import SEMICOLONS, carrier, find_field, is_text
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.footers import from_footers
from spark_histtest._engines.spark.profile import group_key, profile
from spark_histtest._engines.spark.scan import scan
from spark_histtest._engines.spark.snapshot import one_snapshot
from spark_histtest._engines.spark.streams import keep_frame
from spark_histtest._run.engine import Column, Profile
from spark_histtest._run.job import Job
from spark_histtest._types.errors import ArgumentError


@contextmanager
def open_table(
    frame: DataFrame, columns: Sequence[Any], groups: Sequence[str], weight: Any, parse: str | None
) -> Iterator[SparkTable]:
    with explained(), ExitStack() as cleanup:
        if frame.isStreaming:
            raise ArgumentError("data is a streaming DataFrame; test each batch, with foreachBatch")
        yield SparkTable(frame, columns, groups, weight, parse, cleanup)


class SparkTable:
    on_spark = True

    def __init__(
        self,
        frame: DataFrame,
        columns: Sequence[Any],
        groups: Sequence[str],
        weight: Any,
        parse: str | None,
        cleanup: ExitStack,
    ) -> None:
        names = {f"c{index}": name for index, name in enumerate(columns)} | (
            {} if weight is None else {"weight": weight}
        )
        labels = {f"g{index}": name for index, name in enumerate(groups)}
        found = {alias: find_field(frame, name) for alias, name in (names | labels).items()}
        for alias in names:
            if not is_text(found[alias][1]):
                carrier(names[alias], F.lit(None), found[alias][1])  # refuses a type before anything is read
        self._source = frame.select(*(F.col(quoted(path)).alias(alias) for alias, (path, _) in found.items()))
        texts = [alias for alias in names if is_text(found[alias][1])]
        if texts and not (parse or "").startswith(("ipv4", "hex")):
            keep_frame(frame := self._source, cleanup)  # text takes a third pass, and is slow to read
        else:
            frame = one_snapshot(self._source, cleanup)
        surveys = functools.cache(functools.partial(text.survey, frame, texts))
        readings = {
            alias: choose_reading(
                names[alias],
                parse if alias != "weight" or parse in ("decimal-point", "decimal-comma") else None,
                lambda alias=alias: surveys()[alias],  # type: ignore[misc]
                SEMICOLONS in found[alias][1].metadata,
            )
            for alias in texts
        }
        frame = text.convert(frame, readings) if readings else frame
        carriers = {alias: carrier(name, F.col(alias), frame.schema[alias]) for alias, name in names.items()}
        if weight is not None and carriers["weight"][1].units.kind not in ("integer", "decimal", "float"):
            raise bad_weight(f"weight column {weight!r}", f"{carriers['weight'][1].units.kind} values")
        key = [group_key(list(labels)).alias("key")] if labels else []
        self._frame = frame.select(*(value.alias(alias) for alias, (value, _) in carriers.items()), *labels, *key)
        self._groups, self._weight = list(groups), weight
        self._keys: list[int] | None = None
        self.columns: Sequence[Column] = [
            Column(name, carriers[alias][1], readings[alias].notes if alias in readings else ())
            for alias, name in names.items()
            if alias != "weight"
        ]

    def profile(self, bounds: Sequence[Bounds | None]) -> Profile:
        known = self._from_footers(bounds)
        if known is None:
            known, self._keys = profile(
                self._frame, [column.type for column in self.columns], bounds, self._groups, self._weight
            )
        return known

    def _from_footers(self, bounds: Sequence[Bounds | None]) -> Profile | None:
        if (
            self._groups
            or self._weight is not None
            or any(column.type.units.kind not in ("integer", "date") for column in self.columns)
        ):
            return None
        found = from_footers(self._source)
        if found is None or any(
            ends and not ends[0] <= extent.low <= extent.high <= ends[1]
            for (_, extent), ends in zip(found, bounds, strict=True)
        ):
            return None
        return Profile([None], [[rows] for rows, _ in found], [extent for _, extent in found])

    def scan(self, jobs: Sequence[Job], mappers: dict[int, Mapper]) -> list[dict[str, Any] | Job]:
        frame = self._frame if self._weight is None else self._frame.withColumn("weight", F.col("weight").cast("long"))
        return scan(frame, jobs, mappers, self._keys)
