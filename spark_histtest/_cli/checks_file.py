"""A file of checks: each entry holds one command's options, and is read by the same parser."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from spark_histtest._choices import Task
from spark_histtest._cli.arguments import flag_of, parser, takes
from spark_histtest._cli.check import Check
from spark_histtest._errors import ArgumentError, HisttestError

_FORM = '{"defaults": {...}, "checks": [{"command": "test", "source": "PATH", "column": "NAME", "k": 1}]}'
_SESSION = ("master", "remote", "conf", "verbose", "help")


def read_checks(arguments: argparse.Namespace) -> list[Check]:
    path = arguments.checks
    try:
        document = json.loads(
            Path(path).read_bytes(), parse_float=str
        )  # as text, so that no end of a domain is rounded
    except (OSError, ValueError) as error:
        raise ArgumentError(
            f"cannot read the checks in {path} ({error}); it must be a local file like {_FORM}"
        ) from None
    fits = (
        isinstance(document, dict)
        and set(document) <= {"defaults", "checks"}
        and isinstance(document.get("checks"), list)
    )
    if not (
        fits
        and document["checks"]
        and all(isinstance(each, dict) for each in [document.get("defaults", {}), *document["checks"]])
    ):
        raise ArgumentError(f"{path} must list at least one check, like {_FORM}")
    checks = []
    for number, entry in enumerate(document["checks"], 1):
        try:
            shared = {"run_id": arguments.run_id, "quiet": arguments.quiet} | document.get("defaults", {})
            shared = {
                name: value for name, value in shared.items() if takes((shared | entry).get("command", "test"), name)
            }
            checks.append(Check(parser().parse_args(_words(shared | entry)), arguments))
        except HisttestError as error:
            raise ArgumentError(f"check {number} of {path}: {error}") from None
    return checks


def _words(entry: dict[str, Any]) -> list[str]:
    command, source = entry.pop("command", "test"), entry.pop("source", None)
    if command not in tuple(Task):
        raise ArgumentError(f"command must be test, select, compare, profile, drift or monitor, got {command!r}")
    words = [command]
    for name, value in entry.items():
        flag = flag_of(name)
        if name in _SESSION:
            raise ArgumentError(f"{name} is for the whole run; give it on the command line")
        if name == "domain" and isinstance(value, list):
            words += [flag, *map(str, value)]
        elif isinstance(value, dict):
            words += [
                f"{flag}={key}={json.dumps(item) if isinstance(item, bool) else item}" for key, item in value.items()
            ]
        elif isinstance(value, bool):
            words += [flag] if value else []
        elif value is not None:
            words += [f"{flag}={item}" for item in (value if isinstance(value, list) else [value])]
    return words if source is None else [*words, "--", str(source)]
