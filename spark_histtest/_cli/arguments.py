"""The commands and their options."""

from __future__ import annotations

import argparse
import functools
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

from spark_histtest._choices import Task
from spark_histtest._columns.text.parse import PARSE_CHOICES
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.schedule import STEPS
from spark_histtest._secrets import SENSITIVE, remember
from spark_histtest._settings import DEFAULT_MAX_K, DEFAULT_MAX_SAMPLES, DELTA_SCOPES, METHODS, TARGETS
from spark_histtest._version import __version__

FAILURES = {"reject": 3, "inconclusive": 4}
WHOLE_TABLE_COMMANDS = (Task.PROFILE, Task.DRIFT, Task.MONITOR)
FAMILIES = ("histogram", "pairs", "gaps", "spikes", "hard-yes", "hard-no")
_EXITS = "exit status: 0 for any verdict; 2 for bad arguments or input; 3 and 4 with --fail-on; 1 for anything else"
_EXAMPLES = {
    "": ["profile orders.csv", "test orders.csv --column customer_id -k 1", "COMMAND --help"],
    Task.TEST: [
        "test orders.csv --column customer_id -k 1",
        "test --table lake.orders -c shard -k 1 --group-by region",
    ],
    Task.SELECT: [
        "select orders.parquet --column amount",
        "select prices.xlsx -c price --missing -99 --output price.json",
    ],
    Task.COMPARE: ["compare today.parquet --column amount --baseline amount.json --epsilon 0.15 --fail-on reject"],
    Task.PROFILE: [
        "profile orders.csv --report orders.html",
        "profile monday.csv --exclude order_id --output monday.json",
    ],
    Task.DRIFT: [
        "drift tuesday.csv --baseline monday.json --report drift.html",
        "drift new.csv --baseline-source old.csv",
    ],
    Task.MONITOR: [
        "monitor orders.csv --period-by ordered_at",
        "monitor lake/orders --period-by day --period 2026-03-01 --history lake/profiles/orders --fail-on reject",
        "monitor today.csv --history profiles --report night.html",
    ],
    "run": ["run checks.json --run-id 2026-03-01"],
    "doctor": ["doctor --master spark://HOST:7077", "doctor s3a://lake/orders --output s3a://lake/results/amount.json"],
    "plan": ["plan --n 1e9 -k 20 --epsilon 0.05"],
    "demo": ["demo --report demo.html"],
    "generate": ["generate gaps gaps.parquet --n 1e6 --rows 1e6 --period 4"],
}
_UNUSED: dict[str, Any] = {  # what an option means to a command that lacks it
    "k": 1, "epsilon": 0.1, "delta": 0.05, "delta_scope": "each", "method": "auto", "target": "auto", "exclude": [],
    **dict.fromkeys(("domain", "resolution", "max_samples", "weight", "distinct_by", "report", "results_path")),
    **dict.fromkeys(("results_table", "baseline", "baseline_source", "baseline_table", "baseline_where", "keep_na")),
    **dict.fromkeys(("history", "period", "period_by", "every", "tolerance")), "skip_period": [],
}  # fmt: skip

Add = Callable[..., Any]  # adds an option to a group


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
    return _parsers()[""]


def flag_of(name: str) -> str:
    """For a key of a file of checks, which may be the flag's name or that of the function's argument."""
    return "--skip-period" if name == "skip_periods" else f"--{name.replace('_', '-')}"


def takes(command: str, name: str) -> bool:
    """Whether a default from a file of checks is for this command. One that no command takes is left to be refused."""
    knows = {each: flag_of(name) in reader._option_string_actions for each, reader in _parsers().items()}
    return knows.get(command, True) or not any(knows.values())


@functools.cache
def _parsers() -> dict[str, argparse.ArgumentParser]:
    """By command; the empty name has the one above them all."""
    top = _Parser(prog="histtest", **_help("", "Test whether a column of a large table is a k-histogram."))
    top.add_argument("--version", action="version", version=f"histtest {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(str(name), help=purpose, prog=f"histtest {name}", **_help(name, purpose))

    _histogram_commands(command)
    _whole_table_commands(command)

    run = command("run", "run a JSON file of checks, in one Spark session if any needs it")
    run.add_argument("checks", metavar="FILE")
    run.add_argument("--run-id", help="for every check that sets none")
    _engine(run)
    _spark(run)

    doctor = command("doctor", "run a tiny job on a cluster, and report what a first run would trip over")
    _source(doctor.add_argument_group("a source to try").add_argument)
    doctor.add_argument("--output", metavar="PATH", help="a file that a run would write; it is left as it is")
    doctor.set_defaults(**_UNUSED, column=[], group_by=[], parse=None)
    _spark(doctor)

    plan = command("plan", "the samples that each method expects to need")
    plan.add_argument("--n", "-n", type=count, required=True, help="the number of values in the domain")
    plan.add_argument("-k", "--k", type=count, required=True, help="the most pieces")
    _accuracy(plan)
    plan.add_argument("--json", action="store_true", help="print JSON")

    demo = command("demo", "make a table, and show an accept and a reject that bins would miss")
    demo.add_argument("--report", metavar="PATH", help="also write an HTML page")
    _spark(demo)
    _generate(command("generate", "write a Parquet table whose truth is known"))
    return {"": top, **commands.choices}


def _help(name: str, purpose: str) -> dict[str, Any]:
    """Examples stand where the list of flags would."""
    examples = "".join(f"\n  histtest {line}" for line in _EXAMPLES[name])
    return {"usage": f"for example{examples}", "description": purpose, "epilog": _EXITS}


def _histogram_commands(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    test = command(Task.TEST, "is the column flat on each of k intervals?")
    test.add_argument("-k", "--k", type=count, help="the most pieces (required)")
    select = command(Task.SELECT, "find the smallest k that fits, and its histogram")
    select.add_argument(
        "--max-k", dest="k", type=count, default=DEFAULT_MAX_K, help="the most to try (default %(default)s)"
    )
    compare = command(Task.COMPARE, "does the column still fit a stored histogram, value by value?")
    compare.add_argument("--baseline", required=True, metavar="PATH", help="a file that --output wrote")
    compare.set_defaults(k=1)
    for each in (test, select, compare):
        add = _data(each, "the column to test; may be repeated. Without it, the columns are listed")
        add("--weight", metavar="NAME", help="the column that says how many rows each row stands for")
        add("--distinct-by", metavar="KEY", help="test one row of each key, chosen at random")
        _histogram_question(_question(each))
        _results(_outputs(each, "one JSON object a line"))
        _finish(each)


def _whole_table_commands(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    profile = command(Task.PROFILE, "summarise every column of a table: for a first look, and for `drift`")
    drift = command(Task.DRIFT, "did any column move, by how much, and where?")
    add = drift.add_argument_group("the baseline").add_argument
    add("--baseline", action="append", default=[], metavar="PATH", help="a profile, or a glob; several are pooled")
    add("--baseline-source", metavar="SOURCE", help="another table, read with the same options")
    add("--baseline-table", metavar="NAME", help="another catalog table")
    add("--baseline-where", metavar="SQL", help="in place of --where; by itself, other rows of the same table")
    monitor = command(Task.MONITOR, "store this period's profile; is anything unusual, against the periods before?")
    add = monitor.add_argument_group("the history").add_argument
    add("--history", metavar="FOLDER", help="holds a profile for each period, of this table alone")
    add("--period", help="a date or a time (default: today in UTC; with --period-by, the latest that has rows)")
    add("--period-by", metavar="COLUMN", help="the source is the whole table, and this column has each row's time")
    add("--every", choices=STEPS, help="with --period-by: the length of a period (default day)")
    add("--skip-period", action="append", default=[], metavar="PERIOD", help="a holiday or a bad load; may be repeated")
    add("--delta", type=float, default=0.05, help="the rate of false alarms, for the whole run (default %(default)s)")
    add("--seed", type=count, help="makes the run repeatable")
    for each in (profile, drift, monitor):
        add = _data(each, "only this column; may be repeated")
        add("--exclude", action="append", default=[], metavar="NAME", help="leave this column out; may be repeated")
        add("--distinct-by", metavar="KEY", help="take one row of each key, chosen at random")
        add("--keep-na", action="store_true", help="among labels in CSV, words such as NA and None are labels too")
    profile.add_argument("--seed", type=count, help="makes the run repeatable")
    _outputs(profile, "the profile as JSON")("--report", metavar="PATH", help="write an HTML page")
    _question(drift)("--tolerance", type=float, help="reject only if more than this share is proved to have moved")
    for each in (drift, monitor):
        _results(_outputs(each, "one JSON object a line"))
    for each in (profile, drift, monitor):
        _finish(each)


def _finish(command: argparse.ArgumentParser) -> None:
    """Every check has the same attributes, whichever options its command takes."""
    _engine(command)
    _spark(command)
    own = {action.dest for action in command._actions}
    command.set_defaults(**{name: value for name, value in _UNUSED.items() if name not in own})


def _engine(command: argparse.ArgumentParser) -> None:
    choices = ("auto", "local", "spark")
    command.add_argument(
        "--engine", choices=choices, help="local starts no JVM; auto, the default, picks it for small local files"
    )


def _source(add: Add) -> None:
    add("source", nargs="?", metavar="SOURCE", help="a path, glob or URI; - for standard input")
    add("--table", metavar="NAME", help="a catalog table, in place of SOURCE")
    add("--where", metavar="SQL", help="keep only the rows that meet this condition")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--format", help="parquet, orc, csv, json, arrow, excel, delta, or any Spark source (default: from the files)")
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


def _data(command: argparse.ArgumentParser, column: str) -> Add:
    add = command.add_argument_group("the data").add_argument
    _source(add)
    add("--column", "-c", action="append", default=[], metavar="NAME", help=column)
    add("--group-by", action="append", default=[], metavar="NAME", help="one result for each group; may be repeated")
    add("--missing", action="append", default=[], metavar="VALUE", help="stands for no value, as -99; may be repeated")
    add("--parse", metavar="HOW", help=f"how to read text: {PARSE_CHOICES}")
    return add


def _named(text: str) -> tuple[str, str]:
    if not re.fullmatch(r"[^=]+=\w+", text):
        raise argparse.ArgumentTypeError("write it as KEY=VARIABLE")
    key, _, variable = text.partition("=")
    return key, variable


def _accuracy(command: Any) -> None:
    command.add_argument("--epsilon", type=float, default=0.1, help="the distance that matters (default %(default)s)")
    command.add_argument("--delta", type=float, default=0.05, help="the error probability (default %(default)s)")


def _question(command: argparse.ArgumentParser) -> Add:
    group = command.add_argument_group("the question")
    _accuracy(group)
    add = group.add_argument
    add("--delta-scope", choices=DELTA_SCOPES, default="each", help="is delta for each result (default), or for all?")
    add("--seed", type=count, help="makes the run repeatable")
    return add


def _histogram_question(add: Add) -> None:
    add("--domain", nargs=2, metavar=("LOW", "HIGH"), help="both inclusive (default: the minimum and maximum)")
    add("--resolution", help="the width of one domain value, such as 0.01 or 1d")
    add("--method", choices=METHODS, default="auto", help="auto is adaptive, or exact where that is free")
    add("--target", choices=TARGETS, default="auto", help="the process behind the rows, or the table itself")
    add("--max-samples", type=count, metavar="N", help=f"the most draws (default {DEFAULT_MAX_SAMPLES:,})")


def _outputs(command: argparse.ArgumentParser, form: str) -> Add:
    add = command.add_argument_group("the results").add_argument
    add("--json", action="store_true", help=f"print {form}")
    add("--output", metavar="PATH", help="write that JSON to a file")
    add("--run-id", help="names the run in its results; a run appends each check only once")
    return add


def _results(add: Add) -> None:
    add("--report", metavar="PATH", help="write an HTML page")
    add("--results-path", metavar="FOLDER", help="append to a Parquet table")
    add("--results-table", metavar="NAME", help="append to a catalog table")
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
