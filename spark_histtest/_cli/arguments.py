"""The commands of the command line, each with its options and its help."""

from __future__ import annotations

import argparse
import functools
import re
from typing import Any, NoReturn

from spark_histtest._arguments import Method, Target, Task, flag_of
from spark_histtest._cli import options
from spark_histtest._cli.options import DEFAULT_DELTA, DEFAULT_EPSILON, add_repeatable, parse_count
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.schedule import PERIOD_LENGTHS
from spark_histtest._secrets import SENSITIVE
from spark_histtest._settings import DEFAULT_MAX_K
from spark_histtest._version import __version__

WHOLE_TABLE_COMMANDS = (Task.PROFILE, Task.DRIFT, Task.MONITOR)
_FAMILIES = ("histogram", "pairs", "gaps", "spikes", "hard-yes", "hard-no")  # of the tables that `generate` writes
_TOP_LEVEL = ""  # in place of a command's name, for `histtest` itself
_EPILOG = "exit status: 0 for any verdict; 2 for bad arguments or input; 3 and 4 with --fail-on; 1 for anything else"
_EXAMPLES = {
    _TOP_LEVEL: ["profile orders.csv", "test orders.csv --column customer_id -k 1", "COMMAND --help"],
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
# The value of each option for a command that lacks it. So any option can be read, whichever the command is.
_ABSENT_OPTIONS: dict[str, Any] = {
    "k": 1, "epsilon": DEFAULT_EPSILON, "delta": DEFAULT_DELTA, "delta_scope": "each",
    "method": Method.AUTO.value, "target": Target.AUTO.value, "exclude": [], "skip_period": [], "baseline_option": [],
    **dict.fromkeys(("domain", "resolution", "max_samples", "weight", "distinct_by", "report", "results_path")),
    **dict.fromkeys(("results_table", "baseline", "baseline_source", "baseline_table", "baseline_where", "keep_na")),
    **dict.fromkeys(("history", "period", "period_by", "every", "tolerance", "outside", "time_zone", "sample_files")),
}  # fmt: skip

Commands = argparse._SubParsersAction


class _StoreOnce(argparse._StoreAction):
    """Stores a flag's value, and refuses a second one, which would otherwise replace the first in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("given_flags", set())
        if flag and self.dest in given:
            parser.error(f"{flag} takes one value, and is given twice; keep one")
        given.add(self.dest)
        super().__call__(parser, namespace, values, flag)


class _Parser(argparse.ArgumentParser):
    """An argparse parser that raises an `ArgumentError` where the standard one would exit."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)  # so that a new option cannot break a script
        # A word such as -1e9, or a date before the year 0, is a value and not a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self.register("action", None, _StoreOnce)

    def error(self, message: str) -> NoReturn:
        # After a misspelt flag, argparse quotes the words that it did not understand, and they may hold a secret.
        message = re.sub(rf"({SENSITIVE}=)[^\s']+", r"\1***", message, flags=re.IGNORECASE)
        raise ArgumentError(f"{message}; see `{self.prog} --help`")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line. It puts the command's name in the attribute `command`."""
    return _parsers()[_TOP_LEVEL]


def default_applies_to(command: str, key: str) -> bool:
    """Whether this key of the "defaults" in a file of checks is to be passed to the command.

    That is so if the command has such an option. It is also so if the key or the command is unknown, so that the
    parser refuses the misspelling.
    """
    has_option = {name: flag_of(key) in subparser._option_string_actions for name, subparser in _parsers().items()}
    return has_option.get(command, True) or not any(has_option.values())


@functools.cache
def _parsers() -> dict[str, argparse.ArgumentParser]:
    """The top-level parser and that of each command, by name."""
    purpose = "Test whether a column of a large table is a k-histogram."
    top_level = _Parser(prog="histtest", **_help_settings(_TOP_LEVEL, purpose))
    top_level.add_argument("--version", action="version", version=f"histtest {__version__}")
    commands = top_level.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_histogram_commands(commands)
    _add_profile(commands)
    _add_drift(commands)
    _add_monitor(commands)
    _add_run(commands)
    _add_doctor(commands)
    _add_plan(commands)
    _add_demo(commands)
    _add_generate(commands)
    return {_TOP_LEVEL: top_level, **commands.choices}


def _new_command(commands: Commands, name: str, purpose: str) -> argparse.ArgumentParser:
    return commands.add_parser(str(name), help=purpose, prog=f"histtest {name}", **_help_settings(name, purpose))


def _help_settings(name: str, purpose: str) -> dict[str, Any]:
    """The texts around the options in --help. The usage line shows examples, in place of a list of every flag."""
    examples = "".join(f"\n  histtest {line}" for line in _EXAMPLES[name])
    return {"usage": f"for example{examples}", "description": purpose, "epilog": _EPILOG}


def _finish_table_command(command: argparse.ArgumentParser) -> None:
    """Add the last options of a command that reads a table, and give each option that it lacks a value."""
    options.add_engine(command)
    options.add_spark_group(command)
    present = {action.dest for action in command._actions}
    command.set_defaults(**{name: value for name, value in _ABSENT_OPTIONS.items() if name not in present})


def _add_histogram_commands(commands: Commands) -> None:
    """Add `test`, `select` and `compare`, which differ in one option each."""
    test = _new_command(commands, Task.TEST, "is the column flat on each of k intervals?")
    test.add_argument("-k", "--k", type=parse_count, help="the most pieces (required)")

    select = _new_command(commands, Task.SELECT, "find the smallest k that fits, and its histogram")
    select.add_argument(
        "--max-k", dest="k", type=parse_count, default=DEFAULT_MAX_K, help="the most to try (default %(default)s)"
    )

    compare = _new_command(commands, Task.COMPARE, "does the column still fit a stored histogram, value by value?")
    compare.add_argument("--baseline", required=True, metavar="PATH", help="a file that --output wrote")
    compare.set_defaults(k=1)

    for command in (test, select, compare):
        column_help = "the column to test; may be repeated. Without it, the columns are listed"
        data = options.add_data_group(command, column_help)
        data.add_argument("--weight", metavar="NAME", help="the column that says how many rows each row stands for")
        data.add_argument("--distinct-by", metavar="KEY", help="test one row of each key, chosen at random")
        data.add_argument(
            "--sample-files", action="store_true", help="read only a sample of the files, if that will do"
        )
        question = options.add_question_group(command)
        options.add_tester_options(question)
        options.add_verdicts_group(command)
        _finish_table_command(command)


def _add_whole_table_data_group(command: argparse.ArgumentParser) -> None:
    data = options.add_data_group(command, column_help="only this column; may be repeated")
    add_repeatable(data, "--exclude", metavar="NAME", help="leave this column out; may be repeated")
    add = data.add_argument
    add("--distinct-by", metavar="KEY", help="take one row of each key, chosen at random")
    add("--keep-na", action="store_true", help="among labels in CSV, words such as NA and None are labels too")


def _add_profile(commands: Commands) -> None:
    purpose = "summarise every column of a table: for a first look, and for `drift`"
    profile = _new_command(commands, Task.PROFILE, purpose)
    _add_whole_table_data_group(profile)
    options.add_seed(profile)
    options.add_results_group(profile, json_form="the profile as JSON")
    _finish_table_command(profile)


def _add_drift(commands: Commands) -> None:
    drift = _new_command(commands, Task.DRIFT, "did any column move, by how much, and where?")
    baseline = drift.add_argument_group("the baseline")
    add_repeatable(baseline, "--baseline", metavar="PATH", help="a profile, or a glob; several are pooled")
    add = baseline.add_argument
    add("--baseline-source", metavar="SOURCE", help="another table, read with the same options")
    add("--baseline-table", metavar="NAME", help="another catalog table")
    option_help = "for the baseline's reader alone, over any --option of that key; may be repeated"
    options.add_key_and_value(baseline, "--baseline-option", option_help)
    add("--baseline-where", metavar="SQL", help="in place of --where; by itself, other rows of the same table")
    _add_whole_table_data_group(drift)
    question = options.add_question_group(drift)
    question.add_argument("--tolerance", type=float, help="reject only if more than this share is proved to have moved")
    options.add_verdicts_group(drift)
    _finish_table_command(drift)


def _add_monitor(commands: Commands) -> None:
    purpose = "store this period's profile; is anything unusual, against the periods before?"
    monitor = _new_command(commands, Task.MONITOR, purpose)
    history = monitor.add_argument_group("the history")
    add = history.add_argument
    add("--history", metavar="FOLDER", help="holds a profile for each period, of this table alone")
    add("--period", help="a date or a time (default: today; with --period-by, the latest with rows that is over)")
    period_by_help = "the source is the whole table, and this column has each row's time; or year,month,day spell it"
    add("--period-by", metavar="COLUMN", help=period_by_help)
    add("--time-zone", metavar="NAME", help="whose clock cuts and names the periods, as Europe/Berlin (default UTC)")
    add("--every", choices=PERIOD_LENGTHS, help="with --period-by: the length of a period (default day)")
    add_repeatable(history, "--skip-period", metavar="PERIOD", help="a holiday or a bad load; may be repeated")
    accept_help = "what is unusual in it is no fault, and is the new normal if it goes on; may be repeated"
    add_repeatable(history, "--accept-period", metavar="PERIOD", help=accept_help)
    change_help = "the smallest change that can alarm, as rows=0.02 or id:missing=0; may be repeated"
    add_repeatable(history, "--smallest-change", metavar="[COLUMN:]METRIC=VALUE", help=change_help)
    delta_help = "the rate of false alarms, for the whole run (default %(default)s)"
    add("--delta", type=float, default=DEFAULT_DELTA, help=delta_help)
    options.add_seed(history)
    _add_whole_table_data_group(monitor)
    options.add_verdicts_group(monitor)
    _finish_table_command(monitor)


def _add_run(commands: Commands) -> None:
    run = _new_command(commands, "run", "run a JSON file of checks, in one Spark session if any needs it")
    run.add_argument("checks", metavar="FILE")
    run.add_argument("--run-id", help="for every check that sets none")
    options.add_engine(run)
    options.add_spark_group(run)


def _add_doctor(commands: Commands) -> None:
    doctor = _new_command(
        commands, "doctor", "run a tiny job on a cluster, and report what a first run would trip over"
    )
    options.add_source(doctor.add_argument_group("a source to try"))
    doctor.add_argument("--output", metavar="PATH", help="a file that a run would write; it is left as it is")
    doctor.set_defaults(**_ABSENT_OPTIONS, column=[], group_by=[], parse=None)
    options.add_spark_group(doctor)


def _add_plan(commands: Commands) -> None:
    plan = _new_command(commands, "plan", "the samples that each method expects to need")
    plan.add_argument("--n", "-n", type=parse_count, required=True, help="the number of values in the domain")
    plan.add_argument("-k", "--k", type=parse_count, required=True, help="the most pieces")
    options.add_accuracy(plan)
    plan.add_argument("--json", action="store_true", help="print JSON")


def _add_demo(commands: Commands) -> None:
    demo = _new_command(commands, "demo", "make a table, and show an accept and a reject that bins would miss")
    demo.add_argument("--report", metavar="PATH", help="also write an HTML page")
    options.add_spark_group(demo)


def _add_generate(commands: Commands) -> None:
    generate = _new_command(commands, "generate", "write a Parquet table whose truth is known")
    add = generate.add_argument
    add("family", choices=_FAMILIES)
    add("path", metavar="PATH", help="a folder that does not exist yet")
    add("--n", "-n", type=parse_count, required=True, help="the values are 0 to n - 1")
    add("--rows", type=parse_count, required=True)
    add("-k", "--k", type=parse_count, default=1, help="the pieces of the histogram, or of the one under the pattern")
    add("--epsilon", type=float, default=0.1, help="about how far pairs, spikes and hard-no are (default %(default)s)")
    add("--scale", type=parse_count, default=1, help="pairs: the width of a block")
    add("--period", type=parse_count, default=4, help="gaps: the length of the pattern")
    add("--missing", type=parse_count, default=1, help="gaps: the values of each period that never occur")
    add("--count", type=parse_count, default=1000, help="spikes: how many")
    add("--column", default="value", metavar="NAME")
    add("--seed", type=parse_count, default=0)
    options.add_spark_group(generate)
