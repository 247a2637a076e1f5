"""Collecting column statistics from every row of the columns of text, and of those that may be keys.

The statistics are a column's ends, its hash sample and, for text, its nulls. The JVM drops every cell whose hash lies
above its column's limit, and counts the rows of the others. The limit comes from the pilot sample, so that only some
thousands of values are left. Python then gets each of them once.

To find the ends of text that spells numbers or dates, Python must get every distinct cell, since only it reads all
their spellings. Where those are many, one more pass hands it all such columns.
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
from spark_histtest._columns.units import Units
from spark_histtest._engines.spark.aliases import GROUP, RATE, VALUE
from spark_histtest._engines.spark.counting import TableCounts
from spark_histtest._engines.spark.profile.pilot import PilotSummary
from spark_histtest._engines.spark.sampling import batches_to_tables, with_group_and_rate
from spark_histtest._engines.spark.selected import TableColumn, text_literal
from spark_histtest._engines.spark.streams import stream
from spark_histtest._results.model import Group
from spark_histtest._stats.sampling.tally import Tally, split_by_group
from spark_histtest._table.collector import CollectorOptions, ColumnStatistics, are_values
from spark_histtest._table.counts import Rows
from spark_histtest._table.extremes import ORDERED_SPELLINGS, Extremes
from spark_histtest._table.hash_sample import ROWS_KEPT, VALUES_KEPT, Frequencies, room_for
from spark_histtest._table.table import rows_wanted

_EARLIER_PERIOD_SHARE = 1 / 32  # the size of an earlier period's hash sample, as a share of the latest period's
_LONGEST_CELL = 1000  # bytes: no number or date is longer
_HASH_TO_UNIT = 2.0**-63  # scales a signed 64-bit hash to between -1 and 1
_FLOAT = ColumnType(Units("float"))


class _ScanPlan(NamedTuple):
    """How one column is scanned."""

    column: TableColumn
    rate: float  # the probability that a value is in its hash sample. At 1, Python gets every distinct cell.
    may_be_a_key: bool  # then the rate is at least that which keeps `ROWS_KEPT` rows of the group
    known_labels: Sequence[str]  # of the pilot sample, and so known to the driver. Skipping their rows saves the most.
    needs_own_pass: bool  # for the ends of text that spells values


class _CellFormat(NamedTuple):
    """What the executors need to know of a `_ScanPlan` to read a column's counted cells."""

    is_text: bool
    has_every_value: bool


@dataclass
class _ScanResult:
    """What the scan has learnt of one column, from some or all of its cells."""

    value_counts: Counter[tuple[int, int]] = field(default_factory=Counter)  # by (group, n): the values with n rows
    nulls: Counter[int] = field(default_factory=Counter)  # by group
    extremes: Extremes = field(default_factory=Extremes)


_ScanResults = dict[int, _ScanResult]  # by the column's number


def collect_statistics(
    frame: DataFrame,
    columns: Sequence[TableColumn],
    counts: TableCounts,
    pilots: Mapping[int, PilotSummary],
    medium: Medium,
    rules: CollectorOptions,
) -> tuple[TableCounts, dict[int, ColumnStatistics]]:
    """The counts, completed with those of the columns of text; and every column's statistics, by its number."""
    shares = _hash_sample_shares(counts.groups)
    key_rates = [min(share * ROWS_KEPT / total, 1.0) for share, total in zip(shares, counts.totals, strict=True)]
    plans = []
    for column in columns:
        pilot = pilots.get(column.number)
        if pilot is not None and (column.is_text or pilot.may_be_a_key(sum(counts.totals))):
            plans.append(_plan_scan(column, pilot, counts.totals, min(shares), medium, rules))
    results = _scan(with_group_and_rate(frame, key_rates, counts.group_hashes), plans, rules)

    # A column that is not scanned has only the ends that the first pass found.
    statistics = {number: ColumnStatistics(cells, frozenset(), None) for number, cells in counts.extremes.items()}
    row_counts = dict(counts.row_counts)
    for plan in plans:
        number = plan.column.number
        result = results.get(number, _ScanResult())
        frequencies = _frequencies(result, plan, key_rates, rules)
        if plan.column.is_text:
            row_counts[number] = [Rows(total, result.nulls[group]) for group, total in enumerate(counts.totals)]
            has_read_every_cell = plan.rate == 1 or plan.needs_own_pass
            untried = result.extremes.untried if has_read_every_cell else ORDERED_SPELLINGS
            statistics[number] = ColumnStatistics(result.extremes.cells(), frozenset(untried), frequencies, rules.words)
        else:
            statistics[number] = ColumnStatistics(counts.extremes[number], frozenset(), frequencies)
    return counts._replace(row_counts=row_counts), statistics


def _hash_sample_shares(groups: Sequence[Group]) -> list[float]:
    """Each group's share of a full hash sample. Earlier periods are only ever used together, and need less each."""
    periods = [int((group or {}).get(PERIOD) or 0) for group in groups]
    latest = max(periods)
    share = room_for(periods.count(latest))
    return [share if period == latest else share * _EARLIER_PERIOD_SHARE for period in periods]


def _plan_scan(
    column: TableColumn,
    pilot: PilotSummary,
    totals: Sequence[int],
    share: float,
    medium: Medium,
    rules: CollectorOptions,
) -> _ScanPlan:
    """The plan whose rate keeps about this share of `VALUES_KEPT` distinct values in each group."""
    table_rows, group_count = sum(totals), len(totals)
    distinct_in_a_group = pilot.estimate_distinct(table_rows) / group_count
    rate = min(float(share * VALUES_KEPT / distinct_in_a_group), 1.0)
    # The driver knows the pilot's labels, unless the column's sample must be thinned further.
    is_thinned = rows_wanted(group_count, rules, pilot.value_bytes) < rows_wanted(group_count, rules)
    return _ScanPlan(
        column=column,
        rate=rate,
        may_be_a_key=pilot.may_be_a_key(table_rows),
        known_labels=pilot.few_labels if rate == 1 and not is_thinned else (),
        needs_own_pass=rate < 1 and pilot.may_spell_values(are_digits_codes=medium is Medium.TYPED),
    )


def _frequencies(
    result: _ScanResult, plan: _ScanPlan, key_rates: Sequence[float], rules: CollectorOptions
) -> list[Frequencies]:
    """Each group's hash sample, as its rate and how many of its values have one row, two rows and so on."""
    skipped_labels = int(are_values(pa.array(plan.known_labels, pa.string()), None, rules).sum())
    by_group: dict[int, Counter[int]] = defaultdict(Counter)
    for (group, copies), value_count in result.value_counts.items():
        by_group[group][copies] += value_count

    frequencies = []
    for group, key_rate in enumerate(key_rates):
        rate = max(plan.rate, key_rate) if plan.may_be_a_key else plan.rate
        counter = by_group[group]
        tally = Tally.of(np.array(list(counter), np.int64), np.array(list(counter.values()), np.int64))
        frequencies.append(Frequencies(rate, tally, skipped_labels))
    return frequencies


def _scan(frame: DataFrame, plans: Sequence[_ScanPlan], rules: CollectorOptions) -> _ScanResults:
    """The results of one pass for all the hash samples, and of one more for the columns that need their own."""
    if not plans:
        return {}
    formats = {plan.column.number: _CellFormat(plan.column.is_text, plan.rate == 1) for plan in plans}
    results = _run_pass(_count_cells(frame, plans, rules.seed), partial(_read_counted_cells, formats, rules))

    columns = [plan.column for plan in plans if plan.needs_own_pass]
    if columns:
        all_cells = frame.select(GROUP, *(column.for_python for column in columns))
        numbers = [column.number for column in columns]
        results = _merge_results(results, _run_pass(all_cells, partial(_find_text_extremes, numbers, rules)))
    return results


def _count_cells(frame: DataFrame, plans: Sequence[_ScanPlan], seed: int) -> DataFrame:
    """A DataFrame with a row for each group, column `number` and `cell` of the hash samples, and that cell's `copies`.

    The nulls of a column of text are counted too, in a row whose cell is null.
    """
    is_kept = {plan.column: _is_kept_sql(plan, seed) for plan in plans}
    is_null = {plan.column: f"{plan.column.sql} IS NULL" for plan in plans if plan.column.is_text}
    # Most rows meet none of these conditions. `greatest` is their OR: a chain would nest too deeply for a wide table.
    frame = frame.where(f"greatest(false, {', '.join([*is_kept.values(), *is_null.values()])})")

    # `unpivot` gives every column a row, and those without a cell are then dropped. So nulls travel as empty text,
    # in a column of their own.
    cells = {}
    for column, condition in is_kept.items():
        cells[f"cell_{column.number}"] = f"IF({condition}, {_as_text_sql(column)}, NULL)"
    for column, condition in is_null.items():
        cells[f"null_{column.number}"] = f"IF({condition}, '', NULL)"
    wide = frame.selectExpr(f"`{GROUP}`", *(f"{cell} AS {name}" for name, cell in cells.items()))
    long = wide.unpivot(GROUP, list(cells), "name", "cell").where("cell IS NOT NULL")
    counts = long.groupBy(GROUP, "name", "cell").count()
    return counts.selectExpr(
        f"`{GROUP}`",
        "int(substring_index(name, '_', -1)) AS number",
        "IF(startswith(name, 'cell'), cell, NULL) AS cell",
        "count AS copies",
    )


def _is_kept_sql(plan: _ScanPlan, seed: int) -> str:
    """SQL for the condition that a row's value belongs to the column's hash sample, and is not known already."""
    value = plan.column.sql
    if plan.known_labels:
        return f"{value} NOT IN ({', '.join(map(text_literal, plan.known_labels))})"
    if plan.rate == 1:
        return f"{value} IS NOT NULL"
    rate = f"greatest({plan.rate!r}D, {RATE})" if plan.may_be_a_key else f"{plan.rate!r}D"
    uniform_hash = f"abs(xxhash64({value}, {seed}) * {_HASH_TO_UNIT!r}D)"
    return f"{value} IS NOT NULL AND {uniform_hash} <= {rate}"


def _as_text_sql(column: TableColumn) -> str:
    """SQL for the value as text, so that all columns can be unpivoted into one. A long label becomes its hash."""
    text = f"CAST({column.sql} AS STRING)"
    return f"IF(octet_length({text}) > {_LONGEST_CELL}, concat('#', string(xxhash64({text}))), {text})"


def _run_pass(frame: DataFrame, read_table: Callable[[pa.Table], _ScanResults]) -> _ScanResults:
    """The merged results of applying `read_table` to all the frame's rows on the executors, in one Spark job."""
    return stream(frame, partial(_read_partition, read_table)).aggregate(dict, _merge_results) or {}


def _read_partition(
    read_table: Callable[[pa.Table], _ScanResults], batches: Iterator[pa.RecordBatch]
) -> Iterable[_ScanResults]:
    return map(read_table, batches_to_tables(batches))


def _read_counted_cells(formats: Mapping[int, _CellFormat], rules: CollectorOptions, table: pa.Table) -> _ScanResults:
    """On an executor: the results for each column that occurs in some rows of `_count_cells`."""
    return {
        number: _read_column_cells(table.take(rows), formats[number], rules)
        for number, rows in split_by_group(table["number"].to_numpy())
    }


def _read_column_cells(table: pa.Table, cell_format: _CellFormat, rules: CollectorOptions) -> _ScanResult:
    """The result for one column's rows of `_count_cells`. Cells that stand for a missing value are left out."""
    result = _ScanResult()
    nulls = table.filter(table["cell"].is_null())
    result.nulls.update(dict(zip(nulls[GROUP].to_pylist(), nulls["copies"].to_pylist(), strict=True)))

    present = table.filter(table["cell"].is_valid())
    cells = plain_array(present["cell"])
    if cell_format.is_text:
        is_usable = are_values(cells, None, rules)
    else:
        is_usable = are_values(cells.cast(pa.float64()), _FLOAT, rules)
    usable = present.filter(pa.array(is_usable))
    result.value_counts.update(zip(usable[GROUP].to_pylist(), usable["copies"].to_pylist(), strict=True))
    if cell_format.is_text and cell_format.has_every_value:
        result.extremes.add_text(plain_array(usable["cell"]), usable[GROUP].to_numpy(), rules.parse, rules.missing)
    return result


def _find_text_extremes(numbers: Sequence[int], rules: CollectorOptions, table: pa.Table) -> _ScanResults:
    """On an executor: results that hold only the ends of these columns of text, among some of the table's rows."""
    results = {number: _ScanResult() for number in numbers}
    for number, result in results.items():
        alias = VALUE.at(number)
        present = table.select([GROUP, alias]).drop_null()
        result.extremes.add_text(plain_array(present[alias]), present[GROUP].to_numpy(), rules.parse, rules.missing)
    return results


def _merge_results(first: _ScanResults, second: _ScanResults) -> _ScanResults:
    """`first`, with the results of `second` added to it in place."""
    for number, other in second.items():
        result = first.setdefault(number, _ScanResult())
        result.value_counts.update(other.value_counts)
        result.nulls.update(other.nulls)
        result.extremes.merge(other.extremes)
    return first
