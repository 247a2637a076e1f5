"""The commands test, select and compare."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pyspark.sql import SparkSession

from spark_histtest._cli.arguments import FAILURES
from spark_histtest._cli.progress import progress
from spark_histtest._engines.choice import run_on, selection_of
from spark_histtest._engines.spark.sources.parquet import VECTORISED
from spark_histtest._engines.spark.sources.read import read
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._reading.request import Request
from spark_histtest._reading.storage import local_path
from spark_histtest._report.page import page
from spark_histtest._report.summary import overview, summary
from spark_histtest._results.codec import to_json
from spark_histtest._results.model import Record
from spark_histtest._run.baseline import Baselines
from spark_histtest._run.settings import Settings, check_settings
from spark_histtest._storing import results_table
from spark_histtest._storing.files import read_bytes, write_bytes
from spark_histtest._types.errors import ArgumentError
from spark_histtest._types.secrets import remember
from spark_histtest._types.stored import parse_json_lines

_QUESTION = ("epsilon", "delta", "domain", "resolution", "method", "target", "max_samples", "parse", "delta_scope")
_IN_FULL = 8  # results; more are printed as a table


class Check:
    """Its arguments are checked when it is made, before Spark starts."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        question = {name: getattr(arguments, name) for name in _QUESTION}
        self._settings: Settings = check_settings(
            arguments.command, arguments.k, seed=arguments.seed, missing=arguments.missing, **question
        )
        self._request = _request(arguments)
        self._id = results_table.fingerprint(
            arguments.command,
            arguments.k,
            question,
            arguments.source,
            arguments.table,
            arguments.option,
            arguments.column,
            arguments.group_by,
            arguments.where,
            arguments.weight,
            getattr(arguments, "baseline", None),
            *([arguments.missing, arguments.distinct_by] if arguments.missing or arguments.distinct_by else []),
        )
        written = [local_path(path) for path in (arguments.output, arguments.report, arguments.results_path) if path]
        source = local_path(arguments.source or os.devnull)
        if len(set(written)) < len(written) or (arguments.source and source in written):
            raise ArgumentError(
                "SOURCE, --output, --report and --results-path must all differ, or one would overwrite another"
            )

    @property
    def uses_catalog(self) -> bool:
        return bool(self._arguments.table or self._arguments.results_table)

    def run(self, spark: SparkSession) -> int:
        arguments, baselines = self._arguments, None
        with progress(spark, arguments.quiet), _setting_restored(spark, VECTORISED):
            if arguments.command == "compare":
                stored = parse_json_lines(read_bytes(storage_of(spark, arguments.baseline), arguments.baseline))
                baselines = Baselines.of_stored(stored)
            frame = read(spark, self._request)
            selection = selection_of(
                arguments.column, arguments.group_by, arguments.weight, arguments.distinct_by, self._settings, baselines
            )
            results = run_on(frame, selection, self._settings, baselines)
        if arguments.run_id is not None:
            results = [replace(result, run_id=arguments.run_id) for result in results]
        lines = "".join(f"{to_json(result)}\n" for result in results)
        sys.stdout.write(lines if arguments.json else for_people(results))
        sys.stdout.flush()  # the results are out even if storing them fails
        if arguments.output:
            write_bytes(storage_of(spark, arguments.output), arguments.output, lines.encode())
        if arguments.report:
            write_report(spark, arguments.report, results)
        source = arguments.table or arguments.source or arguments.format
        for name, append in (
            (arguments.results_path, results_table.append_to_folder),
            (arguments.results_table, results_table.append_to_table),
        ):
            if name:
                append(spark, name, results_table.rows_of(results, source, self._id, arguments.run_id))
        failing = {name for names in arguments.fail_on for name in names} & {result.verdict for result in results}
        return min((FAILURES[name] for name in failing), default=0)


def _request(arguments: argparse.Namespace) -> Request:
    if arguments.table is not None and (arguments.source is not None or arguments.format):
        raise ArgumentError("--table takes the place of SOURCE and --format; give one or the other")
    if not (arguments.source or arguments.table or (arguments.format and arguments.option)):
        raise ArgumentError("there is nothing to read; give SOURCE, a path, or --table NAME")
    options = dict(arguments.option)
    for key, variable in arguments.option_env:
        if variable not in os.environ:
            raise ArgumentError(f"--option-env names the variable {variable}, which is not set; export it")
        options[key] = os.environ[variable]
        remember("secret", options[key])
    columns = [*arguments.column, *arguments.group_by, *filter(None, [arguments.weight, arguments.distinct_by])]
    return Request(
        arguments.source, arguments.table, arguments.format, options, columns, arguments.where, arguments.parse
    )


def for_people(results: Sequence[Record]) -> str:
    if len(results) > _IN_FULL:
        return overview(results) + "\n"
    can_plot = (sys.stdout.encoding or "").lower().startswith("utf")
    return "\n\n".join(summary(each, plot=can_plot) for each in results) + "\n"


def write_report(spark: SparkSession, path: str, results: Sequence[Record]) -> None:
    write_bytes(storage_of(spark, path), path, page(results).encode())


@contextmanager
def _setting_restored(spark: SparkSession, key: str) -> Iterator[None]:
    """A reader may change it for the files of one check."""
    before = spark.conf.get(key)
    try:
        yield
    finally:
        if before is not None and spark.conf.get(key) != before:
            spark.conf.set(key, before)
