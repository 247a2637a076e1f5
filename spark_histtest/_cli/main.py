"""The entry point: picks the command, and turns errors into one message and an exit status."""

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
from spark_histtest._cli.arguments import parser
from spark_histtest._errors import HisttestError, NeedsSpark
from spark_histtest._results.text.summary import printable
from spark_histtest._secrets import redacted, remember


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for word in words:
        remember("", word)
    try:
        arguments = parser().parse_args(words)
        return _plan(arguments) if arguments.command == "plan" else _run(arguments)
    except HisttestError as error:
        _complain(error)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 1
    except Exception:
        print(redacted(traceback.format_exc()), file=sys.stderr)
        return 1


def _complain(error: HisttestError, where: str = "") -> None:
    print(printable(redacted(f"histtest: error: {where}{error}")), file=sys.stderr)


def _plan(arguments: argparse.Namespace) -> int:
    needs = plan(arguments.n, arguments.k, arguments.epsilon, arguments.delta)
    if arguments.json:
        print(json.dumps(needs))
        return 0
    print(
        f"Samples expected for n = {arguments.n:,}, k = {arguments.k}, epsilon = {arguments.epsilon:g}, delta ="
        f" {arguments.delta:g}:"
    )
    for method in ("adaptive", "paper"):
        print(f"  {method:<9}{needs[method]:>22,}  ({needs[method] / needs['yardstick']:,.1f} times the yardstick)")
    print(f"  {'exact':<9}{'every row':>22}")
    return 0


def _run(arguments: argparse.Namespace) -> int:
    # Imported late, so that `plan` and `--help` answer at once, and the local engine does without pyspark.
    if arguments.command in ("demo", "generate", "doctor"):
        from spark_histtest._cli.demo import demo, generate
        from spark_histtest._cli.doctor import doctor

        return {"demo": demo, "generate": generate, "doctor": doctor}[arguments.command](arguments)
    from spark_histtest._cli.check import Check
    from spark_histtest._cli.checks_file import read_checks
    from spark_histtest._cli.engines import Engine, LocalEngine

    checks, statuses = read_checks(arguments) if arguments.command == "run" else [Check(arguments, arguments)], []
    with ExitStack() as cleanup:

        @functools.cache
        def spark() -> Engine:
            from spark_histtest._cli.session import SparkEngine, spark_session

            session = spark_session(arguments, catalog=any(check.uses_catalog for check in checks))
            return SparkEngine(cleanup.enter_context(session))

        def run(check: Check) -> int:
            try:
                return check.run(spark() if check.uses_spark else LocalEngine())
            except NeedsSpark:
                if check.uses_spark or not check.may_use_spark:
                    raise
            return check.run(spark())

        if any(check.uses_spark for check in checks):
            spark()  # so that a session that cannot start stops the run at once
        for number, check in enumerate(checks, 1):
            try:
                statuses.append(run(check))
            except HisttestError as error:  # one bad check does not stop the rest
                _complain(error, f"check {number}: " if arguments.command == "run" else "")
                statuses.append(2)
    return min(filter(None, statuses), default=0)
