"""From a path, a URL or a table's name to a DataFrame."""

from __future__ import annotations

import re
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession

from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.sources.filters import filtered
from spark_histtest._engines.spark.sources.parquet import read_parquet
from spark_histtest._engines.spark.sources.texts import read_csv, read_json
from spark_histtest._reading.decoding import HEAD, encoding_of, unpacked
from spark_histtest._reading.lakes import lake_format, read_delta, refuse_lakes
from spark_histtest._reading.request import Files, Request
from spark_histtest._types.errors import ArgumentError, DataError

_FILE_FORMATS = ("parquet", "orc", "csv", "json", "avro")
_ALIASES = {"tsv": "csv", "jsonl": "json", "ndjson": "json", "pq": "parquet"}


def read(spark: SparkSession, request: Request) -> DataFrame:
    kind = _ALIASES.get((request.format or "").lower(), (request.format or "").lower())
    with explained():
        if request.table is not None:
            frame = spark.read.options(**request.options).table(request.table)
        elif (request.source or "").startswith("jdbc:"):
            if not (request.option("dbtable") or request.option("query")):
                raise ArgumentError("a JDBC source needs a table; add --option dbtable=NAME or --option query=SQL")
            frame = spark.read.format("jdbc").options(**request.options).option("url", request.source).load()
        elif request.source is None or kind not in ("", "delta", *_FILE_FORMATS):
            frame = spark.read.format(request.format or "").options(**request.options).load(request.source)
        else:
            frame, kind = _read_files(Files(spark, request.source), kind, request)
        return filtered(frame, request, untyped=kind == "csv")


def _read_files(files: Files, kind: str, request: Request) -> tuple[DataFrame, str]:
    lake = lake_format(files.storage, files.paths[0]) if len(files.roots) == 1 and files.roots[0].is_folder else None
    if kind == "delta" and lake != "delta":
        raise DataError(f"{files.path} is not a Delta table: it has no _delta_log; name the table's top folder")
    if lake and kind in ("", lake):
        return _read_lake(files, lake, request), lake
    refuse_lakes(files.storage, (root.path if root.is_folder else root.path.rpartition("/")[0] for root in files.roots))
    recursive = (request.option("recursiveFileLookup") or "").lower() == "true"
    if recursive:
        listed = files.reader("binaryFile", {"recursiveFileLookup": "true"}).load(files.paths).inputFiles()
        refuse_lakes(files.storage, (unquote(path).rpartition("/")[0] for path in listed))
    files.check_nested(recursive)
    kind = kind or _format_of(files)
    own = {"parquet": read_parquet, "csv": read_csv, "json": read_json}.get(kind)
    return own(files, request) if own else files.reader(kind, request.options).load(files.paths), kind


def _read_lake(files: Files, kind: str, request: Request) -> DataFrame:
    try:
        with explained():
            return files.spark.read.format(kind).options(**request.options).load(files.paths[0])
    except DataError as error:
        if "Spark has no data source" not in str(error):
            raise
    if kind != "delta":
        raise DataError(
            f"{files.path} is an {kind.title()} table, whose files may hold deleted rows; "
            "add its Spark runtime with spark-submit --jars, and name it with --table"
        )
    return read_delta(files, request)


def _format_of(files: Files) -> str:
    """By the first file's name or, failing that, its first bytes."""
    first = files.first()
    ending = re.sub(r"\.(gz|bz2|xz|zip|zst|lz4)$", "", first.name.lower()).rpartition(".")[2]
    if (ending := _ALIASES.get(ending, ending)) in _FILE_FORMATS:
        return ending
    with files.storage.open(first) as raw, unpacked(raw, first.path) as stream:
        head = stream.peek(HEAD)[:4096]
    for magic, kind in ((b"PAR1", "parquet"), (b"ORC", "orc"), (b"Obj\x01", "avro")):
        if head.startswith(magic) and b"\0" in head:
            return kind
    return "json" if re.match(r"\s*(\[\s*)?\{", head.decode(encoding_of(head, None), "replace")) else "csv"
