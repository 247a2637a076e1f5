"""The commands that read a table: test, select, compare, profile, drift and monitor.

Making a command and running it are two steps. So in a file of checks, every option is validated, and it is known
whether Spark is needed, before any table is read.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spark_histtest._api.inputs import run_drift, run_profile, selection_of
from spark_histtest._arguments import Outside, Task
from spark_histtest._cli import exit_status, output
from spark_histtest._cli.engines import Engine, uses_spark
from spark_histtest._cli.inputs import baseline_request, no_column_error, request_of
from spark_histtest._cli.monitor_command import MonitorCommand, monitor_request_of
from spark_histtest._cli.options import EngineChoice
from spark_histtest._cli.output import refuse_overwriting_data, refuse_same_paths
from spark_histtest._cli.progress import progress
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.formats.detection import files_named_by
from spark_histtest._io.places.storage import read_bytes
from spark_histtest._profile.making import plots_of
from spark_histtest._results.codec import parse_json_lines, to_json
from spark_histtest._results.model import Record
from spark_histtest._results.pages.profile_page import profile_page
from spark_histtest._results.profile_model import ProfileRecord, read_profile
from spark_histtest._results.table_rows import fingerprint
from spark_histtest._results.text.profiles import profile_summary
from spark_histtest._settings import Settings, check_settings
from spark_histtest._table.selection import Selection
from spark_histtest._tester.files.run import run_on_files
from spark_histtest._tester.run.baselines import Baselines

# A check's ID in a results table is a hash of the options in these three lists. Those in the last came with later
# releases, and count only if they are given, so that older checks keep their IDs.
_STATISTICAL_OPTIONS = (
    "epsilon", "delta", "domain", "resolution", "method", "target", "max_samples", "parse", "delta_scope",
)  # fmt: skip
_DATA_OPTIONS = ("source", "table", "option", "column", "group_by", "where", "weight", "baseline")
_NEWER_OPTIONS = (
    "missing", "distinct_by", "sheet", "exclude", "baseline_source", "baseline_table", "baseline_where",
    "keep_na", "tolerance", "history", "period", "period_by", "every", "outside", "time_zone", "baseline_option",
    "sample_files",
)  # fmt: skip


class TableCommand:
    """One command that reads a table. Its options are validated when it is made, before any engine starts."""

    def __init__(self, arguments: argparse.Namespace, run_arguments: argparse.Namespace) -> None:
        """`run_arguments` has the options of the whole run, such as --master. They differ only for a file of checks."""
        self._arguments = arguments
        self._task = Task(arguments.command)
        if arguments.k is None and arguments.column:
            raise ArgumentError("the following arguments are required: -k/--k; see `histtest test --help`")
        if self._task == Task.MONITOR:
            self._monitor_request = monitor_request_of(arguments)
            period = self._monitor_request.settled(None).period
            arguments.period = period and str(period)  # in its standard form, for the check's ID
        self._settings = _settings_of(arguments)
        self._id = _check_id(arguments)
        self._request = request_of(arguments)
        self._baseline_request = baseline_request(arguments, self._request)

        self._requests = requests = list(filter(None, (self._request, self._baseline_request)))
        output_options = (arguments.output, arguments.report, arguments.results_path, arguments.history)
        output_paths = [path for path in output_options if path]
        profile_paths = arguments.baseline if self._task == Task.DRIFT else []
        stored_profiles = arguments.history and f"{arguments.history}/[0-9][0-9][0-9][0-9]-*.json"
        refuse_same_paths(output_paths, [*profile_paths, stored_profiles, *(request.source for request in requests)])

        baseline_paths = [arguments.baseline] if self._task == Task.COMPARE else profile_paths
        choice = EngineChoice(arguments.engine or run_arguments.engine or EngineChoice.AUTO)
        self.uses_catalog = bool(arguments.table or arguments.results_table or arguments.baseline_table)
        self.may_use_spark = choice != EngineChoice.LOCAL
        other_paths = [*output_paths, *baseline_paths]
        self.uses_spark = uses_spark(choice, run_arguments, requests, other_paths, self.uses_catalog)

    def run(self, engine: Engine) -> int:
        """Run the command, print and store its results, and return its exit status."""
        arguments = self._arguments
        for path in filter(None, (arguments.output, arguments.report)):
            refuse_overwriting_data(engine, path, self._requests)
        if self._task == Task.PROFILE:
            self._run_profile(engine)
            return exit_status.SUCCESS
        source = engine.absolute(files_named_by(self._request)) if arguments.source != "-" else None
        check_id = fingerprint(self._id, source) if source else self._id
        if self._task == Task.MONITOR:
            return MonitorCommand(arguments, self._request, self._monitor_request, self._selection, check_id).run(
                engine
            )
        with progress(engine.spark, arguments.quiet), engine.reading():
            results = self._drift_results(engine) if self._task == Task.DRIFT else self._histogram_results(engine)
        results = [replace(result, run_id=arguments.run_id) for result in results]
        output.present(engine, arguments, results, check_id)
        output.store(engine, arguments, results, check_id)
        return exit_status.of_results(results, arguments.fail_on)

    def _histogram_results(self, engine: Engine) -> list[Record]:
        """The results of `test`, `select` or `compare`."""
        arguments = self._arguments
        baselines = None
        if self._task == Task.COMPARE:
            stored = parse_json_lines(read_bytes(engine.storage(arguments.baseline), arguments.baseline))
            baselines = Baselines.of_stored(stored)
        if not arguments.column:
            raise no_column_error(engine.read(self._request), arguments.parse)
        selection = selection_of(
            arguments.column, arguments.group_by, arguments.weight, arguments.distinct_by, self._settings, baselines
        )
        return run_on_files(engine.table_files(self._request), selection, self._settings, baselines)

    @property
    def _selection(self) -> Selection:
        """Which columns `profile`, `drift` or `monitor` covers, and how they are read."""
        arguments, settings = self._arguments, self._settings
        return Selection(
            arguments.column,
            arguments.exclude,
            arguments.group_by,
            arguments.distinct_by,
            settings.missing,
            settings.parse,
            settings.seed,
            arguments.keep_na,
        )

    def _run_profile(self, engine: Engine) -> None:
        arguments = self._arguments
        with progress(engine.spark, arguments.quiet), engine.reading():
            profile = replace(run_profile(engine.read(self._request), self._selection), run_id=arguments.run_id)
        json_line = to_json(profile) + "\n" if arguments.json or arguments.output else ""
        output.show(json_line if arguments.json else profile_summary(profile) + "\n")
        output.write(engine, arguments.output, json_line)
        if arguments.report:
            output.write(engine, arguments.report, profile_page(profile, plots_of(profile)))

    def _drift_results(self, engine: Engine) -> list[Record]:
        profiles = [profile for pattern in self._arguments.baseline for profile in _read_profiles(engine, pattern)]
        baseline = profiles if self._baseline_request is None else engine.read(self._baseline_request)
        return run_drift(engine.read(self._request), baseline, self._selection, self._settings)


def _values_of(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def _settings_of(arguments: argparse.Namespace) -> Settings:
    return check_settings(
        Task(arguments.command),
        1 if arguments.k is None else arguments.k,  # `test` needs no k if it is only to list the columns
        seed=arguments.seed,
        outside=arguments.outside or Outside.COUNT,
        missing=arguments.missing,
        sample_files=bool(arguments.sample_files),
        tolerance=arguments.tolerance or 0,
        **_values_of(arguments, _STATISTICAL_OPTIONS),
    )


def _check_id(arguments: argparse.Namespace) -> str:
    """A hash of what the check asks, and of which data. By it, a repeated run finds its rows in a results table."""
    parts = [arguments.command, arguments.k, _values_of(arguments, _STATISTICAL_OPTIONS)]
    parts += _values_of(arguments, _DATA_OPTIONS).values()
    newer_options = {name: value for name, value in _values_of(arguments, _NEWER_OPTIONS).items() if value}
    if newer_options:
        parts.append(newer_options)
    return fingerprint(*parts)


def _read_profiles(engine: Engine, pattern: str) -> list[ProfileRecord]:
    """The profiles in a file, or in every file that a glob matches."""
    storage = engine.storage(pattern)
    paths = [pattern] if storage.entry(pattern) else [entry.path for entry in storage.matching(pattern)]
    if not paths:
        raise DataError(f"there is no profile {pattern}; check its spelling, or make one with `histtest profile`")
    return [read_profile(stored) for path in paths for stored in parse_json_lines(read_bytes(storage, path))]
