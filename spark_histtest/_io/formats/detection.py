"""Detecting the format of a table: by the user's word, a lake table's marker, or a file's name or content."""

from __future__ import annotations

import re

from spark_histtest._errors import DataError
from spark_histtest._io.formats.decoding import COMPRESSED, HEAD, encoding_of, unpacked
from spark_histtest._io.formats.workbook import is_workbook
from spark_histtest._io.places.lakes import DELTA, lake_format
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import Entry, Storage
from spark_histtest._io.request import Request

FILE_FORMATS = ("parquet", "orc", "csv", "json", "avro", "arrow", "excel")
_ALIASES = {
    "tsv": "csv",
    "jsonl": "json",
    "ndjson": "json",
    "pq": "parquet",
    "feather": "arrow",
    "ipc": "arrow",
    "arrows": "arrow",
}
_WORKBOOK_EXTENSIONS = ("xlsx", "xlsm", "xlsb", "xls", "ods")
_FORMAT_BY_MAGIC = {
    b"PAR1": "parquet",
    b"PARE": "parquet",  # with an encrypted footer
    b"ORC": "orc",
    b"Obj\x01": "avro",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",  # its streaming format
}
_PROBE_BYTES = 4096  # of a file's content decide its format, if its name does not


def named_format(request: Request) -> str:
    """The format that the user named, with aliases such as tsv resolved, or the empty string if they named none."""
    name = (request.format or "").lower()
    return "excel" if name in _WORKBOOK_EXTENSIONS else _ALIASES.get(name, name)


def files_named_by(request: Request) -> str | None:
    """The request's path or glob, if we list its files ourselves. None for a catalog table or any other source."""
    is_ours = not request.is_jdbc and named_format(request) in ("", DELTA, *FILE_FORMATS)
    return request.source if is_ours else None


def lake_of(files: Files, requested_format: str) -> str | None:
    """The kind of lake table to read the path as. None if it is no such table, or the user asked for another format."""
    is_one_folder = len(files.roots) == 1 and files.roots[0].is_folder
    lake = lake_format(files.storage, files.children(files.paths)) if is_one_folder else None
    if requested_format == DELTA and lake != DELTA:
        raise DataError(f"{files.path} is not a Delta table: it has no _delta_log; name the table's top folder")
    return lake if requested_format in ("", lake) else None


def format_of(storage: Storage, first: Entry, request: Request) -> str:
    """The format of a table, from the extension of its first file or, failing that, from that file's first bytes."""
    uncompressed_name = COMPRESSED.sub("", first.name.lower())
    extension = uncompressed_name.rpartition(".")[2]
    by_extension = _ALIASES.get(extension, extension)
    if by_extension in FILE_FORMATS:
        return by_extension
    with storage.open(first) as raw:
        # A workbook's extension is not enough, because programs also give the name .xls to plain text.
        if is_workbook(raw) or (extension in _WORKBOOK_EXTENSIONS and raw.read(2) == b"PK"):
            return "excel"
        with unpacked(raw, first.path) as stream:
            head = stream.peek(HEAD)[:_PROBE_BYTES]
    is_binary = b"\0" in head  # a text file may begin with letters such as ORC too
    for magic, file_format in _FORMAT_BY_MAGIC.items():
        if is_binary and head.startswith(magic):
            return file_format
    text = head.decode(encoding_of(request.option("encoding")), "replace")
    return "json" if re.match(r"\s*(\[\s*)?\{", text) else "csv"
