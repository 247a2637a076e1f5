"""Translating the Spark exceptions that a user can mend into one-line errors.

An exception's text and Java stack trace are matched against a list of known causes. Secrets are removed from the
message, and an exception of no known cause is raised as it is.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from py4j.protocol import Py4JError, Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_histtest._errors import DataError
from spark_histtest._io.formats.parquet import is_sound
from spark_histtest._io.places.storage import local_path
from spark_histtest._secrets import redacted

# Captures a path or a URI, without the punctuation that may follow it in a sentence.
_FILE = r"((?:[a-z][a-z0-9+.-]*:)?/[^\s;,'\"]*[^\s;,.'\"])"
_DAMAGED_FILE = (
    "Spark cannot read the file {}: it is corrupt, truncated, of another format, or stored in a way that Spark lacks;"
    " restore or rewrite it, or name its format with --format"
)
_UNDECODABLE_FILE = (
    "the file {} is sound, but Spark cannot decode it (its compression, an encoding or a type); use --engine local,"
    " or rewrite it"
)
_MALFORMED_RECORD = "a record cannot be parsed ({}); mend the file, or set its format with --option"
_MISMATCHED_TYPE = "the file {} holds the column with another type than the other files; rewrite it"
OUT_OF_MEMORY = (
    "Spark ran out of memory ({}); raise spark.driver.memory (for spark-submit, --driver-memory), and on a cluster"
    " spark.executor.memory too"
)

# Each cause is a regular expression and a message, whose {} is filled with the expression's first group.
# The first that matches is used, so a particular cause stands before a general one.
_CAUSES = [
    (
        r"(ParquetCryptoRuntimeException)",
        "a file is encrypted, and Spark has no key for it ({}); give its keys with --conf",
    ),
    (r"(CRC checksum verification failed)", "a Parquet file is corrupt ({}); restore it"),
    (
        r"spark_histtest\._errors\.NeedsSpark: (.+), which only",
        "{}; for ORC, start Spark's JVMs in the writer's time zone, with -Duser.timezone",
    ),
    # One of our own errors, raised on an executor by Python, or by `refusal`.
    (r"spark_histtest\.[\w.]+\.(?:\w+Error|Encrypted|CorruptFile): (.+)", "{}"),
    (
        r"(spark-histtest is \S+ on the driver but \S+ on an executor)",
        "{}; install the same release on both, or none on the executors",
    ),
    (
        r"No module named '(numpy|pandas|pyarrow)'",
        "the executors' Python has no {}; install it there, or point PYSPARK_PYTHON at a Python that has it",
    ),
    (
        r"(Python in worker has different version:? [\d.]+ than that in driver:? \d+\.\d+)",
        "{}; point PYSPARK_PYTHON at a Python of the driver's version on every executor",
    ),
    (
        r'Cannot run program "([^"]+)"',
        "the executors have no {}; point PYSPARK_PYTHON at a Python that each of them has",
    ),
    (r"(?:PATH_NOT_FOUND\] )?Path does not exist: " + _FILE, "the path {} does not exist; check its spelling"),
    (
        r"(?:FILE_NOT_EXIST\] Encountered error while reading file|FileNotFoundException: File) " + _FILE,
        "the file {} vanished during the run; run again when nothing is writing",
    ),
    (
        (
            r"(?s)Malformed (?:records are detected in (?:record parsing|schema inference)|CSV record)[^\n]*?:?"
            r" ([^\n]{0,200})"
        ),
        _MALFORMED_RECORD,
    ),
    (
        r"Illegal Parquet type: (INT64 \(TIMESTAMP\(NANOS)",
        (
            "Spark cannot read {}) columns by itself; set spark.sql.legacy.parquet.nanosAsLong=true, or use the"
            " histtest command"
        ),
    ),
    (
        r"Illegal Parquet type: FIXED_LEN_BYTE_ARRAY \((UUID)",
        "Spark cannot infer the type of a {} column; give it a schema in which that column is binary",
    ),
    (
        r"PARQUET_COLUMN_DATA_TYPE_MISMATCH\] Encountered error while reading file " + _FILE,
        _MISMATCHED_TYPE,
    ),
    (
        r"Parquet column cannot be converted in file " + _FILE,
        _MISMATCHED_TYPE,
    ),
    (_FILE + r" is not a Parquet file", _DAMAGED_FILE),
    (
        r"(?s)(OutOfMemoryError).{0,1500}(?:parquet\.hadoop|Decompressor)",
        "Spark ran out of memory while it decoded a Parquet page ({}): the file may be sound, with a variant of LZ4"
        " that Spark lacks or a very large page; rewrite it with snappy, or give the executors more memory",
    ),
    (r"(OutOfMemoryError[^\n]{0,60})", OUT_OF_MEMORY),
    (r"is bigger than (spark\.driver\.maxResultSize)", "the sample is larger than {} allows; raise that to 1g or more"),
    (r"Could not read footer for file:? (?:\w*FileStatus\{path=)?" + _FILE, _DAMAGED_FILE),
    (r"Malformed ORC file " + _FILE, _DAMAGED_FILE),
    (r"(?:Encountered error while reading file|Error while reading file) " + _FILE, _DAMAGED_FILE),
    (
        r"(?:DATA_SOURCE_NOT_FOUND\] Failed to find the data source|Failed to find data source): (\S+?)\.?\s",
        "Spark has no data source {!r}; check --format, or add its jar with spark-submit --packages",
    ),
    (
        r"ClassNotFoundException: (?:Class )?([\w.$]+)",
        "Spark cannot find the class {}; add its connector with spark-submit --packages or --jars",
    ),
    (
        r'No FileSystem for scheme:? "?(\w+)',
        "Spark has no connector for {}://; add one with spark-submit --packages (for S3, use s3a:// and hadoop-aws)",
    ),
    (
        r"(READ_ANCIENT_DATETIME)",
        "Spark will not guess the calendar of old dates ({}); set spark.sql.parquet.datetimeRebaseModeInRead=CORRECTED",
    ),
    (r"(No suitable driver)", "{} was found for the JDBC URL; add its jar with spark-submit --jars"),
    (
        r"Bad value for type BigDecimal : (\S+)",
        "a column of decimals holds {}, which Spark's lack; cast it to a float, with --option query=SQL",
    ),
    (
        r"(Decimal precision \d+ exceeds max precision 38|\S+ cannot be represented as Decimal\(38, \d+\))",
        "a number has too many digits for Spark ({}); cast it to a float or to text, as --option query=SQL can",
    ),
    (
        r"(?s)(long overflow).{0,2000}JdbcUtils",
        "a timestamp is infinite ({}); add --option preferTimestampNTZ=false, which reads it as the year 9999",
    ),
    (r"\.\w*SQL\w*Exception: ([^\n]+)", "the database refused the query ({}); check the URL and the options"),
    (r"NoSuchBucket|UnknownStoreException|Bucket \S+ does not exist", "the bucket does not exist; check its spelling"),
    (r"(\[(?:CAST_INVALID_INPUT|DIVIDE_BY_ZERO|FAILED_JDBC)[^\n]{0,250})", "Spark could not compute the rows: {}"),
    (
        r"(AccessDeniedException[^\n]{0,200}|Permission denied[^\n]{0,200})",
        "access was refused ({}); check the permissions and credentials",
    ),
]


@contextmanager
def explaining_failures() -> Iterator[None]:
    """Raise a `DataError` in place of any Spark exception whose cause is known. It also serves as a decorator."""
    try:
        yield
    except (PySparkException, Py4JError) as error:
        message = _known_cause(_text_with_stack_trace(error))
        if message is None:
            message = _refused_query(error)
        if message is None:
            raise
        raise DataError(redacted(message)) from None


@contextmanager
def explaining_source_failures() -> Iterator[None]:
    """The same around the opening of a source, where any other exception of the JVM is no fault of ours either."""
    try:
        with explaining_failures():
            yield
    except Py4JJavaError as error:
        first_cause = re.findall(r"(?m)^(?:: |Caused by: )(.+)", str(error))[-1]
        raise DataError(
            redacted(f"Spark cannot reach the files or the table ({first_cause}); check the path")
        ) from None


def refusal(first: str, *rest: str | Column) -> Column:
    """An expression that ends the job with a `DataError` if it is evaluated. The parts are joined into its message."""
    texts = [f"{DataError.__module__}.DataError: {first}", *rest]
    return F.raise_error(F.concat(*map(F.lit, texts), F.lit("\n")))


def _text_with_stack_trace(error: Exception) -> str:
    """The exception's message and its Java stack trace, whose attribute differs between Spark's releases."""
    stack_trace = getattr(error, "_stackTrace", None) or getattr(error, "stackTrace", None) or ""
    return f"{error}\n{stack_trace}"


def _known_cause(text: str) -> str | None:
    """The message for the first of `_CAUSES` that an exception's text matches, or None if it matches none."""
    for pattern, message in _CAUSES:
        match = re.search(pattern, text)
        if match is None:
            continue
        detail = unquote(match[1]) if _FILE in pattern else match[match.lastindex or 0]
        if message == _MALFORMED_RECORD:
            file = re.search("reading file " + _FILE, text)
            if file:
                detail = f"in {unquote(file[1])}: {detail}"
        if message == _DAMAGED_FILE and _is_sound_local_parquet(detail):
            message = _UNDECODABLE_FILE
        return message.format(detail)
    return None


def _is_sound_local_parquet(path: str) -> bool:
    return path.startswith(("file:", "/")) and is_sound(local_path(path))


def _refused_query(error: Exception) -> str | None:
    """The message for a query or an argument that Spark rejects, or None for any other exception."""
    if not isinstance(error, AnalysisException) and type(error).__name__ != "IllegalArgumentException":
        return None
    # Spark's reason is followed by the query plan, the SQL text or an SQLSTATE code.
    reason = re.split(r";\s*\n|\n== |\n\n|\s*SQLSTATE", str(error).strip())[0]
    return f"Spark refused the query: {' '.join(reason.split())}"
