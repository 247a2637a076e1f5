"""One column of a whole table, and the form in which Python gets its values.

Expressions that every column needs are written in SQL. Built from `Column` objects they take a call into the JVM for
each operator, which for a wide table costs more than the query. Only our own aliases and `text_literal` go into them.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import Path
from spark_histtest._drift.samples.whole_table import NUMBER_BYTES
from spark_histtest._drift.summaries.forms import LABEL_HASH, LABEL_HEAD, LONGEST_LABEL
from spark_histtest._engines.spark.columns import SPACES, to_numeric
from spark_histtest._engines.spark.working import VALUE

OFFSET_BYTES = 8  # of each label, besides its text
MOST_BYTES = OFFSET_BYTES + 2 * LONGEST_LABEL  # about the most that a value takes, once long labels are shortened


@dataclass(frozen=True, eq=False)
class TableColumn:
    number: int
    path: Path
    field: T.StructField
    type: ColumnType | None  # None for text

    @property
    def alias(self) -> str:
        return VALUE.at(self.number)

    @property
    def sql(self) -> str:
        """The value. Text has no collation: values are the same only if their characters are."""
        return self.alias if self.type is not None else f"CAST({self.alias} AS STRING)"

    def numeric(self, value: Column) -> Column:
        """The numeric form of a value of this column's type."""
        return to_numeric(self.path[-1], value, self.field)[0]

    @property
    def numeric_type(self) -> T.DataType:
        if isinstance(self.field.dataType, T.DecimalType):
            return self.field.dataType
        return T.DoubleType() if self.type is not None and self.type.is_float else T.LongType()

    @property
    def form(self) -> Column:
        """The numeric form, or the text with long labels shortened."""
        value = F.expr(_shortened(self.sql)) if self.type is None else self.numeric(F.expr(self.sql))
        return value.alias(self.alias)

    @property
    def most_bytes(self) -> int:
        """Of one value in that form."""
        if self.type is None:
            return MOST_BYTES
        return 2 * NUMBER_BYTES if self.type.units.kind == "decimal" else NUMBER_BYTES


def text_literal(text: str) -> str:
    """In hexadecimal, so that no character of it can be read as SQL."""
    return f"CAST(X'{text.encode().hex()}' AS STRING)"


def _shortened(label: str) -> str:
    """As `whole_table.shortened`."""
    spaces = text_literal(SPACES)
    core = f"btrim({label}, {spaces})"
    hashed = f"concat(substr({core}, 1, {LABEL_HEAD}), '…', substr(sha2({core}, 256), 1, {LABEL_HASH}))"
    before, after = (f"IF(contains({spaces}, substr({label}, {at}, 1)), ' ', '')" for at in (1, -1))
    short = f"concat({before}, IF(length({core}) > {LONGEST_LABEL}, {hashed}, {core}), {after})"
    return f"IF(length({label}) > {LONGEST_LABEL}, {short}, {label})"
