"""One column of a table that is profiled, and the Spark expressions that read it.

A `TableColumn` gives the column's alias, its value in SQL, and the form in which Python gets it. Expressions that every
column needs are written as SQL text. Built from `Column` objects they take a call into the JVM for each operator, which
for a wide table costs more than the query. Only our own aliases and `text_literal` go into that text.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import Path
from spark_histtest._drift.samples.whole_table import NUMBER_BYTES
from spark_histtest._drift.summaries.label_patterns import LABEL_HASH, LABEL_HEAD, LONGEST_LABEL
from spark_histtest._engines.spark.aliases import VALUE
from spark_histtest._engines.spark.columns import SPACES, to_numeric

OFFSET_BYTES = 8  # that Arrow stores for each string, besides its characters
_MOST_TEXT_BYTES = OFFSET_BYTES + 2 * LONGEST_LABEL  # about the most that a string takes, once long ones are shortened
_DECIMAL_BYTES = 2 * NUMBER_BYTES  # Arrow's decimals have 128 bits


@dataclass(frozen=True, eq=False)
class TableColumn:
    """A column to be summarised, in a frame that holds it in its own type under the alias for its number."""

    number: int  # its place among the columns that are summarised
    path: Path  # in the user's table
    field: T.StructField
    type: ColumnType | None  # None for text

    @property
    def alias(self) -> str:
        return VALUE.at(self.number)

    @property
    def is_text(self) -> bool:
        return self.type is None

    @property
    def is_float(self) -> bool:
        return self.type is not None and self.type.is_float

    @property
    def sql(self) -> str:
        """The value in SQL. Text loses any collation, so that values are the same only if their characters are."""
        return f"CAST({self.alias} AS STRING)" if self.is_text else self.alias

    def numeric(self, value: Column) -> Column:
        """The numeric form of a value of this column's type."""
        numeric_form, _ = to_numeric(self.path[-1], value, self.field)
        return numeric_form

    @property
    def numeric_type(self) -> T.DataType:
        """The Spark type of the numeric form."""
        if isinstance(self.field.dataType, T.DecimalType):
            return self.field.dataType
        return T.DoubleType() if self.is_float else T.LongType()

    @property
    def for_python(self) -> Column:
        """The column as Python gets it: in numeric form, or as text with long labels shortened."""
        value = F.expr(_shortened_sql(self.sql)) if self.is_text else self.numeric(F.expr(self.sql))
        return value.alias(self.alias)

    @property
    def most_bytes(self) -> int:
        """About the most memory that one value takes, as Python gets it."""
        if self.type is None:
            return _MOST_TEXT_BYTES
        return _DECIMAL_BYTES if self.type.units.kind == "decimal" else NUMBER_BYTES


def text_literal(text: str) -> str:
    """An SQL literal for any text. It is written in hexadecimal, so that no character of it can be read as SQL."""
    return f"CAST(X'{text.encode().hex()}' AS STRING)"


def _shortened_sql(label: str) -> str:
    """SQL that replaces a long label by its first characters and a hash, exactly as the local engine does in Python.

    The spaces on each side stay outside the hash, as one space. See `_drift/samples/whole_table.py`.
    """
    spaces = text_literal(SPACES)

    def space_if_there_is_one(position: int) -> str:
        return f"IF(contains({spaces}, substr({label}, {position}, 1)), ' ', '')"

    trimmed = f"btrim({label}, {spaces})"
    head_and_hash = f"concat(substr({trimmed}, 1, {LABEL_HEAD}), '…', substr(sha2({trimmed}, 256), 1, {LABEL_HASH}))"
    middle = f"IF(length({trimmed}) > {LONGEST_LABEL}, {head_and_hash}, {trimmed})"
    short_label = f"concat({space_if_there_is_one(1)}, {middle}, {space_if_there_is_one(-1)})"
    return f"IF(length({label}) > {LONGEST_LABEL}, {short_label}, {label})"
