"""Printing and storing the results of a command, and refusing an output that would replace an input.

Results may go to standard output as text or JSON, to a file of JSON, to an HTML report, and to a results table in a
folder or in the catalog.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import PurePath

from spark_histtest._arguments import Task
from spark_histtest._cli.engines import Engine
from spark_histtest._errors import ArgumentError
from spark_histtest._io import results_table
from spark_histtest._io.formats.detection import files_named_by, lake_of
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage, folders_above, local_path, write_bytes
from spark_histtest._io.request import Request
from spark_histtest._results.codec import to_json
from spark_histtest._results.model import History, Record
from spark_histtest._results.pages.page import page
from spark_histtest._results.table_rows import Row, history_of, rows_of
from spark_histtest._results.text.summary import summary, verdict_table
from spark_histtest._results.text.whole_tables import drift_summary, monitor_summary

_MOST_PRINTED_IN_FULL = 8  # more results are printed as a table

# How a file begins that this package wrote: results, a profile or a report.
_OUR_BEGINNINGS = re.compile(rb'\{"schema_version": ?\d+, ?"(verdict|kind": ?"profile)"|<!doctype html>')
_BEGINNING_BYTES = 50


def present(engine: Engine, arguments: argparse.Namespace, results: Sequence[Record], check_id: str = "") -> None:
    """Print the results, and write their JSON and their report. That of `drift` shows the runs of `check_id`."""
    json_lines = "".join(f"{to_json(result)}\n" for result in results)
    show(json_lines if arguments.json else results_text(results))
    write(engine, arguments.output, json_lines)
    if arguments.report:
        past_runs = None
        if arguments.command == Task.DRIFT:
            rows = rows_of(results, _source_of(arguments), check_id, arguments.run_id)
            past_runs = _past_runs(engine, arguments, rows, _source_of(arguments))
        write(engine, arguments.report, page(results, history=past_runs))


def store(engine: Engine, arguments: argparse.Namespace, results: Sequence[Record], check_id: str) -> None:
    """Write the results to any results table that the arguments name, which knows the check by `check_id`."""
    rows = rows_of(results, _source_of(arguments), check_id, arguments.run_id)
    if folder := arguments.results_path:
        results_table.append_to_folder(engine.storage(folder), folder, rows)
    if arguments.results_table:
        from spark_histtest._engines.spark.results_catalog import append_to_table

        append_to_table(engine.spark, arguments.results_table, rows)


def _source_of(arguments: argparse.Namespace) -> str:
    return str(arguments.table or arguments.source or arguments.format)


def results_text(results: Sequence[Record]) -> str:
    """The results as text for a terminal, in the form that suits their task and their number."""
    task = results[0].task
    if task == Task.MONITOR:
        return monitor_summary(results) + "\n"
    if task == Task.DRIFT and len(results) > 1:
        return drift_summary(results) + "\n"
    if len(results) > _MOST_PRINTED_IN_FULL:
        return verdict_table(results) + "\n"
    shows_unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    return "\n\n".join(summary(result, plot=shows_unicode) for result in results) + "\n"


def show(text: str) -> None:
    """Print the text at once, so that the user has the results even if storing them fails."""
    sys.stdout.write(text)
    sys.stdout.flush()


def write(engine: Engine, path: str | None, text: str) -> None:
    """Write the text to a file, if a path is given."""
    if path:
        write_bytes(engine.storage(path), path, text.encode())


def _past_runs(engine: Engine, arguments: argparse.Namespace, todays_rows: list[Row], source: str) -> History:
    """The runs on this source that the results table has, followed by today's, for the charts of a drift's report."""
    earlier_rows = []
    if folder := arguments.results_path:
        earlier_rows = results_table.rows_in_folder(engine.storage(folder), folder)
    elif arguments.results_table:
        from spark_histtest._engines.spark.results_catalog import rows_in_table

        earlier_rows = rows_in_table(engine.spark, arguments.results_table)
    return history_of([*earlier_rows, *todays_rows], source)


def refuse_same_paths(output_paths: Sequence[str], input_paths: Sequence[str | None]) -> None:
    """Raise an error if two outputs have the same path, or an output has that of an input, which may be a glob."""
    outputs = set(map(_real_path, output_paths))
    inputs = {_real_path(path) for path in input_paths if path}
    matches_an_input = any(PurePath(output).match(pattern) for output in outputs for pattern in inputs)
    if len(outputs) < len(output_paths) or inputs & outputs or matches_an_input:
        raise ArgumentError(
            "SOURCE, --output, --report and --results-path must all differ, and from --baseline and --history, or one"
            " would overwrite another"
        )


def refuse_overwriting_data(engine: Engine, path: str, requests: Sequence[Request]) -> None:
    """Raise an error if there is a file at this path that belongs to one of the tables, and that we did not write."""
    storage = engine.storage(path)
    file = storage.entry(path)
    if file is None or file.is_folder or not file.size:
        return
    with storage.open(file) as content:
        if _OUR_BEGINNINGS.match(content.read(_BEGINNING_BYTES)):
            return
    for source in filter(None, map(files_named_by, requests)):
        if _holds(Files(engine.storage(source), source), file.path):
            raise ArgumentError(f"{path} is a file of the table {source}, and would be overwritten; name another place")


def _holds(files: Files, path: str) -> bool:
    """Whether a file lies at or under one of the roots, or is what a link among their files leads to."""
    if not isinstance(files.storage, LocalStorage):
        return bool({path, *folders_above(path)} & set(files.paths))
    members = files.paths if lake_of(files, "") else [*files.paths, *(file.path for file in files.data())]
    real_path = _real_path(path)
    return bool({real_path, *folders_above(real_path)} & set(map(_real_path, members)))


def _real_path(path: str) -> str:
    return os.path.realpath(local_path(path))
