"""Runs `test`, `select` or `compare` on a sample of a table's files, and reads the whole table for what that leaves."""

from __future__ import annotations

import logging
from dataclasses import replace

from spark_histtest._arguments import Method, Target
from spark_histtest._errors import DataError
from spark_histtest._results.model import FileCounts, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Counts
from spark_histtest._table.files import NeedsWholeTable, TableFiles
from spark_histtest._table.selection import Selection
from spark_histtest._tester import shares
from spark_histtest._tester.files.stages import Stages, is_worth_sampling
from spark_histtest._tester.run.baselines import Baselines
from spark_histtest._tester.run.scans import run

log = logging.getLogger(__name__)

_MANY_FILES = 10_000  # from here on, a run that reads them all mentions that a sample might have done


def run_on_files(
    files: TableFiles, selection: Selection, settings: Settings, baselines: Baselines | None
) -> list[Record]:
    """The result for each column and group. Only with `sample_files` may some of the files be left unread."""
    if not settings.sample_files:
        results = _on_whole_table(files, selection, settings, baselines)
        is_worth_a_note = files.count >= _MANY_FILES and files.can_be_sampled and not _obstacle(selection, settings)
        note = f"All {files.count:,} files were read; with --sample-files, a small part of them may do."
        return [_noting(result, note) for result in results] if is_worth_a_note else results
    try:
        rows = _rows_to_draw_from(files, selection, settings)
    except NeedsWholeTable as reason:
        results = _on_whole_table(files, selection, settings, baselines)
        return [_read_in_full(result, files, reason) for result in results]
    return _on_sampled_files(files, rows, selection, settings, baselines)


def _obstacle(selection: Selection, settings: Settings) -> str | None:
    """Why a sample of files cannot answer this question, whatever the table is."""
    obstacles = {
        "each group needs its own sample": selection.group_by,
        "the target is the table, with every row of it": settings.target == Target.TABLE,
        "files are drawn by their rows, and not by their weights": selection.weight is not None,
        "the rows of one key may lie in any files": selection.distinct_by is not None,
        "the method 'paper' takes no sample of files": settings.method == Method.PAPER,
    }
    return next((reason for reason, applies in obstacles.items() if applies), None)


def _rows_to_draw_from(files: TableFiles, selection: Selection, settings: Settings) -> Counts:
    """The rows of each file. Raises `NeedsWholeTable` if it is known beforehand that a sample of them will not do."""
    if obstacle := _obstacle(selection, settings):
        raise NeedsWholeTable(obstacle)
    rows = files.rows()
    of_each_column, _ = settings.among(len(selection.columns))
    if not is_worth_sampling(rows, _of_stages(of_each_column)):
        raise NeedsWholeTable("its rows lie in too few files for a sample of them to save much at this epsilon")
    return rows


def _of_stages(settings: Settings) -> Settings:
    return replace(settings, delta=shares.SAMPLED_FILES * settings.delta)


def _on_sampled_files(
    files: TableFiles, rows: Counts, selection: Selection, settings: Settings, baselines: Baselines | None
) -> list[Record]:
    """Tries each column by itself. Those that are left share one reading of the table, with the rest of delta."""
    of_each_column, notes_on_delta = settings.among(len(selection.columns))
    results: dict[int, Record] = {}  # by the column's place
    reasons: dict[int, Exception] = {}
    for place, column in enumerate(selection.columns):
        log.info("sampling the files for %s", column)
        of_column = replace(selection, columns=[column])
        try:
            results[place] = Stages(files, rows, of_column, _of_stages(of_each_column), baselines).result()
        except NeedsWholeTable as reason:
            reasons[place] = reason
        except DataError:  # it may be true of the sample alone; if not, the whole table raises it again
            reasons[place] = NeedsWholeTable("the sampled rows alone could not be tested")

    if reasons:
        rest = replace(selection, columns=[selection.columns[place] for place in reasons])
        delta_left = (1 - shares.SAMPLED_FILES) * of_each_column.delta
        of_rest = replace(of_each_column, delta=delta_left, is_part_of_run=len(selection.columns) > 1)
        for place, result in zip(reasons, _on_whole_table(files, rest, of_rest, baselines), strict=True):
            results[place] = _read_in_full(result, files, reasons[place])
    return [_noting(replace(results[place], delta=of_each_column.delta), *notes_on_delta) for place in sorted(results)]


def _on_whole_table(
    files: TableFiles, selection: Selection, settings: Settings, baselines: Baselines | None
) -> list[Record]:
    with files.whole() as table:
        return run(table.tested_columns(selection), settings, baselines)


def _read_in_full(result: Record, files: TableFiles, reason: Exception) -> Record:
    note = f"The whole table was read, and no sample of its files, because {reason}."
    return replace(_noting(result, note), files=FileCounts(files.count, files.count))


def _noting(result: Record, *notes: str) -> Record:
    return replace(result, notes=(*result.notes, *notes))
