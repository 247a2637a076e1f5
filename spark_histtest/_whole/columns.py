"""From a sampled column to what is compared: its type, and a summary for each group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns import spellings
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.missing import blanked, is_value, is_word
from spark_histtest._columns.names import Path, find_column, with_structs
from spark_histtest._columns.overview import Cells, Rows
from spark_histtest._columns.parse import is_code
from spark_histtest._columns.text import Reading, Survey, choose_reading
from spark_histtest._drift.sketch import Sketch, Summary, Weighted
from spark_histtest._sampling.tally import split_by_group
from spark_histtest._types.arrays import Indices, Values
from spark_histtest._types.errors import DataError
from spark_histtest._types.units import Units
from spark_histtest._whole.sample import SampledColumn, WholeTable

TEXT = ColumnType(Units("text"))
_LEARNING_ROWS, _LEARNING_SHARE = 2000, 0.2  # the learning fold: half the rows up to so many, and at least this share
_MOST_LABELS = 4096  # that are counted one by one
_GLANCE = 200  # values of text that tell quickly if it is free text


@dataclass(frozen=True, eq=False)
class Observed:
    """One column of one group."""

    type: ColumnType
    rows: Rows
    summary: Summary
    notes: tuple[str, ...] = ()


def name_of(path: Path) -> str:
    return ".".join(path)


def paths_below(name: str, paths: Sequence[Path]) -> list[Path]:
    """The column of this name, or every field of the struct."""
    found = find_column(name, with_structs(paths))
    return [path for path in paths if path[: len(found)] == found]


def observe(
    table: WholeTable, column: SampledColumn, missing: tuple[str, ...], parse: str | None, rng: np.random.Generator
) -> list[Observed]:
    """For each group."""
    kind, cells, notes = _read(table, column, missing, parse)
    if kind.units.kind == "boolean":
        cells = Cells(cells.numeric.cast(pa.bool_()).cast(pa.string()), cells.missing)
    found, by_group = [], dict(split_by_group(column.group))
    for number, counted in enumerate(column.rows):
        rows = rng.permutation(np.arange(len(column.values))[by_group.get(number, slice(0))])
        scale = counted.total / max(len(rows), 1)
        declared = 0 if cells.missing is None else int(cells.missing[rows].sum())
        spelt = cells.numeric.take(rows).null_count - column.values.take(rows).null_count - declared  # such as NA
        estimated = ("The rows that only their text marks as missing were counted on a sample.",) * (
            scale > 1 and spelt + declared > 0
        )
        counts = replace(counted, null=counted.null + round(scale * spelt), missing=round(scale * declared))
        found.append(Observed(kind, counts, _summary(cells.numeric, rows, kind), (*notes, *estimated)))
    return found


def type_of_sample(table: WholeTable, column: SampledColumn, parse: str | None) -> ColumnType:
    return _read(table, column, (), parse)[0]


def _read(
    table: WholeTable, column: SampledColumn, missing: tuple[str, ...], parse: str | None
) -> tuple[ColumnType, Cells, tuple[str, ...]]:
    values, kind = column.values, table.types[column.path]
    if kind is not None:
        declared = is_value(values, kind, missing) if missing else None
        return kind, Cells(values if declared is None else blanked(values, declared), declared), ()
    notes: tuple[str, ...] = ()
    try:
        if reading := _reading(table, name_of(column.path), without_words(values, missing), parse):
            return reading.column, Converter(reading.column, reading, missing)(values), tuple(reading.notes)
    except DataError as error:
        notes = (f"It was read as text, because {error}.",)
    declared = is_word(values, missing) if missing else None
    labels = values if declared is None else blanked(values, declared)
    if table.untyped:
        labels = blanked(labels, spellings.cleaned(labels).is_null().to_numpy(zero_copy_only=False))
    return TEXT, Cells(labels, declared), notes


def _reading(table: WholeTable, name: str, text: pa.Array, parse: str | None) -> Reading | None:
    """Where a table has types of its own, text is text, unless it spells dates or times."""
    glance = Survey.of(text.drop_null().slice(0, _GLANCE), parse)
    if glance.seen["all"] and not glance.is_typed:
        return None
    survey = Survey.of(text, parse)
    if not survey.is_typed and (survey.seen["padded"] or not table.untyped or not survey.seen["all"]):
        return None  # where only some rare values are odd, the error below makes a note that quotes one
    reading = choose_reading(name, None if is_code(parse) else parse, lambda: survey, table.semicolons)
    return reading if table.untyped or reading.column.units.is_time else None


def _summary(values: pa.Array, rows: Indices, kind: ColumnType) -> Summary:
    """`rows` are in random order."""
    split = max(min(len(rows) // 2, _LEARNING_ROWS), int(_LEARNING_SHARE * len(rows)))
    folds = [values.take(rows[:split]), values.take(rows[split:])]
    if kind.units.kind in ("text", "boolean"):
        learning, testing = (_of_labels(fold) for fold in folds)
        counts = pc.value_counts(values.take(rows).drop_null()).field("counts").to_numpy()
        return Summary(learning, testing, False, np.empty(0, object), int(np.sum(counts == 1)))
    present = [_finite(numeric_values(fold.drop_null()), kind) for fold in folds]
    learning, testing = (
        Sketch.of(Weighted(*np.unique(each, return_counts=True)), len(fold) - len(each))
        for each, fold in zip(present, folds, strict=True)
    )
    both = Weighted.pooled([learning.exact, testing.exact]).values
    return Summary(learning, testing, True, both[[0, -1]] if len(both) else both, 0)


def _finite(values: Values, kind: ColumnType) -> Values:
    return values[np.isfinite(values)] + 0.0 if kind.is_float else values


def _of_labels(labels: pa.Array) -> Sketch:
    counted = pc.value_counts(labels.drop_null())
    counts = counted.field("counts").to_numpy()
    order = np.argsort(-counts, kind="stable")
    kept, tie = order[:_MOST_LABELS], int(counts[order[_MOST_LABELS:]].max(initial=0))
    exact = Weighted.of(np.array(counted.field("values").take(kept).to_pylist(), object), counts[kept])
    return replace(Sketch.of(exact, labels.null_count), rows=len(labels), tie=tie)
