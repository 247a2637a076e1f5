"""Runs `drift`: compares every column and group of today's table with a baseline.

The baseline is stored profiles, or another table. Columns and groups that are new, or have vanished, get a result too.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._arguments import Target, Task
from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.names import Path, folded, name_of
from spark_histtest._drift.verdict import ColumnTest, type_change_result, untested_result
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._profile.baseline import BaselineSummaries, SummariesByGroup, group_values, selection_for
from spark_histtest._profile.double_load import DoubleLoadCheck, double_load_sentence
from spark_histtest._profile.making import no_columns_error, skipped_columns, skipped_notes
from spark_histtest._profile.samples.column_records import TypeHints
from spark_histtest._profile.samples.summarise import RandomStream, SummarisedColumn, SummarisedTable, summarise_table
from spark_histtest._profile.storing import row_counts
from spark_histtest._results.model import Bracket, Group, Record, Skipped
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._settings import Settings
from spark_histtest._table.counts import Rows
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import Table, ambiguous_paths

_MEDIA_BY_TYPING = (Medium.TYPED, Medium.JSON, Medium.CELLS)  # from the one whose types say most
_SKIPPED_IN_BASELINE = "the baseline's profile has no values to compare with; profile its table again"


def against_profiles(
    table: Table, profiles: Sequence[ProfileRecord], selection: Selection, settings: Settings
) -> list[Record]:
    """The results of comparing a table with the pooled profiles. It is grouped and read as their tables were."""
    full_selection = selection_for(profiles, selection)
    key = full_selection.distinct_by
    if key and selection.distinct_by is None:
        todays_columns = {folded(name_of(path)) for path in table.all_paths}
        if folded(key) not in todays_columns:
            raise DataError(f"the baseline has one row of each {key}, and today's table has no such column; add it")
    return _compare(table, BaselineSummaries.of_profiles(profiles), full_selection, settings)


def against_table(table: Table, old: Table, selection: Selection, settings: Settings) -> list[Record]:
    """The results of comparing a table with an `old` one.

    The table whose types say more is summarised first, and guides the parsing of the other's text.
    """
    paths = selection.paths(list(dict.fromkeys([*old.all_paths, *table.all_paths])))
    old_paths = [path for path in paths if path in old.types]
    ambiguous = ambiguous_paths(old) | ambiguous_paths(table)
    today = None
    if _MEDIA_BY_TYPING.index(table.medium) < _MEDIA_BY_TYPING.index(old.medium):
        hints = {path: TypeHints(from_cells=old.medium is Medium.CELLS) for path in paths if path in table.types}
        groups, columns = summarise_table(table, hints, selection, RandomStream.TODAYS_SAMPLE)
        today = SummarisedTable(groups, list(columns))
        guide = BaselineSummaries.of_table(today, ambiguous)
        old_hints = {path: guide.hints(name_of(path, ambiguous)) for path in old_paths}
    else:
        todays_types = {path: [kind] for path, kind in table.types.items() if kind}
        from_cells = table.medium is Medium.CELLS
        old_hints = {path: TypeHints(todays_types.get(path, ()), from_cells=from_cells) for path in old_paths}
    old_summaries = summarise_table(old, old_hints, selection, RandomStream.BASELINE_SAMPLE)
    baseline = replace(
        BaselineSummaries.of_table(old_summaries, ambiguous),
        ignored={name_of(path, ambiguous) for path in set(old.types) - set(paths)},
        distinct_by={selection.distinct_by},
        notes=old.notes,
        lost_zeros=old.group_rules.lost_zeros,
    )
    return _compare(table, baseline, selection, settings, today)


def _compare(
    table: Table,
    baseline: BaselineSummaries,
    selection: Selection,
    settings: Settings,
    today: SummarisedTable | None = None,
) -> list[Record]:
    """The results by column, and within each by group. The table is summarised here, unless `today` has that."""
    baseline = baseline.without_namesakes(ambiguous_paths(table))
    column_name = functools.partial(name_of, ambiguous=baseline.ambiguous | ambiguous_paths(table))
    paths, skipped = _choose_columns(table, baseline, selection, column_name)
    hints = {path: baseline.hints(column_name(path)) for path in paths if path in table.types}
    groups, summarised = today or summarise_table(table, hints, selection, RandomStream.TODAYS_SAMPLE)
    baseline = baseline.with_names_of(groups, table.group_rules)
    vanished_groups = _vanished_groups(baseline, groups, selection.group_by)

    settings, settings_notes = settings.among(len(paths) * (len(groups) + len(vanished_groups)))
    notes = (*settings_notes, *_table_notes(table, baseline, skipped, selection.distinct_by))
    templates = _Templates(table, selection, settings, column_name, notes, skipped)
    may_have_bursts = selection.distinct_by is None
    rng = np.random.default_rng([selection.seed, RandomStream.COIN_TOSSES])

    results: dict[Path, list[Record]] = {}
    double_load = DoubleLoadCheck()
    for path, by_group in summarised:
        olds = baseline.of_column(column_name(path))
        results[path] = []
        for group, new in zip(groups, by_group, strict=True):
            test = ColumnTest(templates.of(path, group, new), may_have_bursts, rng)
            results[path].append(_group_result(test, olds, new))
            same_group = olds.get(group_values(group))
            if same_group:
                double_load.add(same_group[-1].summary, new.summary)
        if olds:
            for group in vanished_groups:
                results[path].append(untested_result(templates.of(path, group), "The group has no rows today."))
    for path in set(paths) - set(results):
        reason = _lost_column_reason(table, path)
        results[path] = [type_change_result(templates.of(path, group), reason) for group in groups]

    records = [record for path in paths for record in results[path]]
    first_notes = (double_load_sentence(double_load.loads),) if double_load.loads > 1 else ()
    return [replace(record, notes=(*first_notes, *record.notes)) for record in records]


@dataclass(frozen=True)
class _Templates:
    """Makes the records of one run, with all that is known before a column is tested."""

    table: Table
    selection: Selection
    settings: Settings
    column_name: Callable[[Path], str]
    notes: tuple[str, ...]
    skipped: tuple[Skipped, ...]

    def of(self, path: Path, group: Group, new: SummarisedColumn | None = None) -> Record:
        """A record without a verdict. `new` is None for a column or group that today's table lacks."""
        rows = new.rows if new else Rows()
        stray_rows = new.stray_rows if new else 0
        return Record(
            verdict="",
            task=Task.DRIFT.value,
            column=self.column_name(path),
            group=group,
            k=0,
            epsilon=self.settings.epsilon,
            delta=self.settings.delta,
            method="two-sample",
            target=Target.SOURCE.value,
            seed=self.selection.seed,
            samples=int(new.summary.folds.whole.rows) if new else 0,
            distance=Bracket(0.0, 1.0),
            domain=None,
            rows=row_counts(rows, bool(self.selection.missing), stray_rows),
            notes=self.notes,
            engine="spark" if self.table.on_spark else "local",
            missing=self.selection.missing or None,
            skipped=self.skipped or None,
            tolerance=self.settings.tolerance or None,
        )


def _choose_columns(
    table: Table, baseline: BaselineSummaries, selection: Selection, column_name: Callable[[Path], str]
) -> tuple[list[Path], tuple[Skipped, ...]]:
    """The columns that get a result, and those that are skipped because they cannot be compared.

    Today's columns come first, and then those of the baseline that have vanished.
    """
    todays_paths = table.all_paths
    todays_names = [column_name(path) for path in todays_paths]
    present = {*todays_names, *map(baseline.own_name, todays_names)}
    vanished = [(name,) for name in [*baseline.columns, *sorted(baseline.ignored)] if name not in present]
    paths, unusable, without_baseline = [], [], []
    for path in selection.paths([*todays_paths, *vanished]):
        name = column_name(path)
        baseline_left_it_out = baseline.only_named or name in baseline.ignored
        is_requested = bool(selection.columns) or not baseline_left_it_out
        if baseline.of_column(name):
            paths.append(path)
        elif is_requested and path in table.types and name in baseline.skipped:
            without_baseline.append(Skipped(name, _SKIPPED_IN_BASELINE))
        elif is_requested and path in table.types:
            paths.append(path)
        elif selection.columns and path not in table.unusable:
            raise ArgumentError(f"column {name!r} cannot be compared: neither table has values of it; leave it out")
        elif is_requested:
            unusable.append(path)
    skipped = (*skipped_columns(table, unusable), *without_baseline)
    if not paths:
        raise no_columns_error("compare", skipped)
    return paths, skipped


def _vanished_groups(baseline: BaselineSummaries, groups: Sequence[Group], group_by: Sequence[str]) -> list[Group]:
    """The baseline's groups that are not among today's."""
    todays_groups = set(map(group_values, groups))
    old_groups = dict.fromkeys(names for by_group in baseline.columns.values() for names in by_group)
    vanished = [names for names in old_groups if names and names not in todays_groups]
    return [dict(zip(group_by, names, strict=True)) for names in vanished]


def _group_result(test: ColumnTest, olds: SummariesByGroup, new: SummarisedColumn) -> Record:
    """One group's result: against the same group of the baseline, or against all of a baseline without groups."""
    summaries = olds.get(group_values(test.template.group)) or olds.get(())
    if summaries:
        return test.result(summaries, new)
    if olds:
        return untested_result(test.template, "The baseline has nothing on this group.")
    return untested_result(test.template, "The column is new: the baseline has nothing on it.")


def _lost_column_reason(table: Table, path: Path) -> str:
    """Why a column of the baseline has no summary today."""
    if path in table.unusable:
        return f"The column can no longer be compared: {table.unusable[path]}."
    return "The column has vanished."


def _table_notes(
    table: Table, baseline: BaselineSummaries, skipped: Sequence[Skipped], distinct_by: str | None
) -> list[str]:
    """The notes that every result gets: on how the tables were read, on skipped columns, and on `distinct_by`."""
    notes = list(table.notes)
    notes += [f"In the baseline: {note}" for note in baseline.notes if note not in table.notes]
    notes += skipped_notes(skipped)
    if distinct_by is None:
        return notes
    if None in baseline.distinct_by:
        notes.append(
            f"Today's table has one row of each {distinct_by}, but a profile of the baseline has every row. That alone"
            " can look like a move; profile that table again, with the same key."
        )
    else:
        notes.append(f"One row of each {distinct_by} was chosen at random, and so was every row without one.")
    return notes
