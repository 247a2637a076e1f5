"""CSV and JSON Lines as DataFrames: by Spark's own readers where they can, and else by the local engine's."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.names import quoted
from spark_histtest._engines.spark.columns import text_marks
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.sources.assemble import SparkFiles, literal
from spark_histtest._engines.spark.sources.by_python import read_by_python
from spark_histtest._engines.spark.streams import stream
from spark_histtest._errors import DataError
from spark_histtest._io.formats.csv_dialect import Choices, Dialect
from spark_histtest._io.formats.decoding import HEAD, encoding_of, spark_unpacks, unpacked
from spark_histtest._io.formats.json_lines import is_one_array, objects_of
from spark_histtest._io.formats.readers import CsvReader, JsonReader
from spark_histtest._io.places.partitions import Listing

_LARGE = 1 << 27  # a plain file above this size goes to Spark's reader, which can split it among tasks


def read_csv(source: SparkFiles, listing: Listing) -> DataFrame:
    """Every cell stays text; `_columns/text/` finds its type."""
    choices, rest = Choices.of(source.request.reader_options)
    first, reader = source.files.first(), CsvReader(source.request, choices)
    with source.files.storage.open(first) as raw:
        native, dialect = spark_unpacks(raw, first.path), reader.inspect(raw, first.path)
    native &= not (dialect.skip or choices.skipfooter or dialect.encoding.startswith(("utf-16", "utf-32")))
    foreign = [key for key in rest if key.lower() != "multiline"]
    if foreign and not native:
        raise DataError(
            f"option {foreign[0]} needs Spark's CSV reader, which cannot read {first.path} as it is; leave it out"
        )
    if foreign or (native and first.size > _LARGE):
        return _csv_by_spark(source, listing, dialect, rest)
    return read_by_python(source, listing, reader)


def _csv_by_spark(source: SparkFiles, listing: Listing, dialect: Dialect, rest: dict[str, str]) -> DataFrame:
    choices = dialect.choices
    options = {
        "sep": dialect.delimiter, "encoding": dialect.encoding.removesuffix("-sig"), "header": str(choices.header),
        "quote": choices.quote, "escape": choices.escape or choices.quote, "comment": choices.comment,
        "nullValue": choices.nullvalue, "mode": "FAILFAST", "enforceSchema": "false",
    }  # fmt: skip
    reader = partial(source.reader, "csv", **{key: value for key, value in options.items() if value} | rest)
    schema = reader().load(literal([source.files.first().path])).schema
    frame = source.assemble(reader, listing, lambda _: schema)
    hints = text_marks(True, dialect.delimiter == ";")
    return frame.select(*(F.col(quoted((name,))).alias(name, metadata=hints) for name in frame.columns))


def read_json(source: SparkFiles, listing: Listing) -> DataFrame:
    request, first = source.request, source.files.first()
    with source.files.storage.open(first) as raw:
        native = spark_unpacks(raw, first.path)
        with unpacked(raw, first.path) as unpacking:
            head = unpacking.peek(HEAD)
    encoding = encoding_of(head, request.option("encoding"))
    if native and encoding.startswith("utf-8"):
        try:
            with explained():
                return _json_by_spark(source, listing, is_one_array(head.decode(encoding, "replace")))
        except DataError as error:
            if "a record cannot be parsed" not in str(error):
                raise
    # This reader passes over odd bytes in fields that are not used, and otherwise names the line, as Spark does not.
    return read_by_python(source, listing, JsonReader(request))


def _json_by_spark(source: SparkFiles, listing: Listing, one_array: bool) -> DataFrame:
    """Only for one array is `multiLine` safe: on JSON Lines it would read the first record and drop the rest."""
    options = {"mode": "FAILFAST", "allowUnquotedControlChars": "true", "multiLine": str(one_array)}
    reader = partial(source.reader, "json", **options | source.request.reader_options)
    paths = literal(file.path for file in listing.files)
    schema = reader(recursiveFileLookup="true").load(paths).schema
    if not one_array and not source.request.reader_options:
        # Spark reads the first object of a line and drops what follows it.
        lines = source.reader("text", recursiveFileLookup="true").load(paths)
        doubtful = lines.where(F.col("value").rlike(r"[}\]]\s*,?\s*[{\[]")).select(F.input_file_name(), "value")
        stream(doubtful, _refuse_second_objects).aggregate(str, max)
    return source.assemble(reader, listing, lambda _: schema)


def _refuse_second_objects(batches: Iterator[pa.RecordBatch]) -> list[None]:
    for batch in batches:
        for path, line in zip(batch[0].to_pylist(), batch[1].cast(pa.large_binary()).to_pylist(), strict=True):
            objects_of(line.decode("utf-8-sig", "replace"), f"a line of {unquote(path)}")
    return []
