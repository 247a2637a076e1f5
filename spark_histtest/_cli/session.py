"""The Spark session of the command line, and the engine that reads through it.

The session is that of a Spark Connect server, or is borrowed from the calling program, or is started: in spark-submit's
JVM if there is one, and otherwise in a new JVM.
"""

from __future__ import annotations

import argparse
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import IO

from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from spark_histtest._cli.engines import Engine
from spark_histtest._cli.jvm import ensure_java, explaining_jvm_death, last_messages, silence_failed_tasks
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.files import OtherRows, ParquetFiles, files_of_frame
from spark_histtest._engines.spark.internals import reporting_fallbacks
from spark_histtest._engines.spark.sources.parquet import VECTORISED
from spark_histtest._engines.spark.sources.parquet_table import ListedParquet
from spark_histtest._engines.spark.sources.read import open_source, read
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._errors import ArgumentError, HisttestError
from spark_histtest._io.places.storage import Storage
from spark_histtest._io.request import Request
from spark_histtest._table.files import TableFiles

# With these, a misread value is an error and a result is the same on every machine. The user's own settings win.
_SQL_DEFAULTS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.ansi.enabled": "true",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",  # the default of Spark 4
    "spark.sql.parquet.int96RebaseModeInRead": "CORRECTED",
    "spark.sql.csv.parser.columnPruning.enabled": "false",
    # To list folders, Spark would start a task for each, up to 10,000. Each costs more than its listing does.
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "100",
}
# These can be set only when a session starts.
_STARTUP_DEFAULTS = {
    "spark.ui.showConsoleProgress": "false",
    # Java's serialiser holds on to each object until it is reset, by default after 100. When a sample is cached on
    # disk, those objects are its batches, of up to 32 MB each, and they would fill the heap.
    "spark.serializer.objectStreamReset": "1",
}
# With a local master, nothing needs to be reachable from another machine.
_LOCAL_MASTER_DEFAULTS = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
}
_STDOUT, _STDERR = 1, 2  # file descriptors


@contextmanager
def spark_session(arguments: argparse.Namespace, catalog: bool = False) -> Iterator[SparkSession]:
    """A context that yields the run's session. With `catalog`, a new session gets the Hive catalog."""
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):  # they would repeat each error, as JSON
        logging.getLogger(name).disabled = not arguments.verbose
    # This warning is about Spark's own pandas functions, which this package does not use.
    warnings.filterwarnings("ignore", ".*pandas.*3", FutureWarning)
    fallback_notes = reporting_fallbacks(_print_note) if arguments.verbose else nullcontext()
    with fallback_notes, _open_session(arguments, catalog) as spark:
        yield spark


def _print_note(note: str) -> None:
    print(f"histtest: note: {note}", file=sys.stderr)


@contextmanager
def _open_session(arguments: argparse.Namespace, catalog: bool) -> Iterator[SparkSession]:
    """Connect to a session, borrow one or start one. It is stopped afterwards, unless it is borrowed."""
    user_settings = dict(arguments.conf)
    remote = arguments.remote
    if not remote and not arguments.master:
        remote = os.environ.get("SPARK_REMOTE")
    if remote:
        with _stopping(_connect(remote, _SQL_DEFAULTS | user_settings)) as spark:
            yield spark
    elif callers_session := SparkSession.getActiveSession():
        spark = callers_session.newSession()  # it has settings of its own, so the caller's stay as they are
        _configure(spark, _SQL_DEFAULTS | user_settings)
        yield spark
    else:
        with (
            tempfile.TemporaryFile() as log,
            explaining_jvm_death(log),
            _stopping(_start_session(arguments, user_settings, catalog, log)) as spark,
        ):
            yield spark


@contextmanager
def _stopping(spark: SparkSession) -> Iterator[SparkSession]:
    try:
        yield spark
    finally:
        spark.stop()


def _configure(spark: SparkSession, settings: dict[str, str]) -> None:
    for key, value in settings.items():
        spark.conf.set(key, value)


def _connect(url: str, settings: dict[str, str]) -> SparkSession:
    """A session on a Spark Connect server, with these settings."""
    try:
        spark = SparkSession.builder.remote(url).getOrCreate()
        _configure(spark, settings)
    except (ImportError, PySparkException) as error:
        cause = str(error).strip().splitlines()[0]
        raise HisttestError(
            f"Spark Connect did not start ({cause}); check --remote, and install spark-histtest[connect]"
        ) from None
    return spark


def _start_session(
    arguments: argparse.Namespace, user_settings: dict[str, str], catalog: bool, log: IO[bytes]
) -> SparkSession:
    """A new session, in spark-submit's JVM if there is one, and otherwise in a new JVM that writes to `log`."""
    is_submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    if arguments.master:
        if is_submitted:
            raise ArgumentError("--master has no effect after the job's name; give it to spark-submit, before that")
        user_settings = user_settings | {"spark.master": arguments.master}
    if not is_submitted:
        ensure_java()
        os.environ.setdefault("SPARK_DRIVER_MEMORY", "2g")
        _launch_jvm(SparkConf(loadDefaults=False).setAll(list(user_settings.items())), arguments.verbose, log)
    SparkContext._ensure_initialized()

    # Once the JVM runs, a SparkConf also has what spark-defaults.conf and spark-submit's flags set.
    conf = SparkConf().setAll(list(user_settings.items()))
    is_quiet = not (arguments.verbose or conf.contains("spark.log.level"))
    has_local_master = conf.get("spark.master", "local").startswith("local")
    if has_local_master:
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    for key, value in _default_settings(catalog, is_quiet, has_local_master).items():
        conf.setIfMissing(key, value)
    with explaining_failures():
        if not is_submitted:
            conf.setAppName("histtest")
        spark = SparkSession.builder.config(conf=conf).getOrCreate()
    if is_quiet and is_submitted:
        silence_failed_tasks(spark)
    return spark


def _default_settings(catalog: bool, is_quiet: bool, has_local_master: bool) -> dict[str, str]:
    """The settings of a new session, wherever the user has not set another value."""
    defaults = _SQL_DEFAULTS | _STARTUP_DEFAULTS
    if catalog:
        defaults["spark.sql.catalogImplementation"] = "hive"
    if is_quiet:
        defaults["spark.log.level"] = "ERROR"  # the cause of a JVM's death is logged at this level, and nowhere else
    if has_local_master:
        defaults |= _LOCAL_MASTER_DEFAULTS
    return defaults


def _launch_jvm(conf: SparkConf, verbose: bool, log: IO[bytes]) -> None:
    """Start the JVM, with its output going to `log` or, if `verbose`, to standard error.

    The JVM inherits this process's two output streams, so both are redirected for the moment of the launch.
    """
    try:
        with ExitStack() as restore:
            for stream in (_STDOUT, _STDERR):
                saved = os.dup(stream)
                restore.callback(os.close, saved)
                restore.callback(os.dup2, saved, stream)
                os.dup2(_STDERR if verbose else log.fileno(), stream)
            SparkContext._ensure_initialized(conf=conf)
    except (PySparkException, OSError) as error:
        cause = last_messages(log) or error
        raise HisttestError(
            f"Spark did not start ({cause}); check --master, --conf and JAVA_HOME, or add --verbose"
        ) from None


class SparkEngine(Engine):
    """The `Engine` that reads tables and files through a Spark session."""

    def __init__(self, spark: SparkSession) -> None:
        super().__init__()
        self.spark = spark

    def storage(self, path: str) -> Storage:
        return storage_of(self.spark, path)

    def read(self, request: Request) -> DataFrame:
        return read(self.spark, request, self.files(request))

    def table_files(self, request: Request) -> TableFiles:
        files = self.files(request)
        table = open_source(self.spark, request, files)
        if isinstance(table, ListedParquet):
            return ParquetFiles(table)
        return files_of_frame(table, request.columns) if files is None else OtherRows(table, len(files.in_use))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """It also turns Spark's vectorised Parquet reader back on, if a check's files made it be turned off."""
        before = self.spark.conf.get(VECTORISED)
        try:
            with super().reading():
                yield
        finally:
            if before is not None and self.spark.conf.get(VECTORISED) != before:
                self.spark.conf.set(VECTORISED, before)
