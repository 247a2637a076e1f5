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
from spark_histtest._engines.spark.columns import SEMICOLONS
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.shipping import shipped
from spark_histtest._engines.spark.sources.assemble import LISTING_OPTIONS, SparkFiles
from spark_histtest._engines.spark.streams import is_connect
from spark_histtest._reading.csv_cells import read_cells
from spark_histtest._reading.decoding import HEAD, as_text, encoding_of, spark_unpacks, unpacked
from spark_histtest._reading.dialect import UNDECODED, Choices, Dialect, sniff
from spark_histtest._reading.partitions import Listing
from spark_histtest._reading.storage import local_path
from spark_histtest._types.errors import DataError

_LARGE = 1 << 27  # a plain file above this size goes to Spark's reader, which can split it among tasks
_MOST_TASKS = 64  # over local files; each task pays for a Python worker


def read_csv(source: SparkFiles, listing: Listing) -> DataFrame:
    files, request = source.files, source.request
    choices, rest = Choices.of(request.options)
    rest = {key: value for key, value in rest.items() if key.lower() not in LISTING_OPTIONS}
    first = files.first()
    with files.storage.open(first) as raw:
        native = spark_unpacks(raw, first.path)
        with unpacked(raw, first.path) as stream:
            dialect = sniff(stream, first.path, choices, request.columns)
    native = (
        native and not dialect.skip and not choices.skipfooter and not dialect.encoding.startswith(("utf-16", "utf-32"))
    )
    foreign = [key for key in rest if key.lower() != "multiline"]
    if foreign and not native:
        raise DataError(
            f"option {foreign[0]} needs Spark's CSV reader, which cannot read {first.path} as it is; leave it out"
        )
    if foreign or (native and first.size > _LARGE):
        frame = _by_spark(source, listing, dialect, rest)
    else:
        frame = _by_python(source, listing, dialect)
    hint = {SEMICOLONS: True} if dialect.delimiter == ";" else {}
    return frame.select(*(F.col(quoted((name,))).alias(name, metadata=hint) for name in frame.columns))


def _by_spark(source: SparkFiles, listing: Listing, dialect: Dialect, rest: dict[str, str]) -> DataFrame:
    choices = dialect.choices
    options = {
        "sep": dialect.delimiter, "encoding": dialect.encoding.removesuffix("-sig"), "header": str(choices.header),
        "quote": choices.quote, "escape": choices.escape or choices.quote, "comment": choices.comment,
        "nullValue": choices.nullvalue, "mode": "FAILFAST", "enforceSchema": "false",
    }  # fmt: skip
    reader = partial(source.reader, "csv", **{key: value for key, value in options.items() if value} | rest)
    schema = reader().load(source.files.first().path).schema
    return source.assemble(reader, listing, lambda _: schema)


def _by_python(source: SparkFiles, listing: Listing, dialect: Dialect) -> DataFrame:
    request, listing, keys = source.request, source.pruned(listing), list(listing.keys)
    known = [(name,) for name in dialect.names if name not in keys] + [(key,) for key in keys]
    used = {find_column(name, known)[0] for name in request.columns}
    names = [name for (name,) in known if name not in keys and (name in used or request.filters_on(name))]
    names = names or [next(name for name in dialect.names if name)]
    schema = T.StructType([T.StructField(name, T.StringType()) for name in (*names, *keys)])
    values = {file.path: [file.partition.get(key) for key in keys] for file in listing.files}
    read = partial(_cells, dialect.choices, names, schema.names, values)
    return _contents(source, list(values)).mapInArrow(shipped(read, "histtest_repeatable"), schema)


def _contents(source: SparkFiles, paths: list[str]) -> DataFrame:
    """A row for each file: its path and its bytes. Executors open local files themselves, so those have a number."""
    if paths[0].startswith("file:"):
        return source.spark.range(0, len(paths), 1, min(len(paths), _MOST_TASKS))
    return source.reader("binaryFile", recursiveFileLookup="true").load(paths).select("path", "content")


def _cells(
    choices: Choices,
    names: Sequence[str],
    every: list[str],
    partitions: dict[str, list[str | None]],
    batches: Iterator[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    paths = list(partitions)
    for row in (row for batch in batches for row in batch.to_pylist()):
        path = paths[row["id"]] if "id" in row else row["path"] if row["path"] in partitions else unquote(row["path"])
        with _opened(path, row.get("content")) as raw:
            for cells in read_cells(raw, path, choices, names):
                keys = (pa.repeat(pa.scalar(key, pa.string()), len(cells[0])) for key in partitions[path])
                yield pa.record_batch([*cells, *keys], every)


def _opened(path: str, content: bytes | None) -> IO[bytes]:
    if content is not None:
        return io.BytesIO(content)
    try:
        return open(local_path(path), "rb")
    except OSError as error:
        raise DataError(f"an executor cannot read {path}: {error.strerror}; put it where every executor can") from None


def read_json(source: SparkFiles, listing: Listing) -> DataFrame:
    files, request, first = source.files, source.request, source.files.first()
    options = {"mode": "FAILFAST"} | {k: v for k, v in request.options.items() if k.lower() not in LISTING_OPTIONS}
    with files.storage.open(first) as raw:
        native = spark_unpacks(raw, first.path)
        with unpacked(raw, first.path) as stream:
            head = stream.peek(HEAD)
            encoding = encoding_of(head, request.option("encoding"))
            if native and encoding.startswith("utf-8"):
                return _json_by_spark(source, listing, options, _is_one_array(head.decode(encoding, "replace")))
            if files.roots != [first] or first.size > _LARGE or is_connect(source.spark):
                raise DataError(
                    f"Spark reads JSON in UTF-8, plain or as .gz or .bz2, and {first.path} is not; convert it"
                )
            text = as_text(stream, encoding).read()
    if UNDECODED.search(text):
        raise DataError(f"the file {first.path} is not UTF-8; name its encoding, as in --option encoding=cp1252")
    lines = [text] if _is_one_array(text) else [line for line in text.split("\n") if line.strip()]
    options = {key: value for key, value in options.items() if key.lower() != "encoding"}
    return source.spark.read.options(**options).json(source.spark.sparkContext.parallelize(lines))


def _json_by_spark(source: SparkFiles, listing: Listing, options: dict[str, str], whole: bool) -> DataFrame:
    reader = partial(source.reader, "json", **({"multiLine": "true"} if whole else {}) | options)
    paths = [file.path for file in listing.files]
    try:
        with explained():
            schema = reader(recursiveFileLookup="true").load(paths).schema
            return source.assemble(reader, listing, lambda _: schema)
    except DataError as error:
        if "a record cannot be parsed" not in str(error):
            raise
    # Spark does not say where.
    lines = source.reader("text", wholetext=str(whole)).load(paths).where("trim(value) != ''")
    bad = lines.where("get_json_object(value, '$') IS NULL").select(F.input_file_name(), "value").first()
    where = f"{unquote(bad[0])} holds {bad[1][:80]!r}, which" if bad else f"{source.files.path} holds a line that"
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
