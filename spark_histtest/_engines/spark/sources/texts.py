"""CSV and JSON Lines as DataFrames. Every CSV cell stays text; `_columns/text.py` finds its type."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.names import find_column, quoted
from spark_histtest._engines.spark.carriers import SEMICOLONS
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.shipping import shipped
from spark_histtest._engines.spark.streams import is_connect
from spark_histtest._reading.csv_cells import read_cells
from spark_histtest._reading.decoding import HEAD, as_text, encoding_of, spark_unpacks, unpacked
from spark_histtest._reading.dialect import UNDECODED, Choices, Dialect, sniff
from spark_histtest._reading.request import Files, Request
from spark_histtest._reading.storage import local_path
from spark_histtest._types.errors import DataError

_LARGE = 1 << 27  # a plain file above this size goes to Spark's reader, which can split it among tasks
_LISTING = ("recursivefilelookup", "pathglobfilter", "basepath", "modifiedbefore", "modifiedafter")


def read_csv(files: Files, request: Request) -> DataFrame:
    choices, rest = Choices.of(request.options)
    first = files.first()
    with files.storage.open(first) as raw:
        native = spark_unpacks(raw, first.path)
        with unpacked(raw, first.path) as stream:
            dialect = sniff(stream, first.path, choices, request.columns)
    native = (
        native and not dialect.skip and not choices.skipfooter and not dialect.encoding.startswith(("utf-16", "utf-32"))
    )
    foreign = [key for key in rest if key.lower() not in (*_LISTING, "multiline")]
    if foreign and not native:
        raise DataError(
            f"option {foreign[0]} needs Spark's CSV reader, which cannot read {first.path} as it is; leave it out"
        )
    if foreign or (native and first.size > _LARGE):
        frame = _by_spark(files, dialect, rest)
    else:
        frame = _by_python(files, request, dialect, rest)
    hint = {SEMICOLONS: True} if dialect.delimiter == ";" else {}
    return frame.select(*(F.col(quoted((name,))).alias(name, metadata=hint) for name in frame.columns))


def _by_spark(files: Files, dialect: Dialect, rest: dict[str, str]) -> DataFrame:
    choices = dialect.choices
    options = {
        "sep": dialect.delimiter, "encoding": dialect.encoding.removesuffix("-sig"), "header": str(choices.header),
        "quote": choices.quote, "escape": choices.escape or choices.quote, "comment": choices.comment,
        "nullValue": choices.nullvalue, "mode": "FAILFAST", "enforceSchema": "false",
    }  # fmt: skip
    return files.reader("csv", {key: value for key, value in options.items() if value} | rest).load(files.paths)


def _by_python(files: Files, request: Request, dialect: Dialect, rest: dict[str, str]) -> DataFrame:
    local = files.paths[0].startswith("file:")
    if local and len(files.roots) == 1 and not files.roots[0].is_folder:
        listed, keys = files.spark.range(0, 1, 1, 1).select(F.lit(files.paths[0]).alias("path")), []
    else:
        listed = files.reader("binaryFile", rest).load(files.paths)
        keys = listed.columns[4:]  # the partition columns
    known = [(name,) for name in dialect.names if name not in keys] + [(key,) for key in keys]
    used = {find_column(name, known)[0] for name in request.columns}
    names = [name for (name,) in known if name not in keys and (name in used or request.filters_on(name))]
    names = names or [next(name for name in dialect.names if name)]
    content = F.lit(None).cast("binary") if local else F.col("content")  # executors open local files themselves
    listed = listed.select("path", content, *(F.col(quoted((key,))).cast("string") for key in keys))
    schema = T.StructType([T.StructField(name, T.StringType()) for name in (*names, *keys)])
    read = partial(_cells, dialect.choices, names, schema.names)
    return listed.mapInArrow(shipped(read, "histtest_repeatable"), schema)


def _cells(
    choices: Choices, names: Sequence[str], every: list[str], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for path, content, *keys in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            with _opened(path, content) as raw:
                for cells in read_cells(raw, path, choices, names):
                    yield pa.record_batch(
                        [*cells, *(pa.repeat(pa.scalar(key, pa.string()), len(cells[0])) for key in keys)], every
                    )


def _opened(path: str, content: bytes | None) -> IO[bytes]:
    if content is not None:
        return io.BytesIO(content)
    try:
        try:
            return open(local_path(path), "rb")
        except FileNotFoundError:
            return open(local_path(unquote(path)), "rb")
    except OSError as error:
        raise DataError(f"an executor cannot read {path}: {error.strerror}; put it where every executor can") from None


def read_json(files: Files, request: Request) -> DataFrame:
    first = files.first()
    options = {"mode": "FAILFAST", **request.options}
    with files.storage.open(first) as raw:
        native = spark_unpacks(raw, first.path)
        with unpacked(raw, first.path) as stream:
            head = stream.peek(HEAD)
            encoding = encoding_of(head, request.option("encoding"))
            if native and encoding.startswith("utf-8"):
                return _json_by_spark(files, options, _is_one_array(head.decode(encoding, "replace")))
            if files.roots != [first] or first.size > _LARGE or is_connect(files.spark):
                raise DataError(
                    f"Spark reads JSON in UTF-8, plain or as .gz or .bz2, and {first.path} is not; convert it"
                )
            text = as_text(stream, encoding).read()
    if UNDECODED.search(text):
        raise DataError(f"the file {first.path} is not UTF-8; name its encoding, as in --option encoding=cp1252")
    lines = [text] if _is_one_array(text) else [line for line in text.split("\n") if line.strip()]
    options = {key: value for key, value in options.items() if key.lower() != "encoding"}
    return files.spark.read.options(**options).json(files.spark.sparkContext.parallelize(lines))


def _json_by_spark(files: Files, options: dict[str, str], whole: bool) -> DataFrame:
    try:
        with explained():
            return files.reader("json", ({"multiLine": "true"} if whole else {}) | options).load(files.paths)
    except DataError as error:
        if "a record cannot be parsed" not in str(error):
            raise
    # Spark does not say where.
    lines = files.reader("text", {"wholetext": str(whole)}).load(files.paths).where("trim(value) != ''")
    bad = lines.where("get_json_object(value, '$') IS NULL").select(F.input_file_name(), "value").first()
    where = f"{unquote(bad[0])} holds {bad[1][:80]!r}, which" if bad else f"{files.path} holds a line that"
    raise DataError(
        f"{where} is not one JSON object in UTF-8; mend it, or set --option encoding=NAME or multiLine=true"
    )


def _is_one_array(text: str) -> bool:
    """Only then is `multiLine` safe: on JSON Lines it would read the first record and drop the rest."""
    line = text.lstrip().partition("\n")[0]
    try:
        json.loads(line)
    except ValueError:
        return line.startswith("[")
    return False
