"""Handing data to the engine that can read them. pyspark is imported only for those who bring a DataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import pyarrow as pa

from spark_histtest._choices import Task
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.selection import Selection
from spark_histtest._drift.profiles.making import make_profile
from spark_histtest._drift.run import against_profiles, against_table
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.whole_table import WholeTable
from spark_histtest._engines.local.for_drift import LocalWholeTable
from spark_histtest._engines.local.for_tester import LocalTable
from spark_histtest._engines.local.source import frame_source
from spark_histtest._errors import ArgumentError
from spark_histtest._results.model import Record
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._settings import DEFAULT_MAX_K, Settings, check_settings
from spark_histtest._stats.arrays import Indices
from spark_histtest._tester.run.baselines import Baselines
from spark_histtest._tester.run.interface import Column
from spark_histtest._tester.run.of_sample import select_on_sample
from spark_histtest._tester.run.scans import run


def is_spark(data: Any) -> bool:
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pyspark.sql") for kind in type(data).__mro__
    )


def table_source(data: Any, name: str = "data") -> Any:
    """A Spark DataFrame as it is, or the local engine's `Source` for any other table."""
    source = data if is_spark(data) else frame_source(data)
    if source is None:
        raise ArgumentError(
            f"{name} must be a Spark, pandas or polars DataFrame or an Arrow table, got {type(data).__name__};"
            " call histogram_test for each array"
        )
    return source


def selection_of(
    columns: Sequence[Any],
    groups: Sequence[str],
    weight: Any,
    distinct_by: Any,
    settings: Settings,
    baselines: Baselines | None,
) -> Selection:
    """What a baseline declared missing is missing today too."""
    before = {name: baselines.any_of(name).missing for name in columns if isinstance(name, str)} if baselines else {}
    return Selection(columns, groups, weight, distinct_by, settings.parse, settings.missing, before, settings.seed)


def run_on(source: Any, selection: Selection, settings: Settings, baselines: Baselines | None) -> list[Record]:
    """`source` is a Spark DataFrame or a local `Source`."""
    if not is_spark(source):
        return run(LocalTable(source, selection), settings, baselines)
    from spark_histtest._engines.spark.for_tester import open_table

    with open_table(source, selection) as table:
        return run(table, settings, baselines)


def whole_table(source: Any) -> AbstractContextManager[WholeTable]:
    if not is_spark(source):
        return nullcontext(LocalWholeTable(source))
    from spark_histtest._engines.spark.for_drift import open_whole_table

    return open_whole_table(source)


def profile_of(source: Any, scope: Scope) -> ProfileRecord:
    select = partial(_select, check_settings(Task.SELECT, DEFAULT_MAX_K, seed=scope.seed))
    with whole_table(source) as table:
        return make_profile(table, scope, select)


def _select(
    settings: Settings, kind: ColumnType, values: pa.Array, group: Indices | None, groups: int, is_whole: bool
) -> list[Record]:
    return select_on_sample(settings, Column(None, kind), values, group, groups, is_whole)


def drift_of(source: Any, baseline: Any, scope: Scope, settings: Settings) -> list[Record]:
    """`baseline` is a list of profiles, or another source."""
    with whole_table(source) as table:
        if isinstance(baseline, list):
            return against_profiles(table, baseline, scope, settings)
        with whole_table(baseline) as old:
            return against_table(table, old, scope, settings)
