"""The options that several commands share, and the functions that parse the values of options.

Some functions return the group of options that they made, so that a command can add its own to it. The order of the
calls is the order in --help.
"""

from __future__ import annotations

import argparse
import re
from decimal import Decimal

from spark_histtest._arguments import Choice, Method, Outside, Target
from spark_histtest._cli import exit_status
from spark_histtest._columns.text.spellings import PARSE_CHOICES
from spark_histtest._secrets import remember
from spark_histtest._settings import DEFAULT_MAX_SAMPLES, DELTA_SCOPES, METHODS, OUTSIDE_CHOICES, TARGETS

DEFAULT_EPSILON = 0.1
DEFAULT_DELTA = 0.05
# Limits on a number such as 1e9 or 2^64, so that a slip cannot ask for an integer that fills the memory.
_LARGEST_DECIMAL_EXPONENT = 99
_LARGEST_POWER = 999
_POWER_SIGN = re.compile(r"\^|\*\*")

OptionGroup = argparse._ActionsContainer  # a parser, or a group of its options


class EngineChoice(Choice):
    """The values of --engine."""

    AUTO = "auto"
    LOCAL = "local"
    SPARK = "spark"


def parse_count(text: str) -> int:
    """A whole number that is written like 1000, 1e9, 2^64 or 2**64."""
    try:
        base_text, power_text = _POWER_SIGN.split(text) if _POWER_SIGN.search(text) else (text, "1")
        base = Decimal(base_text)
        power = int(power_text)
        is_in_range = abs(base.adjusted()) <= _LARGEST_DECIMAL_EXPONENT and 0 <= power <= _LARGEST_POWER
        if is_in_range and base == int(base):
            return int(int(base) ** power)
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number; write it like 1000, 1e9 or 2^64")


def _parse_key_and_value(text: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE. Any secret in the value is masked in all later output."""
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError("write it as KEY=VALUE")
    remember(key, value)
    return key, value


def _parse_key_and_variable(text: str) -> tuple[str, str]:
    """The two sides of KEY=VARIABLE, where the second is the name of an environment variable."""
    if not re.fullmatch(r"[^=]+=\w+", text):
        raise argparse.ArgumentTypeError("write it as KEY=VARIABLE")
    key, _, variable = text.partition("=")
    return key, variable


def _parse_verdicts(text: str) -> list[str]:
    verdicts = [verdict.strip() for verdict in text.split(",")]
    if not set(verdicts) <= set(exit_status.OF_VERDICT):
        raise argparse.ArgumentTypeError(f"{text!r} is not reject, inconclusive, or both with a comma between")
    return verdicts


def add_repeatable(group: OptionGroup, *flags: str, metavar: str, help: str) -> None:
    """Add an option that may be given several times. Its value is the list of all that were given."""
    group.add_argument(*flags, action="append", default=[], metavar=metavar, help=help)


def add_key_and_value(group: OptionGroup, flag: str, help: str) -> None:
    """Add an option that takes KEY=VALUE, any number of times. Its value is the list of those pairs."""
    group.add_argument(flag, action="append", default=[], type=_parse_key_and_value, metavar="KEY=VALUE", help=help)


def add_source(group: OptionGroup) -> None:
    """Add the options that say which table to read, and how to open it."""
    add = group.add_argument
    add("source", nargs="?", metavar="SOURCE", help="a path, glob or URI; - for standard input")
    add("--table", metavar="NAME", help="a catalog table, in place of SOURCE")
    add("--where", metavar="SQL", help="keep only the rows that meet this condition")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--format", help="parquet, orc, csv, json, arrow, excel, delta, or any Spark source (default: from the files)")
    add_key_and_value(group, "--option", "for the reader; may be repeated")
    add(
        "--option-env",
        action="append",
        default=[],
        type=_parse_key_and_variable,
        metavar="KEY=VARIABLE",
        help="the same, from the environment: for secrets",
    )


def add_data_group(command: argparse.ArgumentParser, column_help: str) -> OptionGroup:
    """Add the group "the data": the table, its columns and groups, and how its values are read."""
    group = command.add_argument_group("the data")
    add_source(group)
    add_repeatable(group, "--column", "-c", metavar="NAME", help=column_help)
    add_repeatable(group, "--group-by", metavar="NAME", help="one result for each group; may be repeated")
    add_repeatable(group, "--missing", metavar="VALUE", help="stands for no value, as -99; may be repeated")
    group.add_argument("--parse", metavar="HOW", help=f"how to read text: {PARSE_CHOICES}")
    return group


def add_accuracy(group: OptionGroup) -> None:
    add = group.add_argument
    add("--epsilon", type=float, default=DEFAULT_EPSILON, help="the distance that matters (default %(default)s)")
    add("--delta", type=float, default=DEFAULT_DELTA, help="the error probability (default %(default)s)")


def add_seed(group: OptionGroup) -> None:
    group.add_argument("--seed", type=parse_count, help="makes the run repeatable")


def add_question_group(command: argparse.ArgumentParser) -> OptionGroup:
    """Add the group "the question": epsilon, delta and the seed."""
    group = command.add_argument_group("the question")
    add_accuracy(group)
    group.add_argument(
        "--delta-scope", choices=DELTA_SCOPES, default="each", help="is delta for each result (default), or for all?"
    )
    add_seed(group)
    return group


def add_tester_options(group: OptionGroup) -> None:
    """Add the options of the histogram tester: its domain, method, target and budget."""
    add = group.add_argument
    add("--domain", nargs=2, metavar=("LOW", "HIGH"), help="both inclusive (default: the minimum and maximum)")
    add(
        "--outside",
        choices=OUTSIDE_CHOICES,
        help=f"rows beyond --domain: {Outside.COUNT} (default) adds them to the distance",
    )
    add("--resolution", help="the width of one domain value, such as 0.01 or 1d")
    add("--method", choices=METHODS, default=Method.AUTO.value, help="auto is adaptive, or exact where that is free")
    add("--target", choices=TARGETS, default=Target.AUTO.value, help="the process behind the rows, or the table itself")
    add("--max-samples", type=parse_count, metavar="N", help=f"the most draws (default {DEFAULT_MAX_SAMPLES:,})")


def add_results_group(command: argparse.ArgumentParser, json_form: str) -> OptionGroup:
    """Add the group "the results": the JSON, the name of the run, and the HTML report."""
    group = command.add_argument_group("the results")
    add = group.add_argument
    add("--json", action="store_true", help=f"print {json_form}")
    add("--output", metavar="PATH", help="write that JSON to a file")
    add("--run-id", help="names the run in its results; a retry that finds the same appends nothing")
    add("--report", metavar="PATH", help="write an HTML page")
    return group


def add_verdicts_group(command: argparse.ArgumentParser) -> None:
    """Add the group "the results" of a command that gives verdicts, which also has a results table and --fail-on."""
    add = add_results_group(command, "one JSON object a line").add_argument
    add("--results-path", metavar="FOLDER", help="append to a Parquet table")
    add("--results-table", metavar="NAME", help="append to a catalog table")
    add(
        "--fail-on",
        action="extend",
        nargs="+",
        default=[],
        type=_parse_verdicts,
        metavar="VERDICT",
        help="exit 3 on reject, 4 on inconclusive",
    )


def add_engine(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--engine",
        choices=tuple(engine.value for engine in EngineChoice),
        help="local starts no JVM; auto, the default, picks it for small local files",
    )


def add_spark_group(command: argparse.ArgumentParser) -> None:
    """Add the options that set up the Spark session, and say how much is logged."""
    group = command.add_argument_group("Spark, where spark-submit has not set it up")
    add = group.add_argument
    add("--master", metavar="URL", help="default: local[*]")
    add("--remote", metavar="URL", help="a Spark Connect server")
    add_key_and_value(group, "--conf", "a Spark setting; may be repeated")
    add("--quiet", "-q", action="store_true", help="show no progress")
    add("--verbose", "-v", action="store_true", help="show Spark's own log")
