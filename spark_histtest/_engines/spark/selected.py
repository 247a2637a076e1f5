"""The selected columns of a DataFrame under our aliases, and the Spark expressions that read each.

Expressions that every column needs are written as SQL text. Built from `Column` objects they take a call into the JVM
for each operator, which for a wide table costs more than the query. Only aliases and `text_literal` go into that text.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.names import Path, quoted
from spark_histtest._columns.sql import SqlGroupBy
from spark_histtest._engines.spark.aliases import (
    DISTINCT_KEY,
    GROUP_HASH,
    LABEL,
    MEDIUM,
    NOTES,
    PADDED,
    VALUE,
    fields_in,
    table_metadata,
)
from spark_histtest._engines.spark.columns import (
    SPACES,
    find_field,
    hex_if_binary,
    is_binary,
    is_collated,
    to_numeric,
    without_collation,
)
from spark_histtest._engines.spark.groups import group_hash
from spark_histtest._stats.sampling.thinning import seed_for
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import LABEL_HASH, LABEL_HEAD, LONGEST_LABEL, NUMBER_BYTES

OFFSET_BYTES = 8  # that Arrow stores for each string, besides its characters
_MOST_TEXT_BYTES = OFFSET_BYTES + 2 * LONGEST_LABEL  # about the most that a string takes, once long ones are shortened
_DECIMAL_BYTES = 2 * NUMBER_BYTES  # Arrow's decimals have 128 bits


class SelectedFrame:
    """`frame` has the columns at `paths`, which are by alias, and the groups' labels. Bytes are hexadecimal text.

    With `distinct_by` it has one row of each key. What its passes persist is released when `cleanup` closes.
    """

    def __init__(self, source: DataFrame, paths: Mapping[str, Path], selection: Selection, cleanup: ExitStack) -> None:
        self.source, self.paths, self.selection, self.cleanup = source, paths, selection, cleanup
        self.notes = tuple(table_metadata(source, NOTES, ()))
        self.medium = Medium(table_metadata(source, MEDIUM, Medium.TYPED))
        self.group_rules = _group_rules_of(source, selection.group_by)
        labels = {LABEL.at(index): find_field(source, name)[0] for index, name in enumerate(selection.group_by)}
        key = {} if selection.distinct_by is None else {DISTINCT_KEY: find_field(source, selection.distinct_by)[0]}
        self.fields = dict(fields_in(source.schema))
        self.sql_group_by = tuple(map(self._in_sql, labels.values()))

        def aliased(alias: str, path: Path) -> Column:
            field = self.fields[path]
            column = hex_if_binary(F.col(quoted(path)), field)
            if alias in paths:  # labels and keys keep their collation, which says what the user takes as equal
                column = without_collation(column, field)
            return column.alias(alias, metadata=field.metadata)

        frame = source.select(*(aliased(alias, path) for alias, path in {**paths, **labels, **key}.items()))
        self.frame = _one_row_per_key(frame, list(paths), list(labels), selection.seed) if key else frame

    def _in_sql(self, path: Path) -> SqlGroupBy:
        field = self.fields[path]
        has_zone = isinstance(field.dataType, T.TimestampType)
        return SqlGroupBy(path, is_binary(field), has_zone, self.group_rules.from_cells)

    def with_group_hash(self, frame: DataFrame) -> DataFrame:
        labels = LABEL.among(frame.columns)
        return frame.withColumn(GROUP_HASH, group_hash(labels)) if labels else frame


@dataclass(frozen=True, eq=False)
class TableColumn:
    """A column to be counted or summarised, in a frame that holds it under the alias for its number."""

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

    The spaces on each side stay outside the hash, as one space.
    """
    spaces = text_literal(SPACES)

    def space_if_there_is_one(position: int) -> str:
        return f"IF(contains({spaces}, substr({label}, {position}, 1)), ' ', '')"

    trimmed = f"btrim({label}, {spaces})"
    head_and_hash = f"concat(substr({trimmed}, 1, {LABEL_HEAD}), '…', substr(sha2({trimmed}, 256), 1, {LABEL_HASH}))"
    middle = f"IF(length({trimmed}) > {LONGEST_LABEL}, {head_and_hash}, {trimmed})"
    short_label = f"concat({space_if_there_is_one(1)}, {middle}, {space_if_there_is_one(-1)})"
    return f"IF(length({label}) > {LONGEST_LABEL}, {short_label}, {label})"


def _one_row_per_key(frame: DataFrame, values: Sequence[str], labels: Sequence[str], seed: int) -> DataFrame:
    """The `values` and `labels` of one row for each DISTINCT_KEY in each group. Rows without a key are all kept.

    The row is chosen at random, since the first one would follow the table's order.
    """
    id_if_keyless = F.when(F.isnull(DISTINCT_KEY), F.monotonically_increasing_id())
    frame_with_chance = frame.withColumns({"chance": F.rand(seed_for("distinct_by", seed)), "keyless": id_if_keyless})
    random_row = F.min_by(F.struct(*values), "chance").alias("row")
    chosen = frame_with_chance.groupBy(DISTINCT_KEY, "keyless", *labels).agg(random_row)
    columns = [F.col("row")[alias].alias(alias, metadata=frame.schema[alias].metadata) for alias in values]
    return chosen.select(*columns, *labels)


def _group_rules_of(frame: DataFrame, group_by: Sequence[str]) -> GroupRules:
    """The facts about the user's `group_by` columns that decide whether two names mean the same group."""
    fields = [find_field(frame, name)[1] for name in group_by]
    has_zoned_times = any(isinstance(field.dataType, T.TimestampType) for field in fields)
    zone = frame.sparkSession.conf.get("spark.sql.session.timeZone") if has_zoned_times else None
    is_from_cells = table_metadata(frame, MEDIUM, None) == Medium.CELLS.value
    has_collation = any(map(is_collated, fields))
    has_padded_names = any(PADDED in field.metadata for field in fields)
    return GroupRules(is_from_cells, has_collation, zone, has_padded_names)
