"""What a command is to read, from its parsed arguments: each table's path, format, options and needed columns."""

from __future__ import annotations

import argparse
import atexit
import os
import shutil
import sys
import tempfile
from dataclasses import replace
from typing import Any

from spark_histtest._api.inputs import open_table
from spark_histtest._arguments import Task
from spark_histtest._cli.arguments import WHOLE_TABLE_COMMANDS
from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.names import ambiguous_among, name_of
from spark_histtest._errors import ArgumentError
from spark_histtest._io.places.storage import local_path
from spark_histtest._io.request import Request
from spark_histtest._profile.samples.column_records import ColumnStorage, TypeHints
from spark_histtest._profile.samples.common_type import type_name
from spark_histtest._profile.samples.reading import read_column
from spark_histtest._results.wording import first_few
from spark_histtest._secrets import remember
from spark_histtest._table.selection import Selection

_MOST_LISTED_COLUMNS = 60


def request_of(arguments: argparse.Namespace) -> Request:
    """The request for the command's table. If the source is `-`, standard input is first copied to a file."""
    if arguments.table is not None and (arguments.source is not None or arguments.format):
        raise ArgumentError("--table takes the place of SOURCE and --format; give one or the other")
    is_named_by_options = arguments.format and arguments.option  # as a JDBC table is
    if not (arguments.source or arguments.table or is_named_by_options):
        raise ArgumentError("there is nothing to read; give SOURCE, a path, or --table NAME")
    options = _reader_options(arguments)
    columns = _needed_columns(arguments)
    source = _copy_standard_input() if arguments.source == "-" else arguments.source
    return Request(
        source, arguments.table, arguments.format, options, columns, arguments.where, arguments.parse, arguments.sheet
    )


def _reader_options(arguments: argparse.Namespace) -> dict[str, str]:
    """The values of --option and of --option-env. Those from the environment are masked in all later output."""
    options = dict(arguments.option)
    for key, variable in arguments.option_env:
        if variable not in os.environ:
            raise ArgumentError(f"--option-env names the variable {variable}, which is not set; export it")
        options[key] = os.environ[variable]
        remember("secret", options[key])
    return options


def _needed_columns(arguments: argparse.Namespace) -> list[str]:
    """The columns that must be read, or an empty list for all.

    `profile`, `drift` and `monitor` always ask for all, because a named column that has vanished is no error there.
    """
    if not arguments.column or arguments.command in WHOLE_TABLE_COMMANDS:
        return []
    return [*arguments.column, *arguments.group_by, *filter(None, [arguments.weight, arguments.distinct_by])]


def _copy_standard_input() -> str:
    """Copy standard input to a temporary file and return its path, because a table is read more than once."""
    folder = tempfile.mkdtemp(prefix="histtest-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    path = os.path.join(folder, "standard input")
    with open(path, "wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return path


def baseline_request(arguments: argparse.Namespace, today: Request) -> Request | None:
    """The request for the table that `drift` compares with, which is read as today's is, but for its own flags.

    None for any other command, or if the baseline is stored profiles.
    """
    if arguments.command != Task.DRIFT:
        return None
    source, table, where = arguments.baseline_source, arguments.baseline_table, arguments.baseline_where
    has_profiles = bool(arguments.baseline)
    has_baseline_rows = bool(source or table or where or arguments.baseline_option)
    if has_profiles == has_baseline_rows or (source and table):
        raise ArgumentError(
            "give one baseline: --baseline PROFILE, or other rows with --baseline-source, --baseline-table,"
            " --baseline-where or --baseline-option"
        )
    if has_profiles:
        return None
    request = replace(today, source=source, table=table) if source or table else today
    request = replace(request, where=where or today.where).with_options(dict(arguments.baseline_option))
    if _in_standard_form(request) == _in_standard_form(today):
        raise ArgumentError(
            "the baseline is the same rows as the table, so nothing could have moved; --option applies to both sides."
            " Name another source, or add --baseline-where or --baseline-option, as in --baseline-option versionAsOf=3"
        )
    return request


def _in_standard_form(request: Request) -> Request:
    """The request without what two spellings of it may differ in."""
    source = request.source and os.path.realpath(local_path(request.source))
    options = {key.lower(): value for key, value in request.options.items()}
    where = request.where and request.where.strip()
    return replace(request, source=source, table=request.table and request.table.lower(), options=options, where=where)


def no_column_error(source: Any, parse: str | None) -> ArgumentError:
    """The error for a missing --column. It lists the table's columns with their types.

    In a format such as CSV, the types are inferred from a sample of the rows.
    """
    with open_table(source) as table:
        type_names = {path: type_name(kind) if kind else "text" for path, kind in table.types.items()}
        text_paths = [path for path, kind in table.types.items() if kind is None]
        if text_paths and table.medium is not Medium.TYPED:
            _, sampled_columns = table.sample(text_paths, Selection(), None)
            for column in sampled_columns:
                inferred = read_column(
                    ColumnStorage.of(table, column.path), column, Selection(parse=parse), TypeHints()
                )
                type_names[column.path] = type_name(inferred.type)
        type_names |= dict.fromkeys(table.unusable, "cannot be tested")
    ambiguous = ambiguous_among(type_names)
    columns = [f"{name_of(path, ambiguous)} ({kind})" for path, kind in type_names.items()]
    return ArgumentError(f"name a column with --column: {first_few(columns, _MOST_LISTED_COLUMNS)}")
