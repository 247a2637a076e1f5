"""The entry point of the `histtest` command line.

An error that the user can mend is printed as one line, and any other with its stack trace. Secrets are masked in both.

Most imports are inside the functions, so that `plan` and --help answer at once, and the local engine does without
pyspark.
"""

from __future__ import annotations

import argparse
import functools
import io
import json
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import ExitStack

from spark_histtest._api.histograms import plan
from spark_histtest._arguments import Method
from spark_histtest._cli import exit_status
from spark_histtest._cli.arguments import parser
from spark_histtest._errors import HisttestError, NeedsSpark
from spark_histtest._secrets import redacted, remember

_STDOUT = 1  # the file descriptor


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. `words` defaults to the arguments of this process."""
    words = sys.argv[1:] if words is None else words
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label may have characters that the terminal lacks
    for word in words:
        remember("", word)  # any word may be a URL with a password
    try:
        return _run_command(parser().parse_args(words))
    except HisttestError as error:
        exit_status.print_error(error)
        return exit_status.BAD_INPUT
    except KeyboardInterrupt:
        return exit_status.INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has closed the pipe
        os.dup2(os.open(os.devnull, os.O_WRONLY), _STDOUT)  # so that the flush at exit does not fail again
        return exit_status.UNEXPECTED_ERROR
    except Exception:
        print(redacted(traceback.format_exc()), file=sys.stderr)
        return exit_status.UNEXPECTED_ERROR


def _run_command(arguments: argparse.Namespace) -> int:
    if arguments.command == "plan":
        _print_plan(arguments)
        return exit_status.SUCCESS
    if arguments.command in ("demo", "generate", "doctor"):
        from spark_histtest._cli.demo import demo, generate
        from spark_histtest._cli.doctor import doctor

        commands = {"demo": demo, "generate": generate, "doctor": doctor}
        return commands[arguments.command](arguments)
    return _run_checks(arguments)


def _print_plan(arguments: argparse.Namespace) -> None:
    """Print how many samples each method expects to need."""
    n, k, epsilon, delta = arguments.n, arguments.k, arguments.epsilon, arguments.delta
    samples = plan(n, k, epsilon, delta)
    if arguments.json:
        print(json.dumps(samples))
        return
    print(f"Samples expected for n = {n:,}, k = {k}, epsilon = {epsilon:g}, delta = {delta:g}:")
    for method in (Method.ADAPTIVE.value, Method.PAPER.value):
        ratio = samples[method] / samples["yardstick"]
        print(f"  {method:<9}{samples[method]:>22,}  ({ratio:,.1f} times the yardstick)")
    print(f"  {Method.EXACT.value:<9}{'every row':>22}")


def _run_checks(arguments: argparse.Namespace) -> int:
    """Run one command that reads a table, or every check in the file of `run`, and return the combined exit status.

    The checks share one Spark session, which is started only if one of them needs it.
    """
    from spark_histtest._cli.check import TableCommand
    from spark_histtest._cli.checks_file import read_checks
    from spark_histtest._cli.engines import Engine, LocalEngine

    is_file_of_checks = arguments.command == "run"
    checks = read_checks(arguments) if is_file_of_checks else [TableCommand(arguments, arguments)]
    statuses = []
    with ExitStack() as cleanup:

        @functools.cache
        def spark_engine() -> Engine:
            from spark_histtest._cli.session import SparkEngine, spark_session

            session = spark_session(arguments, catalog=any(check.uses_catalog for check in checks))
            return SparkEngine(cleanup.enter_context(session))

        def run(check: TableCommand) -> int:
            """Run the check on its engine, and again on Spark if the local engine finds that it cannot read a file."""
            if not check.uses_spark:
                try:
                    return check.run(LocalEngine())
                except NeedsSpark:
                    if not check.may_use_spark:
                        raise
            return check.run(spark_engine())

        if any(check.uses_spark for check in checks):
            spark_engine()  # so that a session that cannot start stops the run at once
        for number, check in enumerate(checks, 1):
            try:
                statuses.append(run(check))
            except HisttestError as error:  # one bad check does not stop the rest
                exit_status.print_error(error, f"check {number}: " if is_file_of_checks else "")
                statuses.append(exit_status.BAD_INPUT)
    return exit_status.combined(statuses)
