"""Reading a table by its name in Spark's catalog, for --table.

The options for time travel differ between Spark's releases, and are translated here.
"""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from spark_histtest._columns.names import parts_of, quoted
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError
from spark_histtest._io.places.lakes import ICEBERG, hive_refusal

_MILLISECONDS = Units("timestamp", 3)  # in which Iceberg's `as-of-timestamp` counts
_TIME_TRAVEL_KEYWORDS = {"versionasof": "VERSION", "timestampasof": "TIMESTAMP"}  # in SQL, by Spark's option


def read_table(spark: SparkSession, name: str, options: Mapping[str, str]) -> DataFrame:
    """The named table. A transactional Hive table is refused, since Spark would read its folders as plain files."""
    if spark.version.startswith("3."):
        frame = _read_on_spark_3(spark, name, options)
    else:
        frame = spark.read.options(**options_for(ICEBERG, options)).table(name)
    if _is_transactional(spark, name):
        raise hive_refusal(name)
    return frame


def options_for(format_name: str, options: Mapping[str, str]) -> dict[str, str]:
    """The options, with Iceberg's own for time travel under Spark's names. Its runtime for Spark 4.1 refuses them."""
    if format_name != ICEBERG:
        return dict(options)
    translated = {}
    for key, value in options.items():
        if key.lower() in ("snapshot-id", "tag"):
            translated["versionAsOf"] = value
        elif key.lower() == "as-of-timestamp" and value.isdecimal():
            translated["timestampAsOf"] = _MILLISECONDS.text(int(value))
        else:
            translated[key] = value
    return translated


def _is_transactional(spark: SparkSession, name: str) -> bool:
    try:
        properties = spark.sql(f"SHOW TBLPROPERTIES {quoted(parts_of(name))}").collect()
    except PySparkException:  # some tables have no properties, such as Iceberg's tables of metadata
        return False
    return any(key == "transactional" and value.lower() == "true" for key, value in properties)


def _read_on_spark_3(spark: SparkSession, name: str, options: Mapping[str, str]) -> DataFrame:
    """The named table. Time travel is asked for in SQL, since Spark 3 silently ignores the reader's options for it."""
    time_travel = {key.lower(): value for key, value in options.items() if key.lower() in _TIME_TRAVEL_KEYWORDS}
    if not time_travel:
        return spark.read.options(**options).table(name)
    if len(options) > 1:
        raise ArgumentError("on Spark 3, an option for time travel must be the only --option of a --table")
    option, value = time_travel.popitem()
    escaped = value.replace("\\", "\\\\").replace("'", "\\'")
    return spark.sql(f"SELECT * FROM {quoted(parts_of(name))} {_TIME_TRAVEL_KEYWORDS[option]} AS OF '{escaped}'")
