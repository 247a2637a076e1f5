"""One column of a whole table, and the form in which Python gets its values."""

from __future__ import annotations

from dataclasses import dataclass

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import Path
from spark_histtest._drift.observing.whole_table import NUMBER_BYTES
from spark_histtest._drift.summaries.forms import LABEL_HASH, LABEL_HEAD, LONGEST_LABEL
from spark_histtest._engines.spark.columns import SPACES, in_bytes, to_numeric
from spark_histtest._engines.spark.working import VALUE

OFFSET_BYTES = 8  # of each label, besides its text
MOST_BYTES = OFFSET_BYTES + 2 * LONGEST_LABEL  # about the most that a value takes, once long labels are shortened


@dataclass(frozen=True)
class TableColumn:
    number: int
    path: Path
    field: T.StructField
    type: ColumnType | None  # None for text

    @property
    def alias(self) -> str:
        return VALUE.at(self.number)

    @property
    def raw(self) -> Column:
        return in_bytes(F.col(self.alias), self.field)

    def numeric(self, value: Column) -> Column:
        """The numeric form of a value of this column's type."""
        return to_numeric(self.path[-1], value, self.field)[0]

    @property
    def form(self) -> Column:
        """The numeric form, or the text with long labels shortened."""
        if self.type is not None:
            return self.numeric(self.raw).alias(self.alias)
        is_long = F.length(self.raw) > LONGEST_LABEL
        return F.when(is_long, _shortened(self.raw)).otherwise(self.raw.cast("string")).alias(self.alias)

    @property
    def most_bytes(self) -> int:
        """Of one value in that form."""
        if self.type is None:
            return MOST_BYTES
        return 2 * NUMBER_BYTES if self.type.units.kind == "decimal" else NUMBER_BYTES


def _shortened(label: Column) -> Column:
    """As `whole_table.shortened`."""
    core = F.btrim(label, F.lit(SPACES))
    hashed = F.concat(core.substr(1, LABEL_HEAD), F.lit("…"), F.sha2(core, 256).substr(1, LABEL_HASH))
    before, after = (F.when(F.lit(SPACES).contains(label.substr(at, 1)), " ").otherwise("") for at in (1, -1))
    return F.concat(before, F.when(F.length(core) > LONGEST_LABEL, hashed).otherwise(core), after)
