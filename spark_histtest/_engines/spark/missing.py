"""Replacing by null the values that a user declares missing, such as "n/a" or -999.

Each tested column with such values gets an IS_MISSING flag, so that they are counted apart from true nulls.
`for_tester.py` calls `null_missing_words` before it converts text, and `null_missing_values` once every column is in
numeric form. Both take the declared values by the index of the column, and return the changed DataFrame.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.missing import as_ranges, as_words
from spark_histtest._engines.spark.aliases import IS_MISSING, VALUE
from spark_histtest._engines.spark.bounds import inside_bounds
from spark_histtest._engines.spark.columns import is_text

_OUTER_SPACES = r"(?U)^\s+|\s+$"  # with (?U), Java's \s matches Unicode's white space too


def null_missing_words(frame: DataFrame, declared_missing: Mapping[int, Sequence[str]]) -> DataFrame:
    """The frame with null for each cell of text that is a declared word, whatever its case and outer spaces.

    This also creates the IS_MISSING flags, for the columns that are not text too.
    """
    for index, declared in declared_missing.items():
        alias = VALUE.at(index)
        if is_text(frame.schema[alias]):
            cell = F.lower(F.regexp_replace(alias, _OUTER_SPACES, ""))
            is_declared = cell.isin(as_words(declared))
        else:
            is_declared = F.lit(False)
        frame = _null_where(frame, index, is_declared, was_flagged=F.lit(False))
    return frame


def null_missing_values(
    frame: DataFrame, declared_missing: Mapping[int, Sequence[str]], types: Mapping[str, ColumnType]
) -> DataFrame:
    """The frame with null for each number, date or time that is declared missing. `types` is by alias."""
    for index, declared in declared_missing.items():
        alias = VALUE.at(index)
        for bounds in as_ranges(declared, types[alias]):
            is_declared = inside_bounds(F.col(alias), types[alias], frame.schema[alias].dataType, bounds)
            frame = _null_where(frame, index, is_declared, was_flagged=F.col(IS_MISSING.at(index)))
    return frame


def _null_where(frame: DataFrame, index: int, condition: Column, was_flagged: Column) -> DataFrame:
    """The frame with one column null where the condition holds. Its flag is set there, and where `was_flagged`."""
    value_alias, flag_alias = VALUE.at(index), IS_MISSING.at(index)
    is_missing = F.coalesce(condition, F.lit(False))
    value = F.when(~is_missing, F.col(value_alias)).alias(value_alias, metadata=frame.schema[value_alias].metadata)
    flag = (is_missing | was_flagged).alias(flag_alias)
    others = [alias for alias in frame.columns if alias not in (value_alias, flag_alias)]
    return frame.select(value, flag, *others)
