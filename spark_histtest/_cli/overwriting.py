"""Refusing an output that would replace an input, or another output."""

from __future__ import annotations

import os
from collections.abc import Sequence

from spark_histtest._cli.engines import Engine
from spark_histtest._errors import ArgumentError
from spark_histtest._io.formats.detection import files_named_by, lake_of
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage, folders_above, local_path
from spark_histtest._io.request import Request

_OUR_BEGINNINGS = (b'{"schema_version"', b"<!doctype html>")  # of the files that --output and --report write


def refuse_same_paths(output_paths: Sequence[str], input_paths: Sequence[str | None]) -> None:
    """Raise an error if two outputs have the same path, or an output has that of an input."""
    outputs = set(map(_real_path, output_paths))
    inputs = {_real_path(path) for path in input_paths if path}
    if len(outputs) < len(output_paths) or inputs & outputs:
        raise ArgumentError(
            "SOURCE, --output, --report and --results-path must all differ, and from --history, or one would"
            " overwrite another"
        )


def refuse_overwriting_data(engine: Engine, path: str, requests: Sequence[Request]) -> None:
    """Raise an error if there is a file at this path that belongs to one of the tables, and that we did not write."""
    storage = engine.storage(path)
    file = storage.entry(path)
    if file is None or file.is_folder or not file.size:
        return
    with storage.open(file) as content:
        if content.read(max(map(len, _OUR_BEGINNINGS))).startswith(_OUR_BEGINNINGS):
            return
    for source in filter(None, map(files_named_by, requests)):
        if _holds(Files(engine.storage(source), source), file.path):
            raise ArgumentError(f"{path} is a file of the table {source}, and would be overwritten; name another place")


def _holds(files: Files, path: str) -> bool:
    """Whether a file lies at or under one of the roots, or is what a link among their files leads to."""
    if not isinstance(files.storage, LocalStorage):
        return bool({path, *folders_above(path)} & set(files.paths))
    members = files.paths if lake_of(files, "") else [*files.paths, *(file.path for file in files.data())]
    real_path = _real_path(path)
    return bool({real_path, *folders_above(real_path)} & set(map(_real_path, members)))


def _real_path(path: str) -> str:
    return os.path.realpath(local_path(path))
