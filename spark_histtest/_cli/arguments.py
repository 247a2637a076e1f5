"""The commands and their options."""

from __future__ import annotations

import argparse
import re
from decimal import Decimal
from typing import Any, NoReturn

from spark_histtest._columns.text import PARSE_CHOICES
from spark_histtest._run.settings import DEFAULT_MAX_K, DEFAULT_MAX_SAMPLES, DELTA_SCOPES, METHODS, TARGETS
from spark_histtest._types.errors import ArgumentError
from spark_histtest._types.secrets import SENSITIVE, remember
from spark_histtest._version import __version__

FAILURES = {"reject": 3, "inconclusive": 4}
FAMILIES = ("histogram", "pairs", "gaps", "spikes", "hard-yes", "hard-no")
_EXITS = "exit status: 0 for any verdict; 2 for bad arguments or input; 3 and 4 with --fail-on; 1 for anything else"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)  # so that a new option cannot break a script
        self._negative_number_matcher = re.compile(r"-\.?\d")  # also -1e9, and years before 0

    def error(self, message: str) -> NoReturn:
        message = re.sub(rf"({SENSITIVE}=)[^\s']+", r"\1***", message, flags=re.IGNORECASE)  # after a misspelt flag
        raise ArgumentError(f"{message}; see `{self.prog} --help`")


def count(text: str) -> int:
    """A whole number, also as 1e9 or 2^64."""
    try:
        base, power = re.split(r"\^|\*\*", text) if re.search(r"\^|\*\*", text) else (text, "1")
        number = Decimal(base)
        if abs(number.adjusted()) <= 99 and 0 <= int(power) <= 999 and number == int(number):
            return int(int(number) ** int(power))
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number; write it like 1000, 1e9 or 2^64")


def _pair(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError("write it as KEY=VALUE")
    remember(key, value)
    return key, value


def _verdicts(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not set(names) <= set(FAILURES):
        raise argparse.ArgumentTypeError(f"{text!r} is not reject, inconclusive, or both with a comma between")
    return names


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="histtest", description="Test whether a column of a large table is a k-histogram.", epilog=_EXITS
    )
    top.add_argument("--version", action="version", version=f"histtest {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=_EXITS)

    test = command("test", "is the column flat on each of k intervals?")
    test.add_argument("-k", "--k", type=count, required=True, help="the most pieces")
    select = command("select", "find the smallest k that fits, and its histogram")
    select.add_argument(
        "--max-k", dest="k", type=count, default=DEFAULT_MAX_K, help="the most to try (default %(default)s)"
    )
    compare = command("compare", "has the column drifted from a stored result?")
    compare.add_argument("--baseline", required=True, metavar="PATH", help="a file that --output wrote")
    compare.set_defaults(k=1)
    for each in (test, select, compare):
        _data(each)
        _question(each)
        _outputs(each)
        _spark(each)

    run = command("run", "run a JSON file of checks in one Spark session")
    run.add_argument("checks", metavar="FILE")
    run.add_argument("--run-id", help="for every check that sets none")
    _spark(run)

    plan = command("plan", "the samples that each method expects to need")
    plan.add_argument("--n", "-n", type=count, required=True, help="the number of values in the domain")
    plan.add_argument("-k", "--k", type=count, required=True, help="the most pieces")
    _accuracy(plan)
    plan.add_argument("--json", action="store_true", help="print JSON")

    demo = command("demo", "make a table, and show an accept and a reject that bins would miss")
    demo.add_argument("--report", metavar="PATH", help="also write an HTML page")
    _spark(demo)
    _generate(command("generate", "write a Parquet table whose truth is known"))
    return top


def _data(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the data").add_argument
    add("source", nargs="?", metavar="SOURCE", help="a path, glob or URI")
    add("--table", metavar="NAME", help="a catalog table, in place of SOURCE")
    add("--column", "-c", action="append", required=True, metavar="NAME", help="the column to test; may be repeated")
    add("--group-by", action="append", default=[], metavar="NAME", help="one result for each group; may be repeated")
    add("--where", metavar="SQL", help="keep only the rows that meet this condition")
    add("--weight", metavar="NAME", help="the column that says how many rows each row stands for")
    add("--missing", action="append", default=[], metavar="VALUE", help="stands for no value, as -99; may be repeated")
    add("--distinct-by", metavar="KEY", help="test one row of each key, chosen at random")
    add("--parse", metavar="HOW", help=f"how to read text: {PARSE_CHOICES}")
    add("--format", help="parquet, orc, csv, json, delta, or any Spark source (default: found from the files)")
    add(
        "--option", action="append", default=[], type=_pair, metavar="KEY=VALUE", help="for the reader; may be repeated"
    )
    add(
        "--option-env",
        action="append",
        default=[],
        type=_named,
        metavar="KEY=VARIABLE",
        help="the same, from the environment: for secrets",
    )


def _named(text: str) -> tuple[str, str]:
    if not re.fullmatch(r"[^=]+=\w+", text):
        raise argparse.ArgumentTypeError("write it as KEY=VARIABLE")
    key, _, variable = text.partition("=")
    return key, variable


def _accuracy(command: Any) -> None:
    command.add_argument("--epsilon", type=float, default=0.1, help="the distance that matters (default %(default)s)")
    command.add_argument("--delta", type=float, default=0.05, help="the error probability (default %(default)s)")


def _question(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("the question")
    _accuracy(group)
    add = group.add_argument
    add("--delta-scope", choices=DELTA_SCOPES, default="each", help="is delta for each result (default), or for all?")
    add("--domain", nargs=2, metavar=("LOW", "HIGH"), help="both inclusive (default: the minimum and maximum)")
    add("--resolution", help="the width of one domain value, such as 0.01 or 1d")
    add("--method", choices=METHODS, default="auto", help="auto is adaptive, or exact where that is free")
    add("--target", choices=TARGETS, default="auto", help="the process behind the rows, or the table itself")
    add("--max-samples", type=count, metavar="N", help=f"the most draws (default {DEFAULT_MAX_SAMPLES:,})")
    add("--seed", type=count, help="makes the run repeatable")


def _outputs(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the results").add_argument
    add("--json", action="store_true", help="print one JSON object a line")
    add("--output", metavar="PATH", help="write that JSON to a file")
    add("--report", metavar="PATH", help="write an HTML page")
    add("--results-path", metavar="FOLDER", help="append to a Parquet table")
    add("--results-table", metavar="NAME", help="append to a catalog table")
    add("--run-id", help="names the run in its results; a run appends each check only once")
    add(
        "--fail-on",
        action="extend",
        nargs="+",
        default=[],
        type=_verdicts,
        metavar="VERDICT",
        help="exit 3 on reject, 4 on inconclusive",
    )


def _spark(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("Spark, where spark-submit has not set it up").add_argument
    add("--master", metavar="URL", help="default: local[*]")
    add("--remote", metavar="URL", help="a Spark Connect server")
    add("--conf", action="append", default=[], type=_pair, metavar="KEY=VALUE", help="a Spark setting; may be repeated")
    add("--quiet", "-q", action="store_true", help="show no progress")
    add("--verbose", "-v", action="store_true", help="show Spark's own log")


def _generate(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("family", choices=FAMILIES)
    add("path", metavar="PATH", help="a folder that does not exist yet")
    add("--n", "-n", type=count, required=True, help="the values are 0 to n - 1")
    add("--rows", type=count, required=True)
    add("-k", "--k", type=count, default=1, help="the pieces of the histogram, or of the one under the pattern")
    add("--epsilon", type=float, default=0.1, help="about how far pairs, spikes and hard-no are (default %(default)s)")
    add("--scale", type=count, default=1, help="pairs: the width of a block")
    add("--period", type=count, default=4, help="gaps: the length of the pattern")
    add("--missing", type=count, default=1, help="gaps: the values of each period that never occur")
    add("--count", type=count, default=1000, help="spikes: how many")
    add("--column", default="value", metavar="NAME")
    add("--seed", type=count, default=0)
    _spark(command)
