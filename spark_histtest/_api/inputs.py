"""What the public functions take, as type checkers and editors see it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


class ArrowStream(Protocol):
    """An Arrow table or reader, a polars frame or series, or a DuckDB relation."""

    def __arrow_c_stream__(self, requested_schema: Any = ...) -> object: ...


class PandasFrame(Protocol):
    @property
    def iloc(self) -> object: ...


class LazyFrame(Protocol):
    """Of polars."""

    def sink_parquet(self, *arguments: Any, **options: Any) -> object: ...


class Array(Protocol):
    """A numpy or Arrow array, or a pandas Series."""

    def __array__(self) -> object: ...


Table: TypeAlias = "DataFrame | PandasFrame | LazyFrame | ArrowStream"
Column: TypeAlias = Array | ArrowStream | list[Any] | tuple[Any, ...] | range
Sampler: TypeAlias = Callable[[int, np.random.Generator], ArrayLike]
Names: TypeAlias = str | Sequence[str]
Value: TypeAlias = int | float | Decimal | str | dt.date | dt.time | dt.timedelta | np.generic  # in a column's units
Missing: TypeAlias = Value | Iterable[Value | None]
Width: TypeAlias = int | float | Decimal | str | dt.timedelta | np.generic


def as_names(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else [] if names is None else list(names)
