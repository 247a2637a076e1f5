"""The command `monitor`: its options, its history folder, and results that may be of several periods."""

from __future__ import annotations

import argparse
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

from spark_histtest._api.nightly import run_monitor
from spark_histtest._arguments import Task
from spark_histtest._cli import exit_status, output
from spark_histtest._cli.engines import Engine
from spark_histtest._cli.history import HistoryFolder
from spark_histtest._cli.progress import progress
from spark_histtest._columns.spans import Times
from spark_histtest._errors import ArgumentError, HisttestError
from spark_histtest._io.formats.detection import lake_of, named_format
from spark_histtest._io.places.delta import open_delta
from spark_histtest._io.places.partitions import Listing, data_files, listing_of
from spark_histtest._io.request import Request
from spark_histtest._monitor.past import StoredHistory
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.request import MonitorRequest, SmallestChanges
from spark_histtest._results.model import Record
from spark_histtest._results.table_rows import fingerprint
from spark_histtest._table.selection import Selection


@dataclass(frozen=True)
class MonitorCommand:
    """The command with its validated options."""

    arguments: argparse.Namespace
    table: Request
    monitor_request: MonitorRequest
    selection: Selection
    check_id: str

    def run(self, engine: Engine) -> int:
        """Run `monitor`. The history is written last, so that a failure to do so does not hide the verdict."""

        def read(times: Times | None) -> Any:
            return engine.read(replace(self.table, times=times))

        arguments = self.arguments
        request = self.monitor_request
        folder = None
        with progress(engine.spark, arguments.quiet), engine.reading():
            if arguments.history is None:
                night = run_monitor(read, request, StoredHistory(), self.selection)
            else:
                folder = HistoryFolder(engine.storage(arguments.history), arguments.history, self.selection)
                check_table = partial(folder.refuse_another_table, arguments.column)
                hash_files = partial(_file_hashes, engine, self.table)
                night = run_monitor(read, request, folder.stored, self.selection, check_table, hash_files)
        notes = folder.damage_notes(night) if folder else []

        def finished(results: Sequence[Record]) -> list[Record]:
            return [replace(result, run_id=arguments.run_id, notes=(*result.notes, *notes)) for result in results]

        output.present(engine, arguments, finished(night.reported))
        all_results = finished([*night.earlier_results, *night.results])
        for period, results in itertools.groupby(all_results, attrgetter("period")):
            self._store_results(engine, list(results), period, folder)
        status = exit_status.of_results(night.reported, arguments.fail_on)
        try:
            if folder:
                folder.store(night, arguments.run_id)
        except HisttestError as error:
            if status == exit_status.SUCCESS:
                raise
            exit_status.print_error(error)
        return status

    def _store_results(
        self, engine: Engine, results: Sequence[Record], period: str | None, folder: HistoryFolder | None
    ) -> None:
        """Store one period's results, under the ID by which a results table knows them."""
        arguments = self.arguments
        if folder:  # a period of a history has one set of results, whatever the other options are
            history = engine.absolute(arguments.history) or arguments.history
            check_id = fingerprint(
                Task.MONITOR.value, "/".join(filter(None, [history.rstrip("/"), folder.subfolder])), period
            )
        else:
            check_id = fingerprint(self.check_id, period)
        output.store(engine, arguments, results, check_id)


def monitor_request_of(arguments: argparse.Namespace) -> MonitorRequest:
    """The validated options of `monitor`: which period it judges, and which ones it skips."""
    if arguments.history is None and arguments.period_by is None:
        raise ArgumentError(
            "the following arguments are required: --history or --period-by; see `histtest monitor --help`"
        )
    return MonitorRequest(
        period=Period.of(arguments.period, "--period") if arguments.period else None,
        period_by=re.findall(r"(?:`[^`]*`|[^,])+", arguments.period_by or ""),  # a comma in backticks is part of a name
        every=arguments.every,
        time_zone=arguments.time_zone,
        skipped=[Period.of(text, "--skip-period") for text in arguments.skip_period],
        accepted=[Period.of(text, "--accept-period") for text in arguments.accept_period],
        delta=arguments.delta,
        smallest_changes=SmallestChanges.of(dict(map(_name_and_value, arguments.smallest_change))),
    ).checked()


def _name_and_value(smallest_change: str) -> tuple[str, str]:
    name, equals, value = smallest_change.rpartition("=")
    if not equals:
        raise ArgumentError(f"--smallest-change has no value in {smallest_change!r}; write it like rows=0.02")
    return name, value


def _file_hashes(engine: Engine, request: Request, times: Times) -> Sequence[str] | None:
    """For each span, a hash of its files' names and sizes. None unless the table is files, partitioned by the time.

    It is None with --where too, which may take other rows of the same files from one run to the next.
    """
    listing = None if request.where else _listing(engine, replace(request, times=times))
    places = listing.spans_of_files(times) if listing else None
    if listing is None or places is None:
        return None
    files_by_span: list[list[tuple[str | int, ...]]] = [[] for _ in times.spans]
    for file, spans in zip(listing.files, places, strict=True):
        for span in spans or ():
            deleted_rows = () if file.deleted is None else (len(file.deleted),)
            files_by_span[span].append((file.path.removeprefix(file.base), file.size, *deleted_rows))
    return [fingerprint(sorted(files)) for files in files_by_span]


def _listing(engine: Engine, request: Request) -> Listing | None:
    """The files of a folder or of a Delta table. None for any other source, whose rows must be counted."""
    try:
        files = engine.files(request)
        if files is None:
            return None
        lake = lake_of(files, named_format(request))
        if lake:
            return open_delta(files, request).listing if lake == "delta" else None
        return listing_of(files, data_files(files, request), request)
    except HisttestError:  # either reading the table raises the same error, or a connector can read it
        return None
