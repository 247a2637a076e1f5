"""Where results go: to standard output, to files, and to a results table."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from spark_histtest._choices import Task
from spark_histtest._cli.engines import Engine
from spark_histtest._io import results_table
from spark_histtest._io.places.storage import write_bytes
from spark_histtest._results.codec import to_json
from spark_histtest._results.model import History, Record
from spark_histtest._results.pages.page import page
from spark_histtest._results.text.summary import summary, verdict_table
from spark_histtest._results.text.whole_tables import drift_summary, monitor_summary

_IN_FULL = 8  # results; more are printed as a table


def for_people(results: Sequence[Record]) -> str:
    if results[0].task == Task.MONITOR:
        return monitor_summary(results) + "\n"
    if results[0].task == Task.DRIFT and len(results) > 1:
        return drift_summary(results) + "\n"
    if len(results) > _IN_FULL:
        return verdict_table(results) + "\n"
    can_plot = (sys.stdout.encoding or "").lower().startswith("utf")
    return "\n\n".join(summary(each, plot=can_plot) for each in results) + "\n"


def show(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()  # the results are out even if storing them fails


def write(engine: Engine, path: str | None, text: str) -> None:
    if path:
        write_bytes(engine.storage(path), path, text.encode())


def publish(
    engine: Engine, arguments: argparse.Namespace, results: Sequence[Record], check_id: str, earlier_id: str | None
) -> None:
    """`earlier_id` is the one under which release 0.3 would have stored the same check."""
    lines = "".join(f"{to_json(result)}\n" for result in results)
    show(lines if arguments.json else for_people(results))
    write(engine, arguments.output, lines)
    source = arguments.table or arguments.source or arguments.format
    rows = results_table.rows_of(results, source, check_id, arguments.run_id)
    if arguments.report:
        history = _history(engine, arguments, rows, source) if arguments.command == Task.DRIFT else None
        write(engine, arguments.report, page(results, history=history))
    if folder := arguments.results_path:
        results_table.append_to_folder(engine.storage(folder), folder, rows, earlier_id)
    if arguments.results_table:
        from spark_histtest._engines.spark.results_catalog import append_to_table

        append_to_table(engine.spark, arguments.results_table, rows, earlier_id)


def _history(engine: Engine, arguments: argparse.Namespace, todays: list[results_table.Row], source: str) -> History:
    earlier = []
    if folder := arguments.results_path:
        earlier = results_table.rows_in_folder(engine.storage(folder), folder)
    elif arguments.results_table:
        from spark_histtest._engines.spark.results_catalog import rows_in_table

        earlier = rows_in_table(engine.spark, arguments.results_table)
    return results_table.history_of([*earlier, *todays], source)
