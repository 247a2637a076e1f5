"""The data that the public functions take, and the running of a task on the engine that suits them.

Tables and columns are described by protocols, so that none of pyspark, pandas and polars needs to be installed. Nothing
checks those at run time. A *source* is a Spark DataFrame or a local `Source`.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from spark_histtest._drift.run import against_profiles, against_table
from spark_histtest._engines.local.files import LocalFiles
from spark_histtest._engines.local.source import frame_source
from spark_histtest._engines.local.table import LocalTable
from spark_histtest._errors import ArgumentError
from spark_histtest._profile.making import make_profile
from spark_histtest._results.model import Record
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._settings import Settings
from spark_histtest._table.files import TableFiles
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import Table
from spark_histtest._tester.files.run import run_on_files
from spark_histtest._tester.run.baselines import Baselines

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


class ArrowStream(Protocol):
    """An Arrow table or reader, a polars frame or series, or a DuckDB relation."""

    def __arrow_c_stream__(self, requested_schema: Any = ...) -> object: ...


class PandasFrame(Protocol):
    """A pandas DataFrame."""

    @property
    def iloc(self) -> object: ...


class LazyFrame(Protocol):
    """A polars LazyFrame."""

    def sink_parquet(self, *arguments: Any, **options: Any) -> object: ...


class Array(Protocol):
    """A numpy or Arrow array, or a pandas Series."""

    def __array__(self) -> object: ...


AnyTable: TypeAlias = "DataFrame | PandasFrame | LazyFrame | ArrowStream"
Column: TypeAlias = Array | ArrowStream | list[Any] | tuple[Any, ...] | range
Sampler: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]  # draw(size, rng) returns `size` integers
Names: TypeAlias = str | Sequence[str]  # of one column, or of several
Value: TypeAlias = int | float | Decimal | str | dt.date | dt.time | dt.timedelta | np.generic  # in a column's units
Missing: TypeAlias = Value | Iterable[Value | None]  # one or more values that stand for "no value"
Width: TypeAlias = int | float | Decimal | str | dt.timedelta | np.generic  # of a bucket, such as 0.01 or "1d"


def as_names(names: Names | None) -> list[str]:
    """A list of column names, from one name, several, or None."""
    if names is None:
        return []
    return [names] if isinstance(names, str) else list(names)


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
        columns,
        group_by=groups,
        distinct_by=distinct_by,
        missing=settings.missing,
        parse=settings.parse,
        seed=settings.seed,
        weight=weight,
        baseline_missing=missing_in_baselines,
    )


def open_table(source: Any) -> AbstractContextManager[Table]:
    """A Spark DataFrame or a local `Source` as a `Table`. pyspark is imported only for a DataFrame."""
    if not is_spark(source):
        return nullcontext(LocalTable(source))
    from spark_histtest._engines.spark.table import open_frame

    return open_frame(source)


def files_of(source: Any, columns: Sequence[Any]) -> TableFiles:
    """The files from which a Spark DataFrame or a local `Source` reads these columns."""
    if not is_spark(source):
        return LocalFiles(source)
    from spark_histtest._engines.spark.files import files_of_frame

    return files_of_frame(source, columns)


def run_tester(source: Any, selection: Selection, settings: Settings, baselines: Baselines | None) -> list[Record]:
    """Runs the task `test`, `select` or `compare`, and returns a result for each selected column and group."""
    return run_on_files(files_of(source, selection.columns), selection, settings, baselines)


def run_profile(source: Any, selection: Selection) -> ProfileRecord:
    """The profile of a table: a summary of each selected column."""
    with open_table(source) as table:
        return make_profile(table, selection, with_fits=True)


def run_drift(source: Any, baseline: Any, selection: Selection, settings: Settings) -> list[Record]:
    """The results of `drift` for a table's columns and groups. `baseline` is a list of profiles, or another source."""
    with open_table(source) as table:
        if isinstance(baseline, list):
            return against_profiles(table, baseline, selection, settings)
        with open_table(baseline) as baseline_table:
            return against_table(table, baseline_table, selection, settings)
