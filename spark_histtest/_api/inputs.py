"""The types of the public functions' arguments, for type checkers and editors.

They are protocols, so that none of pyspark, pandas and polars needs to be installed. Nothing checks them at run time.
`as_names` turns an argument that takes one name or several into a list.
"""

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
    """A pandas DataFrame."""

    @property
    def iloc(self) -> object: ...


class LazyFrame(Protocol):
    """A polars LazyFrame."""

    def sink_parquet(self, *arguments: Any, **options: Any) -> object: ...


class Array(Protocol):
    """A numpy or Arrow array, or a pandas Series."""

    def __array__(self) -> object: ...


Table: TypeAlias = "DataFrame | PandasFrame | LazyFrame | ArrowStream"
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
