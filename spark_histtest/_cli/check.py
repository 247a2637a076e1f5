"""The commands that read a table: test, select, compare, profile, drift and monitor."""

from __future__ import annotations

import argparse
import datetime as dt
from dataclasses import replace
from functools import partial
from typing import Any

from spark_histtest._choices import Task
from spark_histtest._cli import output
from spark_histtest._cli.arguments import FAILURES
from spark_histtest._cli.engines import Engine, uses_spark
from spark_histtest._cli.history import HistoryFolder
from spark_histtest._cli.inputs import baseline_request, no_column_named, request_of
from spark_histtest._cli.progress import progress
from spark_histtest._columns.spans import Times
from spark_histtest._drift.profiles.making import plot_of_stored
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.choice import drift_of, profile_of, run_on, selection_of
from spark_histtest._engines.nightly import monitor_of
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.places.storage import local_path, read_bytes
from spark_histtest._io.results_table import fingerprint
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.question import Question
from spark_histtest._monitor.stored import Stored
from spark_histtest._results.codec import to_json
from spark_histtest._results.model import Record
from spark_histtest._results.pages.profile_page import profile_page
from spark_histtest._results.profile_model import ProfileRecord, read_profile
from spark_histtest._results.text.profiles import profile_summary
from spark_histtest._results.versions import parse_json_lines
from spark_histtest._settings import Settings, check_settings
from spark_histtest._tester.run.baselines import Baselines

_QUESTION = ("epsilon", "delta", "domain", "resolution", "method", "target", "max_samples", "parse", "delta_scope")
# With the question, these make a check what it is. The later ones count only if given, so that older checks keep
# their ids.
_IDENTITY = ("source", "table", "option", "column", "group_by", "where", "weight", "baseline")
_LATER = (
    *("missing", "distinct_by", "sheet", "exclude", "baseline_source", "baseline_table", "baseline_where"),
    *("keep_na", "tolerance", "history", "period", "period_by", "every"),
)


class Check:
    """Its arguments are checked when it is made, before any engine starts."""

    def __init__(self, arguments: argparse.Namespace, session: argparse.Namespace) -> None:
        """`session` has the options that are for a whole run."""
        self._arguments = arguments
        if arguments.k is None and arguments.column:
            raise ArgumentError("the following arguments are required: -k/--k; see `histtest test --help`")
        if arguments.command == Task.MONITOR:
            self._question = _question_of_monitor(arguments)
            arguments.period = self._question.period and str(self._question.period)
        question = {name: getattr(arguments, name) for name in _QUESTION}
        self._settings: Settings = check_settings(
            Task(arguments.command),
            1 if arguments.k is None else arguments.k,
            seed=arguments.seed,
            missing=arguments.missing,
            tolerance=arguments.tolerance or 0,
            **question,
        )
        later = {name: value for name in _LATER if (value := getattr(arguments, name))}
        self._id = fingerprint(
            arguments.command,
            arguments.k,
            question,
            *(getattr(arguments, name) for name in _IDENTITY),
            *([later] if later else []),
        )
        self._request = request_of(arguments)
        self._other = baseline_request(arguments, self._request)
        requests = [self._request, *filter(None, [self._other])]
        written = [
            path for path in (arguments.output, arguments.report, arguments.results_path, arguments.history) if path
        ]
        places, profiles = list(map(local_path, written)), arguments.baseline if arguments.command == Task.DRIFT else []
        inputs = {local_path(path) for path in (*profiles, *(each.source for each in requests)) if path}
        if len(set(places)) < len(places) or inputs & set(places):
            raise ArgumentError(
                "SOURCE, --output, --report and --results-path must all differ, and from --history, or one would"
                " overwrite another"
            )
        self.uses_catalog = bool(arguments.table or arguments.results_table or arguments.baseline_table)
        baselines = [arguments.baseline] if arguments.command == Task.COMPARE else profiles
        engine = arguments.engine or session.engine or "auto"
        self.may_use_spark = engine != "local"
        self.uses_spark = uses_spark(engine, session, requests, [*written, *baselines], self.uses_catalog)

    def run(self, engine: Engine) -> int:
        arguments = self._arguments
        if arguments.command == Task.PROFILE:
            self._profile(engine)
            return 0
        with progress(engine.spark, arguments.quiet), engine.reading():
            commands = {Task.DRIFT: self._drift, Task.MONITOR: self._monitor}
            results = commands.get(arguments.command, self._histogram_results)(engine)
        results = [replace(result, run_id=arguments.run_id) for result in results]
        # A period has one set of results, whatever the other options are.
        place = arguments.history.rstrip("/") if arguments.history else None
        of_period = place and fingerprint("monitor", place, results[0].period)
        own = fingerprint(self._id, results[0].period) if arguments.period_by else self._id
        output.publish(engine, arguments, results, of_period or own, earlier_id=self._id if of_period else None)
        failing = {name for names in arguments.fail_on for name in names} & {result.verdict for result in results}
        return min((FAILURES[name] for name in failing), default=0)

    def _histogram_results(self, engine: Engine) -> list[Record]:
        arguments, baselines = self._arguments, None
        if arguments.command == Task.COMPARE:
            stored = parse_json_lines(read_bytes(engine.storage(arguments.baseline), arguments.baseline))
            baselines = Baselines.of_stored(stored)
        source = engine.read(self._request)
        if not arguments.column:
            raise no_column_named(source, arguments.parse)
        selection = selection_of(
            arguments.column, arguments.group_by, arguments.weight, arguments.distinct_by, self._settings, baselines
        )
        return run_on(source, selection, self._settings, baselines)

    @property
    def _scope(self) -> Scope:
        arguments, settings = self._arguments, self._settings
        return Scope(
            arguments.column,
            arguments.exclude,
            arguments.group_by,
            arguments.distinct_by,
            settings.missing,
            settings.parse,
            settings.seed,
            arguments.keep_na,
        )

    def _profile(self, engine: Engine) -> None:
        arguments = self._arguments
        with progress(engine.spark, arguments.quiet), engine.reading():
            profile = replace(profile_of(engine.read(self._request), self._scope), run_id=arguments.run_id)
        stored = to_json(profile) + "\n" if arguments.json or arguments.output else ""
        output.show(stored if arguments.json else profile_summary(profile) + "\n")
        output.write(engine, arguments.output, stored)
        if arguments.report:
            output.write(engine, arguments.report, profile_page(profile, plot_of_stored))

    def _monitor(self, engine: Engine) -> list[Record]:
        def read(times: Times | None) -> Any:
            return engine.read(replace(self._request, times=times))

        arguments, question = self._arguments, replace(self._question, delta=self._settings.delta)
        if arguments.history is None:
            return monitor_of(read, question, Stored(), self._scope).results
        folder = HistoryFolder(engine.storage(arguments.history), arguments.history)
        question = replace(question, skipped={*question.skipped, *folder.skipped})
        check = partial(folder.refuse_another_table, arguments.column)
        today, made, results = monitor_of(read, question, folder.stored, self._scope, check)
        folder.store(
            {period: replace(each, run_id=arguments.run_id) for period, each in made.items()}, question.skipped
        )
        replaced = (f"The stored profile of {today} was replaced.",) if today in folder.stored.periods else ()
        return [replace(result, notes=(*result.notes, *replaced)) for result in results]

    def _drift(self, engine: Engine) -> list[Record]:
        profiles = [profile for pattern in self._arguments.baseline for profile in _profiles(engine, pattern)]
        baseline = profiles if self._other is None else engine.read(self._other)
        return drift_of(engine.read(self._request), baseline, self._scope, self._settings)


def _question_of_monitor(arguments: argparse.Namespace) -> Question:
    if arguments.history is None and arguments.period_by is None:
        raise ArgumentError(
            "the following arguments are required: --history or --period-by; see `histtest monitor --help`"
        )
    named = arguments.period or (None if arguments.period_by else dt.datetime.now(dt.timezone.utc).date())
    skipped = [Period.of(each, "--skip-period") for each in arguments.skip_period]
    period = None if named is None else Period.of(named, "--period")
    return Question.of(period, arguments.period_by, arguments.every, skipped, arguments.delta)


def _profiles(engine: Engine, pattern: str) -> list[ProfileRecord]:
    """Of a file, or of each that a glob matches."""
    storage = engine.storage(pattern)
    paths = [pattern] if storage.entry(pattern) else [entry.path for entry in storage.matching(pattern)]
    if not paths:
        raise DataError(f"there is no profile {pattern}; check its spelling, or make one with `histtest profile`")
    return [read_profile(each) for path in paths for each in parse_json_lines(read_bytes(storage, path))]
