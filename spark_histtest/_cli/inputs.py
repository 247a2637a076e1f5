"""From a command's arguments to what it asks to have read."""

from __future__ import annotations

import argparse
import atexit
import os
import shutil
import sys
import tempfile
from dataclasses import replace
from typing import Any

from spark_histtest._choices import Task
from spark_histtest._cli.arguments import WHOLE_TABLE_COMMANDS
from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.names import ambiguous_among, name_of
from spark_histtest._drift.samples.common_type import type_name
from spark_histtest._drift.samples.reading import Holding, Terms, read_column
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.choice import whole_table
from spark_histtest._errors import ArgumentError
from spark_histtest._io.request import Request
from spark_histtest._results.wording import first_few
from spark_histtest._secrets import remember

_LISTED = 60  # columns


def request_of(arguments: argparse.Namespace) -> Request:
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
    if not arguments.column or arguments.command in WHOLE_TABLE_COMMANDS:  # there a vanished column is no error
        columns = []
    source = _spooled_input() if arguments.source == "-" else arguments.source
    return Request(
        source, arguments.table, arguments.format, options, columns, arguments.where, arguments.parse, arguments.sheet
    )


def baseline_request(arguments: argparse.Namespace, today: Request) -> Request | None:
    """The other table of `drift`, which is read as today's is."""
    source, table, where = arguments.baseline_source, arguments.baseline_table, arguments.baseline_where
    if arguments.command != Task.DRIFT:
        return None
    if bool(arguments.baseline) == bool(source or table or where) or (source and table):
        raise ArgumentError(
            "give one baseline: --baseline PROFILE, or --baseline-source, --baseline-table or --baseline-where"
        )
    if arguments.baseline:
        return None
    other = replace(today, source=source, table=table) if source or table else today
    return replace(other, where=where or today.where)


def _spooled_input() -> str:
    """A table is read more than once, so standard input goes to a file first."""
    folder = tempfile.mkdtemp(prefix="histtest-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with open(path := os.path.join(folder, "standard input"), "wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return path


def no_column_named(source: Any, parse: str | None) -> ArgumentError:
    """The error that lists the columns, with their types."""
    with whole_table(source) as table:
        types = {path: type_name(kind) if kind else "text" for path, kind in table.types.items()}
        if texts := [path for path, kind in table.types.items() if kind is None and table.medium is not Medium.TYPED]:
            types |= {
                each.path: type_name(read_column(Holding.of(table, each.path), each, Scope(parse=parse), Terms()).type)
                for each in table.sample(texts, [], None, 0, None)[1]
            }
        types |= dict.fromkeys(table.unusable, "cannot be tested")
    ambiguous = ambiguous_among(types)
    listed = [f"{name_of(path, ambiguous)} ({kind})" for path, kind in types.items()]
    return ArgumentError(f"name a column with --column: {first_few(listed, _LISTED)}")
