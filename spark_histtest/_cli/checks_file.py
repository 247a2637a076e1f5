"""The JSON file of checks that `histtest run` takes.

The file has a list of "checks", each with the options of one command, and optional "defaults" for them all. Each entry
is turned into the words of a command line for the usual parser, so that a file and the flags cannot disagree.
"""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from spark_histtest._arguments import Task, flag_of
from spark_histtest._cli.arguments import default_applies_to, parser
from spark_histtest._cli.check import TableCommand
from spark_histtest._errors import ArgumentError, HisttestError

_EXAMPLE = '{"defaults": {...}, "checks": [{"command": "test", "source": "PATH", "column": "NAME", "k": 1}]}'
_DEFAULT_COMMAND = Task.TEST.value
_OPTIONS_OF_WHOLE_RUN = ("master", "remote", "conf", "verbose", "help")


def read_checks(arguments: argparse.Namespace) -> list[TableCommand]:
    """A command for each entry of the file that the arguments of `run` name. The first bad entry raises an error."""
    path = arguments.checks
    document = _read_document(path)
    defaults = {"run_id": arguments.run_id, "quiet": arguments.quiet} | document.get("defaults", {})
    checks = []
    for number, entry in enumerate(document["checks"], 1):
        try:
            command = (defaults | entry).get("command", _DEFAULT_COMMAND)
            applicable = {key: value for key, value in defaults.items() if default_applies_to(command, key)}
            entry_arguments = parser().parse_args(_command_line(applicable | entry))
            checks.append(TableCommand(entry_arguments, arguments))
        except HisttestError as error:
            raise ArgumentError(f"check {number} of {path}: {error}") from None
    return checks


def _read_document(path: str) -> dict[str, Any]:
    """The file's parsed JSON. Numbers with a decimal point stay text, so that no end of a domain is rounded."""
    try:
        document = json.loads(Path(path).read_bytes(), parse_float=str)
    except (OSError, ValueError) as error:
        raise ArgumentError(
            f"cannot read the checks in {path} ({error}); it must be a local file like {_EXAMPLE}"
        ) from None
    if not _is_well_formed(document):
        raise ArgumentError(f"{path} must list at least one check, like {_EXAMPLE}")
    return document


def _is_well_formed(document: Any) -> bool:
    if not isinstance(document, dict) or not set(document) <= {"defaults", "checks"}:
        return False
    entries = document.get("checks")
    if not isinstance(entries, list) or not entries:
        return False
    return all(isinstance(entry, dict) for entry in [document.get("defaults", {}), *entries])


def _command_line(entry: dict[str, Any]) -> list[str]:
    """The words of the command line that mean the same as an entry of the file."""
    command = entry.get("command", _DEFAULT_COMMAND)
    if command not in tuple(Task):
        raise ArgumentError(f"command must be test, select, compare, profile, drift or monitor, got {command!r}")
    words = [command]
    for key, value in entry.items():
        if key in _OPTIONS_OF_WHOLE_RUN:
            raise ArgumentError(f"{key} is for the whole run; give it on the command line")
        if key not in ("command", "source"):
            words += _option_words(key, value)
    if entry.get("source") is not None:
        words += ["--", str(entry["source"])]
    return words


def _option_words(key: str, value: Any) -> list[str]:
    """The words for one option. A list repeats the flag, and so does an object, with KEY=VALUE for each member."""
    flag = flag_of(key)
    if value is None or value is False:
        return []
    if value is True:
        return [flag]
    if isinstance(value, dict):
        return [f"{flag}={name}={json.dumps(item) if isinstance(item, bool) else item}" for name, item in value.items()]
    if not isinstance(value, list):
        return [f"{flag}={value}"]
    if key == "domain":  # the one flag that takes two values
        return [flag, *map(str, value)]
    return [f"{flag}={item}" for item in value]
