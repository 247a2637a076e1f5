"""The pass over text and keys, for their nulls, their hash sample, and the ends of text that spells values.

The JVM drops every cell whose hash lies above its column's limit, and counts the rows of the others. The limit comes
from the sample, so that only some thousands of values are left. Python then gets each of them once.

Python must see every distinct cell of text that spells numbers or dates, since only it reads all their spellings.
Where those are many, it gets that column in a pass of its own.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from spark_histtest._columns.arrays import plain_array
from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.spans import PERIOD
from spark_histtest._columns.statistics import Rows
from spark_histtest._columns.units import Units
from spark_histtest._drift.statistics.collector import ColumnStatistics, Rules, are_values
from spark_histtest._drift.statistics.extremes import ORDERED_SPELLINGS, Extremes
from spark_histtest._drift.statistics.hash_sample import ROWS_KEPT, VALUES_KEPT, Frequencies, room_for
from spark_histtest._engines.spark.sampling import in_tables, with_groups
from spark_histtest._engines.spark.streams import stream
from spark_histtest._engines.spark.tables.columns import TableColumn, text_literal
from spark_histtest._engines.spark.tables.counts import Counted
from spark_histtest._engines.spark.tables.pilots import Pilot
from spark_histtest._engines.spark.working import GROUP, RATE, VALUE
from spark_histtest._results.model import Group
from spark_histtest._stats.sampling.tally import Tally, split_by_group

_OF_AN_EARLIER_PERIOD = 1 / 32  # of the latest period's room
_LONGEST_CELL = 1000  # bytes: no number or date is longer
_FLOAT = ColumnType(Units("float"))


class _Plan(NamedTuple):
    """How one column is scanned."""

    column: TableColumn
    rate: float  # of its hash sample
    may_be_a_key: bool  # then the rate is at least that which keeps `ROWS_KEPT` rows of the group
    known: Sequence[str]  # labels that the sample has shown. Most rows have one, and skipping them saves the most.
    needs_own_pass: bool


@dataclass
class _Found:
    """Of one column."""

    values_by_rows: Counter[tuple[int, int]] = field(default_factory=Counter)  # by group, and number of rows
    nulls: Counter[int] = field(default_factory=Counter)  # by group
    extremes: Extremes = field(default_factory=Extremes)


def collect_statistics(
    frame: DataFrame,
    columns: Sequence[TableColumn],
    counted: Counted,
    pilots: Mapping[int, Pilot],
    medium: Medium,
    rules: Rules,
) -> tuple[Counted, dict[int, ColumnStatistics]]:
    """By column. `counted` comes back with the rows of the columns of text."""
    rooms = _rooms(counted.groups)
    group_rates = [min(room * ROWS_KEPT / total, 1.0) for room, total in zip(rooms, counted.totals, strict=True)]
    plans = [
        _plan(each, pilots[each.number], counted, min(rooms), medium)
        for each in columns
        if each.number in pilots and (each.type is None or pilots[each.number].may_be_a_key(sum(counted.totals)))
    ]
    found = _scan(with_groups(frame, group_rates, counted.keys), plans, rules)

    rows = dict(counted.rows)
    statistics = {number: ColumnStatistics(cells, frozenset(), None) for number, cells in counted.extremes.items()}
    for plan in plans:
        number, own = plan.column.number, found.get(plan.column.number, _Found())
        frequencies = _frequencies(own, plan, group_rates, rules)
        if plan.column.type is not None:
            statistics[number] = ColumnStatistics(counted.extremes[number], frozenset(), frequencies)
            continue
        rows[number] = [Rows(total, own.nulls[group]) for group, total in enumerate(counted.totals)]
        untried = own.extremes.untried if plan.rate == 1 or plan.needs_own_pass else ORDERED_SPELLINGS
        statistics[number] = ColumnStatistics(own.extremes.cells(), frozenset(untried), frequencies, rules.words)
    return counted._replace(rows=rows), statistics


def _rooms(groups: Sequence[Group]) -> list[float]:
    """By group, its share of a full hash sample. Earlier periods are only ever used together, and need less each."""
    periods = [int((group or {}).get(PERIOD) or 0) for group in groups]
    latest = max(periods)
    room = room_for(periods.count(latest))
    return [room if period == latest else room * _OF_AN_EARLIER_PERIOD for period in periods]


def _plan(column: TableColumn, pilot: Pilot, counted: Counted, room: float, medium: Medium) -> _Plan:
    groups = len(counted.totals)
    distinct_in_a_group = pilot.distinct_among(sum(counted.totals)) / groups
    rate = min(float(room * VALUES_KEPT / distinct_in_a_group), 1.0)
    known = pilot.few_labels if groups == 1 and rate == 1 else ()
    needs_own_pass = rate < 1 and pilot.may_spell_values(are_digits_codes=medium is Medium.TYPED)
    return _Plan(column, rate, pilot.may_be_a_key(sum(counted.totals)), known, needs_own_pass)


def _frequencies(found: _Found, plan: _Plan, group_rates: Sequence[float], rules: Rules) -> list[Frequencies]:
    known = int(are_values(pa.array(plan.known, pa.string()), None, rules).sum())
    by_group: dict[int, Counter[int]] = defaultdict(Counter)
    for (group, copies), values in found.values_by_rows.items():
        by_group[group][copies] += values

    def tally(counted: Counter[int]) -> Tally:
        return Tally.of(np.array(list(counted), np.int64), np.array(list(counted.values()), np.int64))

    rates = [max(plan.rate, rate) if plan.may_be_a_key else plan.rate for rate in group_rates]
    return [Frequencies(rate, tally(by_group[group]), known) for group, rate in enumerate(rates)]


def _scan(frame: DataFrame, plans: Sequence[_Plan], rules: Rules) -> dict[int, _Found]:
    found: dict[int, _Found] = {}
    if plans:
        by_number = {plan.column.number: (plan.column.type is None, plan.rate) for plan in plans}
        found = _gathered(_counted_cells(frame, plans, rules.seed), partial(_of_counted_cells, by_number, rules))
    if spelt := [plan.column for plan in plans if plan.needs_own_pass]:
        cells = frame.select(GROUP, *(each.form for each in spelt))
        found = _joined(found, _gathered(cells, partial(_of_all_cells, [each.number for each in spelt], rules)))
    return found


def _counted_cells(frame: DataFrame, plans: Sequence[_Plan], seed: int) -> DataFrame:
    """A row for each column, group and kept cell, with its number of `copies`. Nulls have a null cell."""
    is_kept = {plan.column: _is_kept(plan, seed) for plan in plans}
    is_null = {plan.column: f"{plan.column.sql} IS NULL" for plan in plans if plan.column.type is None}
    # Most rows have neither. A chain of ORs would nest too deeply for a wide table.
    frame = frame.where(f"greatest(false, {', '.join([*is_kept.values(), *is_null.values()])})")

    # `unpivot` gives every column a row, and those without a cell are then dropped. So nulls travel as empty text,
    # in a column of their own.
    cells = {f"cell_{each.number}": f"IF({kept}, {_as_cell(each)}, NULL)" for each, kept in is_kept.items()}
    cells |= {f"null_{each.number}": f"IF({null}, '', NULL)" for each, null in is_null.items()}
    wide = frame.selectExpr(f"`{GROUP}`", *(f"{cell} AS {name}" for name, cell in cells.items()))
    long = wide.unpivot(GROUP, list(cells), "name", "cell").where("cell IS NOT NULL")
    counts = long.groupBy(GROUP, "name", "cell").count()
    number, cell = "int(substring_index(name, '_', -1))", "IF(startswith(name, 'cell'), cell, NULL)"
    return counts.selectExpr(f"`{GROUP}`", f"{number} AS number", f"{cell} AS cell", "count AS copies")


def _is_kept(plan: _Plan, seed: int) -> str:
    value = plan.column.sql
    if plan.known:
        return f"{value} NOT IN ({', '.join(map(text_literal, plan.known))})"
    if plan.rate == 1:
        return f"{value} IS NOT NULL"
    rate = f"greatest({plan.rate!r}D, {RATE})" if plan.may_be_a_key else f"{plan.rate!r}D"
    return f"{value} IS NOT NULL AND abs(xxhash64({value}, {seed}) * {2.0**-63!r}D) <= {rate}"


def _as_cell(column: TableColumn) -> str:
    """Text, in which a long label is replaced by its hash."""
    text = f"CAST({column.sql} AS STRING)"
    return f"IF(octet_length({text}) > {_LONGEST_CELL}, concat('#', string(xxhash64({text}))), {text})"


def _gathered(frame: DataFrame, read: Callable[[pa.Table], dict[int, _Found]]) -> dict[int, _Found]:
    return stream(frame, partial(_of_tables, read)).aggregate(dict, _joined) or {}


def _of_tables(
    read: Callable[[pa.Table], dict[int, _Found]], batches: Iterator[pa.RecordBatch]
) -> Iterable[dict[int, _Found]]:
    return map(read, in_tables(batches))


def _of_counted_cells(columns: Mapping[int, tuple[bool, float]], rules: Rules, table: pa.Table) -> dict[int, _Found]:
    """`columns` says whether each is text, and its rate. At 1, all its distinct cells are here."""
    found = {}
    for number, rows in split_by_group(table["number"].to_numpy()):
        own, found[number] = table.take(rows), _Found()
        nulls, filled = own.filter(own["cell"].is_null()), own.filter(own["cell"].is_valid())
        (is_text, rate), cells = columns[number], plain_array(filled["cell"])
        is_value = are_values(cells, None, rules) if is_text else are_values(cells.cast(pa.float64()), _FLOAT, rules)
        filled = filled.filter(pa.array(is_value))
        found[number].nulls.update(dict(zip(nulls[GROUP].to_pylist(), nulls["copies"].to_pylist(), strict=True)))
        found[number].values_by_rows.update(zip(filled[GROUP].to_pylist(), filled["copies"].to_pylist(), strict=True))
        if is_text and rate == 1:
            cells = plain_array(filled["cell"])
            found[number].extremes.add_text(cells, filled[GROUP].to_numpy(), rules.parse, rules.missing)
    return found


def _of_all_cells(numbers: Sequence[int], rules: Rules, table: pa.Table) -> dict[int, _Found]:
    found = {number: _Found() for number in numbers}
    for number, own in found.items():
        filled = table.select([GROUP, VALUE.at(number)]).drop_null()
        own.extremes.add_text(plain_array(filled[1]), filled[GROUP].to_numpy(), rules.parse, rules.missing)
    return found


def _joined(first: dict[int, _Found], second: dict[int, _Found]) -> dict[int, _Found]:
    for number, other in second.items():
        own = first.setdefault(number, _Found())
        own.values_by_rows.update(other.values_by_rows)
        own.nulls.update(other.nulls)
        own.extremes.merge(other.extremes)
    return first
