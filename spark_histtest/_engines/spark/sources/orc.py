"""Reading ORC and Avro files with Spark's own readers, which convert each file's types themselves.

ORC stores a timestamp as a wall-clock time, and Spark takes that for a time in the zone of its JVM. So the times of a
file that was written in another zone are moved back to that zone. Other writers than Spark are taken to mean UTC.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import closing
from functools import partial, reduce
from typing import IO, Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.names import Path, quoted
from spark_histtest._engines.spark.aliases import fields_in
from spark_histtest._engines.spark.failures import refusal
from spark_histtest._engines.spark.internals import attempt, jvm_zone, plain_zone
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.python_readers import inspect_on_driver
from spark_histtest._errors import DataError
from spark_histtest._io.formats.orc import OrcFile
from spark_histtest._io.formats.parquet import corrupt, explaining_arrow_errors
from spark_histtest._io.places.partitions import Listing


def read_orc_or_avro(source: SparkFiles, listing: Listing, format_name: str) -> DataFrame:
    """The rows of the listed files, with their partition columns."""
    for file in listing.files:
        if not (file.size or source.request.is_on("ignoreCorruptFiles")):  # Spark would skip it without a word
            raise corrupt(file.path, format_name.upper())
    new_reader = partial(source.reader, format_name, **{"mergeSchema": "true"} | source.request.reader_options)
    schema = source.inferred_schema(new_reader, listing)
    if format_name != "orc" or not any(isinstance(field.dataType, T.TimestampType) for _, field in fields_in(schema)):
        return source.assemble(new_reader, listing, lambda _: schema)
    paths_by_clock = defaultdict(set)
    for path, clock in inspect_on_driver(source, listing.files, partial(_clock_of, source)).items():
        paths_by_clock[clock].add(path)
    frames = [
        source.assemble(new_reader, listing.among(paths), lambda _: schema, partial(_in_true_time, *clock))
        for clock, paths in paths_by_clock.items()
    ]
    return reduce(lambda first, second: first.unionByName(second), frames)


def _clock_of(source: SparkFiles, raw: IO[bytes], path: str) -> tuple[str, tuple[Path, ...]]:
    """The zone of a file's wall-clock times, and the columns that hold such times."""
    with explaining_arrow_errors(path, "ORC"):
        orc = OrcFile(raw, path)
    zone = source.request.option("timeZone")
    if zone is None and orc.is_by_spark and orc.wall_clock_columns:
        zone = attempt("read ORC's footers", partial(_writer_zone, source.spark, path), "we ask", lambda: None)
        if zone is None:
            raise DataError(f"this Spark hides the zone in which {path} was written; add --option timeZone=NAME")
    return plain_zone(zone or "UTC"), orc.wall_clock_columns


def _writer_zone(spark: Any, path: str) -> str:
    """The time zone in the footer of the file's first stripe, by the library with which Spark reads ORC."""
    orc, configuration = spark._jvm.org.apache.orc.OrcFile, spark._jsparkSession.sessionState().newHadoopConf()
    reader = orc.createReader(spark._jvm.org.apache.hadoop.fs.Path(path), orc.readerOptions(configuration))
    with closing(reader), closing(reader.rows(reader.options().range(0, 0))) as no_rows:
        return str(no_rows.readStripeFooter(reader.getStripes().get(0)).getWriterTimezone())


def _in_true_time(zone: str, paths: tuple[Path, ...], frame: DataFrame) -> DataFrame:
    """The frame with the times of these columns moved from the JVM's zone to the writer's."""
    read_in = jvm_zone(frame.sparkSession) if paths else zone
    if read_in == zone:
        return frame
    for path in paths:
        as_read = F.col(quoted(path))
        time = F.to_utc_timestamp(F.from_utc_timestamp(as_read, read_in), zone)
        is_unclear = _is_near_a_change_of_clocks(as_read, read_in) | _is_near_a_change_of_clocks(time, zone)
        advice = f"ORC written in {zone} has a time near a change of clocks; run Spark's JVMs with TZ={zone}"
        time = F.when(is_unclear, refusal(advice)).otherwise(time)
        frame = frame.withColumn(
            path[0], F.col(quoted(path[:1])).withField(quoted(path[1:]), time) if path[1:] else time
        )
    return frame


def _is_near_a_change_of_clocks(time: Column, zone: str) -> Column:
    """Within an hour of that, a wall-clock time may stand for two instants or for none."""
    hour = F.expr("INTERVAL 1 HOUR")
    return F.from_utc_timestamp(time - hour, zone) + 2 * hour != F.from_utc_timestamp(time + hour, zone)
