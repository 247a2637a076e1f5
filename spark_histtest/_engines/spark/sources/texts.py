"""Reading CSV and JSON Lines files as a DataFrame.

`read_csv` and `read_json` look at the first file, and choose between Spark's own reader and the local engine's, which
the executors then run (`python_readers.py`). Where Spark's is used, it is set up and its rows are corrected so that
both readers give the same table.
"""

from __future__ import annotations

import json
import operator
import re
from collections.abc import Iterator
from functools import partial
from urllib.parse import unquote

import pyarrow as pa
import pyspark
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS, Medium
from spark_histtest._columns.identifiers import is_long_key
from spark_histtest._engines.spark.columns import SPACES, top_level_column
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.metadata import source_metadata, with_metadata
from spark_histtest._engines.spark.sources.files import SparkFiles, escape_globs
from spark_histtest._engines.spark.sources.python_readers import read_by_python
from spark_histtest._engines.spark.streams import stream
from spark_histtest._errors import DataError
from spark_histtest._io.formats.csv_dialect import CsvOptions, Dialect
from spark_histtest._io.formats.decoding import HEAD, encoding_of, spark_unpacks, unpacked
from spark_histtest._io.formats.json_lines import is_one_array, objects_of
from spark_histtest._io.formats.readers import CsvReader, JsonReader
from spark_histtest._io.places.partitions import Listing

_LARGE = 1 << 27  # bytes: a plain CSV file above this size goes to Spark's reader, which can split it among tasks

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
    first = listing.first()
    with source.files.storage.open(first) as raw:
        can_decompress = spark_unpacks(raw, first.path)
        dialect = reader.inspect(raw, first.path)
    header_lines = 1 if choices.header else 0
    has_lines_to_skip = dialect.data_from > header_lines or bool(choices.skipfooter)
    spark_can_read = can_decompress and not has_lines_to_skip and _spark_decodes(dialect.encoding)

    spark_only_options = [key for key in other_options if key.lower() != "multiline"]
    if spark_only_options and not spark_can_read:
        raise DataError(
            f"option {spark_only_options[0]} needs Spark's CSV reader, which cannot read {first.path} as it is;"
            " leave it out"
        )
    if spark_only_options or (spark_can_read and first.size > _LARGE):
        return _csv_by_spark(source, listing, dialect, other_options)
    return read_by_python(source, listing, reader)


def _spark_decodes(encoding: str) -> bool:
    """Whether Spark reads CSV in this encoding. Spark 4 knows few code pages, and no release splits UTF-16 rightly."""
    if encoding.startswith("utf-8") or encoding in ("iso8859-1", "ascii"):
        return True
    return pyspark.__version__.startswith("3.") and not encoding.startswith("utf")


def _csv_by_spark(source: SparkFiles, listing: Listing, dialect: Dialect, other_options: dict[str, str]) -> DataFrame:
    """The files by Spark's reader, with the first file's columns. Names and cells are trimmed, as ours does."""
    new_reader = partial(source.reader, "csv", **_csv_options(dialect) | other_options)
    schema = new_reader().load(escape_globs([listing.first().path])).schema
    frame = source.assemble(new_reader, listing, lambda _: schema)
    columns = []
    for field in frame.schema:
        column = top_level_column(field.name)
        if field.name in schema.names:  # the others are partition columns
            column = _trimmed_cell(column, dialect.choices)
        columns.append(column.alias(field.name.strip(), metadata=field.metadata))
    return with_metadata(frame.select(*columns), source_metadata(Medium.CELLS, dialect.delimiter == ";", dialect.notes))


def _csv_options(dialect: Dialect) -> dict[str, str]:
    """The options with which Spark's CSV reader reads this dialect."""
    choices = dialect.choices
    options = {
        "sep": dialect.delimiter,
        "encoding": dialect.encoding.removesuffix("-sig"),
        "header": str(choices.header),
        "quote": choices.quote,
        "escape": choices.escape or choices.quote,
        "comment": choices.comment,
        "nullValue": choices.nullvalue,
        "mode": "FAILFAST",
        "enforceSchema": "false",  # so that each file's header is checked against the first one's
        "ignoreLeadingWhiteSpace": str(dialect.delimiter not in " \t"),
    }
    return {key: value for key, value in options.items() if value}


def _trimmed_cell(cell: Column, choices: CsvOptions) -> Column:
    """A cell as our own reader gives it: without the spaces around it, even inside quotes, and null if it is empty."""
    trimmed = F.btrim(cell, F.lit(SPACES))
    return F.when(~trimmed.isin("", choices.nullvalue or ""), trimmed)


def read_json(source: SparkFiles, listing: Listing) -> DataFrame:
    """The rows of files that hold JSON Lines, or one JSON array each. Spark's reader is tried first, if it can be."""
    first = listing.first()
    with source.files.storage.open(first) as raw:
        can_decompress = spark_unpacks(raw, first.path)
        with unpacked(raw, first.path) as decompressed:
            head = decompressed.peek(HEAD)
    encoding = encoding_of(head, source.request.option("encoding"))
    if can_decompress and encoding.startswith("utf-8"):
        try:
            with explaining_failures():
                return _json_by_spark(source, listing, is_one_array(head.decode(encoding, "replace")))
        except DataError as error:
            if "a record cannot be parsed" not in str(error):
                raise
    # This reader passes over odd bytes in fields that are not used, and otherwise names the line, as Spark does not.
    return read_by_python(source, listing, JsonReader(source.request))


def _json_by_spark(source: SparkFiles, listing: Listing, is_array: bool) -> DataFrame:
    """The files by Spark's reader, with its inferred schema corrected. `is_array` says that each is one JSON array."""
    user_options = source.request.reader_options
    # Only for one array is `multiLine` safe: on JSON Lines it would read the first record and drop the rest.
    options = {"mode": "FAILFAST", "allowUnquotedControlChars": "true", "multiLine": str(is_array)}
    new_reader = partial(source.reader, "json", **options | user_options)
    paths = [file.path for file in listing.files]
    inferred_schema = source.load(new_reader(recursiveFileLookup="true"), paths).schema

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
