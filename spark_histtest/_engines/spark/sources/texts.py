"""Reading CSV and JSON Lines files as a DataFrame.

Spark's own reader is used where it reads the files rightly, and the local engine's runs on the executors where it does
not. Spark's is set up, and its rows are corrected, so that both give the same table.
"""

from __future__ import annotations

import json
import operator
import re
from collections.abc import Iterator, Mapping
from functools import partial
from urllib.parse import unquote

import pyarrow as pa
import pyspark
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS, Medium, is_long_key
from spark_histtest._columns.names import folded, reserved
from spark_histtest._engines.spark.aliases import source_metadata, with_metadata
from spark_histtest._engines.spark.columns import SPACES, top_level_column
from spark_histtest._engines.spark.failures import explaining_failures, refusal
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.python_readers import inspect_files, read_by_python
from spark_histtest._engines.spark.sources.types import with_unreadable_columns
from spark_histtest._engines.spark.streams import stream
from spark_histtest._errors import DataError
from spark_histtest._io.formats.csv_cells import position_of
from spark_histtest._io.formats.csv_dialect import CsvOptions, Dialect
from spark_histtest._io.formats.decoding import NAME_THE_ENCODING, UTF_8, compression_of, encoding_of, head_of
from spark_histtest._io.formats.json_lines import is_one_array, objects_of
from spark_histtest._io.formats.readers import CsvReader, JsonReader, Schema
from spark_histtest._io.places.partitions import DataFile, Listing
from spark_histtest._io.request import Request

_LARGE = 1 << 27  # bytes: a plain CSV file above this size goes to Spark's reader, which can split it among tasks
_IN_JAVA = {UTF_8: "utf-8", "iso8859-1": "iso-8859-1", "ascii": "us-ascii"}  # the names of encodings
_NAME = "histtest.name"  # field metadata: the column that a position in a CSV file belongs to

# Patterns for a line of JSON. Both Java and Python use them, and either may also match inside a string.
_SECOND_OBJECT = r"[}\]]\s*,?\s*[{\[]"  # one object or array ends, and another begins
_EMPTY_STRING = r':\s*""'  # a field's value is ""
_LONG_INTEGER = rf":\s*(-?[0-9]{{{MAX_DECIMAL_DIGITS + 1},}})(?![0-9.eE])"  # a field's value fits no decimal
_JSON_STRING = r'"(?:[^"\\]|\\.)*"'


def read_csv(source: SparkFiles, listing: Listing) -> DataFrame:
    """The rows of CSV files. Every cell stays text, and `_columns/text/` infers its type later.

    Spark's reader is used only for a large file that it reads rightly, or for an option that only it knows.
    """
    choices, other_options = CsvOptions.of(source.request.reader_options)
    reader = CsvReader(source.request, choices)
    by_file = inspect_files(source, listing.files, reader.inspect, part=F.col("content"))
    dialects = {path: dialect for path, dialect in by_file.items() if dialect}
    delimiter = next((dialect.delimiter for dialect in dialects.values()), None)

    def spark_can_read(path: str) -> bool:
        has_lines_to_skip = dialects[path].data_from > (1 if choices.header else 0) or bool(choices.skipfooter)
        is_plain = dialects[path].delimiter == delimiter and not has_lines_to_skip
        return is_plain and _spark_unpacks(path) and _spark_decodes(choices.encoding)

    misread = [path for path in dialects if not spark_can_read(path)]
    spark_only_options = [key for key in other_options if key.lower() != "multiline"]
    if spark_only_options and misread:
        raise DataError(
            f"option {spark_only_options[0]} needs Spark's CSV reader, which cannot read {misread[0]} as it is;"
            " leave it out"
        )
    if spark_only_options or (not misread and listing.first().size > _LARGE):
        return _csv_by_spark(source, listing, reader.schema(by_file, list(listing.keys)), dialects, other_options)
    return read_by_python(source, listing, reader, by_file)


def _spark_unpacks(path: str) -> bool:
    return compression_of(path) is None or path.endswith((".gz", ".bz2"))


def _spark_decodes(encoding: str) -> bool:
    """Whether Spark reads CSV in this encoding. Spark 4 knows few code pages, and no release splits UTF-16 rightly."""
    return encoding in _IN_JAVA or (pyspark.__version__.startswith("3.") and encoding.startswith("cp125"))


def _csv_by_spark(
    source: SparkFiles, listing: Listing, schema: Schema, dialects: Mapping[str, Dialect], other_options: dict[str, str]
) -> DataFrame:
    """The files by Spark's reader. Their cells are read by position, and then named by each file's own header."""
    first = next(iter(dialects.values()))
    names = [name for (name,) in schema.fields]

    def schema_of(file: DataFile) -> T.StructType:
        dialect = dialects[file.path]
        metadata = {position_of(name, dialect, file.path): {_NAME: name} for name in names}
        cells = [reserved(f"cell_{position}") for position in range(len(dialect.names))]
        return T.StructType(
            [T.StructField(cell, T.StringType(), True, metadata.get(position)) for position, cell in enumerate(cells)]
        )

    def named(frame: DataFrame) -> DataFrame:
        cells = {field.metadata[_NAME]: F.col(field.name) for field in frame.schema if _NAME in field.metadata}
        keys = [name for name in frame.columns if name in listing.keys]
        columns = [
            _cell(cells.get(name, F.lit(None).cast("string")), first.choices, source.request).alias(name)
            for name in names
            if folded(name) not in map(folded, keys)
        ]
        return frame.select(*columns, *map(top_level_column, keys))

    new_reader = partial(source.reader, "csv", **_csv_options(first) | other_options)
    frame = source.assemble(new_reader, listing.among(dialects), schema_of, named)
    frame = with_metadata(frame, source_metadata(Medium.CELLS, schema.semicolons, schema.notes))
    return with_unreadable_columns(frame, schema)


def _csv_options(dialect: Dialect) -> dict[str, str]:
    """The options with which Spark's CSV reader reads this dialect."""
    choices = dialect.choices
    options = {
        "sep": dialect.delimiter,
        "encoding": _IN_JAVA.get(choices.encoding, choices.encoding),
        "header": str(choices.header),
        "quote": choices.quote,
        "escape": choices.escape or choices.quote,
        "comment": choices.comment,
        "nullValue": choices.nullvalue,
        "mode": "FAILFAST",
        "ignoreLeadingWhiteSpace": str(dialect.delimiter not in " \t"),
    }
    return {key: value for key, value in options.items() if value}


def _cell(cell: Column, choices: CsvOptions, request: Request) -> Column:
    """A cell as our own reader gives it: without the spaces around it, even inside quotes, and null if it is empty.

    Spark replaces bytes that it cannot decode by U+FFFD. Such a cell is refused, unless the encoding is named.
    """
    if not (request.option("encoding") or request.option("charset")):
        advice = f" has a cell that is not UTF-8, or holds U+FFFD; {NAME_THE_ENCODING}, or as encoding=utf-8"
        refused = refusal("the file ", F.col("_metadata.file_path"), advice)
        cell = F.when(cell.contains("\ufffd"), refused).otherwise(cell)
    trimmed = F.btrim(cell, F.lit(SPACES))
    return F.when(~trimmed.isin("", choices.nullvalue or ""), trimmed)


def read_json(source: SparkFiles, listing: Listing) -> DataFrame:
    """The rows of files that hold JSON Lines, or one JSON array each. Spark's reader is tried first, if it can be."""
    encoding = encoding_of(source.request.option("encoding"))
    if encoding == UTF_8 and all(_spark_unpacks(file.path) for file in listing.files):
        first = listing.first()
        with source.files.storage.open(first) as raw:
            is_array = is_one_array(head_of(raw, first.path, encoding))
        try:
            with explaining_failures():
                return _json_by_spark(source, listing, is_array)
        except DataError as error:
            if "a record cannot be parsed" not in str(error):
                raise
    # This reader passes over odd bytes in fields that are not used, and otherwise names the line, as Spark does not.
    return read_by_python(source, listing, JsonReader(source.request, encoding))


def _json_by_spark(source: SparkFiles, listing: Listing, is_array: bool) -> DataFrame:
    """The files by Spark's reader, with its inferred schema corrected. `is_array` says that each is one JSON array."""
    user_options = source.request.reader_options
    # Only for one array is `multiLine` safe: on JSON Lines it would read the first record and drop the rest.
    options = {"mode": "FAILFAST", "allowUnquotedControlChars": "true", "multiLine": str(is_array)}
    new_reader = partial(source.reader, "json", **options | user_options)
    paths = [file.path for file in listing.files]
    inferred_schema = source.inferred_schema(new_reader, listing)

    # The JVM picks out the lines that Spark may misread, and Python checks them.
    lines = source.load(source.reader("text", recursiveFileLookup="true"), paths)
    is_suspect = F.col("value").rlike(f"{_SECOND_OBJECT}|{_EMPTY_STRING}|{_LONG_INTEGER}")
    suspect_lines = lines.where(is_suspect).select(F.input_file_name(), "value")
    check_lines = partial(_check_json_lines, not is_array and not user_options)
    text_names = stream(suspect_lines, check_lines).aggregate(set, operator.or_) or set()

    schema = _with_fields_as_text(inferred_schema, text_names)
    return with_metadata(source.assemble(new_reader, listing, lambda _: schema), source_metadata(Medium.JSON))


def _with_fields_as_text(schema: T.StructType, names: set[str]) -> T.StructType:
    """The schema with each numeric or boolean field of these names, at any depth, turned into text.

    Spark ignores the value "" when it infers a field's type, and then fails on it when it reads the field. And it
    rounds a long key to a double.
    """

    def corrected(field: T.StructField) -> T.StructField:
        if isinstance(field.dataType, T.StructType):
            return T.StructField(field.name, _with_fields_as_text(field.dataType, names))
        if isinstance(field.dataType, (T.NumericType, T.BooleanType)) and field.name in names:
            return T.StructField(field.name, T.StringType())
        return field

    return T.StructType(list(map(corrected, schema)))


def _check_json_lines(one_object_per_line: bool, batches: Iterator[pa.RecordBatch]) -> Iterator[set[str]]:
    """On an executor: for each batch of (path, line) rows, the names of the fields that hold "" or a long key.

    With `one_object_per_line`, a line that holds a second object is an error, since Spark would read only the first.
    """
    for batch in batches:
        paths = batch[0].to_pylist()
        lines_as_bytes = batch[1].cast(pa.large_binary()).to_pylist()  # they may not be valid UTF-8
        quoted_names = set()
        for path, content in zip(paths, lines_as_bytes, strict=True):
            line = content.decode("utf-8-sig", "replace")
            quoted_names.update(re.findall(rf"({_JSON_STRING})\s*{_EMPTY_STRING}", line))
            long_integers = re.findall(rf"({_JSON_STRING})\s*{_LONG_INTEGER}", line)
            quoted_names.update(name for name, digits in long_integers if is_long_key(digits))
            if one_object_per_line and re.search(_SECOND_OBJECT, line):
                objects_of(line, f"a line of {unquote(path)}")  # parses it, and raises if there is a second
        yield {json.loads(name, strict=False) for name in quoted_names}
