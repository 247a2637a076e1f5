"""Which format a table has. The files of Delta, Iceberg and Hudi hold deleted rows, and are never read plainly."""

from __future__ import annotations

import re
from collections.abc import Iterable

from spark_histtest._errors import DataError
from spark_histtest._io.formats.decoding import HEAD, encoding_of, unpacked
from spark_histtest._io.formats.workbook import is_workbook
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import Storage
from spark_histtest._io.request import Request

FILE_FORMATS = ("parquet", "orc", "csv", "json", "avro", "arrow", "excel")
ALIASES = {"tsv": "csv", "jsonl": "json", "ndjson": "json", "pq": "parquet"}
ALIASES |= dict.fromkeys(("feather", "ipc", "arrows"), "arrow")
_WORKBOOKS = ("xlsx", "xlsm", "xlsb", "xls", "ods")
_MAGIC = {
    b"PAR1": "parquet",
    b"PARE": "parquet",
    b"ORC": "orc",
    b"Obj\x01": "avro",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
}
_DEPTH = 4  # folders above the data, besides partitions, in which a table's log is looked for


def named_format(request: Request) -> str:
    """Empty if the user named none."""
    name = (request.format or "").lower()
    return "excel" if name in _WORKBOOKS else ALIASES.get(name, name)


def lake_of(files: Files, named: str) -> str | None:
    """The kind of lake table to read, if the path is one. Files inside a lake table are refused."""
    lake = lake_format(files.storage, files.paths[0]) if len(files.roots) == 1 and files.roots[0].is_folder else None
    if named == "delta" and lake != "delta":
        raise DataError(f"{files.path} is not a Delta table: it has no _delta_log; name the table's top folder")
    if lake and named in ("", lake):
        return lake
    refuse_lakes(files.storage, (root.path if root.is_folder else root.path.rpartition("/")[0] for root in files.roots))
    return None


def format_of(files: Files) -> str:
    """By the first file's name or, failing that, its first bytes."""
    first = files.first()
    ending = re.sub(r"\.(gz|bz2|xz|zip|zst|lz4)$", "", first.name.lower()).rpartition(".")[2]
    if (ending := ALIASES.get(ending, ending)) in FILE_FORMATS:
        return ending
    with files.storage.open(first) as raw:
        if is_workbook(raw) or (ending in _WORKBOOKS and raw.read(2) == b"PK"):  # programs also name plain text .xls
            return "excel"
        with unpacked(raw, first.path) as stream:
            head = stream.peek(HEAD)[:4096]
    for magic, kind in _MAGIC.items():
        if head.startswith(magic) and b"\0" in head:
            return kind
    return "json" if re.match(r"\s*(\[\s*)?\{", head.decode(encoding_of(head, None), "replace")) else "csv"


def lake_format(storage: Storage, folder: str) -> str | None:
    for name, kind in (("_delta_log", "delta"), (".hoodie", "hudi")):
        if storage.entry(f"{folder}/{name}"):
            return kind
    metadata = storage.entry(f"{folder}/metadata")
    if (
        metadata
        and metadata.is_folder
        and any(".metadata.json" in each.name for each in storage.children(metadata.path))
    ):
        return "iceberg"
    return None


def refuse_lakes(storage: Storage, paths: Iterable[str]) -> None:
    """For folders that are about to be read as plain files."""
    folders = set()
    for path in set(paths):
        plain = 0
        while plain < _DEPTH and not re.fullmatch(r"[\w+.-]+:/*", path):
            if "=" not in path.rpartition("/")[2]:
                folders.add(path)
                plain += 1
            path = path.rpartition("/")[0]
    for folder in sorted(folders):
        if kind := lake_format(storage, folder):
            raise DataError(
                f"these files belong to the {kind.title()} table {folder}, and may hold deleted rows; "
                "name the table itself, with no other --format, and choose rows with --where"
            )
