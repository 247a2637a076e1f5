"""Running a task on the engine that suits the data: Spark for a Spark DataFrame, and the local engine for the rest.

The public functions and the command line call `run_tester` to test columns, `run_profile` to profile a table and
`run_drift` to compare it with a baseline. Each takes a source, which is a Spark DataFrame or a local `Source`, and
returns records of results. pyspark is imported only when the source is a DataFrame.
"""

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
    """Whether this is a Spark DataFrame, classic or Connect. It goes by class names, so as not to import pyspark."""
    return any(cls.__name__ == "DataFrame" and cls.__module__.startswith("pyspark.sql") for cls in type(data).__mro__)


def table_source(data: Any, name: str = "data") -> Any:
    """The source for a user's table: a Spark DataFrame as it is, and a local `Source` for any other table.

    `name` is the argument's name, for the error that anything but a table raises.
    """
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
    """The `Selection` that tells an engine which columns to read, and how.

    Values that a column's baseline declared missing count as missing in today's data too.
    """
    missing_in_baselines = {}
    if baselines:
        missing_in_baselines = {name: baselines.any_of(name).missing for name in columns if isinstance(name, str)}
    return Selection(
        columns, groups, weight, distinct_by, settings.parse, settings.missing, missing_in_baselines, settings.seed
    )


def run_tester(source: Any, selection: Selection, settings: Settings, baselines: Baselines | None) -> list[Record]:
    """Runs the task `test`, `select` or `compare`, and returns a result for each selected column and group."""
    if not is_spark(source):
        return run(LocalTable(source, selection), settings, baselines)
    from spark_histtest._engines.spark.for_tester import open_table

    with open_table(source, selection) as table:
        return run(table, settings, baselines)


def whole_table(source: Any) -> AbstractContextManager[WholeTable]:
    """Opens a source as a `WholeTable`, from which all its columns can be sampled together."""
    if not is_spark(source):
        return nullcontext(LocalWholeTable(source))
    from spark_histtest._engines.spark.for_drift import open_whole_table

    return open_whole_table(source)


def run_profile(source: Any, scope: Scope) -> ProfileRecord:
    """The profile of a table: a summary of each column in scope."""
    select = partial(_select_k, check_settings(Task.SELECT, DEFAULT_MAX_K, seed=scope.seed))
    with whole_table(source) as table:
        return make_profile(table, scope, select)


def _select_k(
    settings: Settings, column_type: ColumnType, values: pa.Array, group: Indices | None, groups: int, is_whole: bool
) -> list[Record]:
    """The result of `select` for each group of a sampled column.

    A profile gets this as a callback, because `_drift` does not import `_tester`.
    """
    return select_on_sample(settings, Column(None, column_type), values, group, groups, is_whole)


def run_drift(source: Any, baseline: Any, scope: Scope, settings: Settings) -> list[Record]:
    """The results of `drift` for a table's columns and groups. `baseline` is a list of profiles, or another source."""
    with whole_table(source) as table:
        if isinstance(baseline, list):
            return against_profiles(table, baseline, scope, settings)
        with whole_table(baseline) as baseline_table:
            return against_table(table, baseline_table, scope, settings)
