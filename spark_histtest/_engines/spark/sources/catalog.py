"""Tables of a catalog, now or as they were."""

from __future__ import annotations

from collections.abc import Mapping

from pyspark.sql import DataFrame, SparkSession

from spark_histtest._types.errors import ArgumentError
from spark_histtest._types.units import Units

_MILLISECONDS = Units("timestamp", 3)


def in_sparks_words(options: Mapping[str, str]) -> dict[str, str]:
    """Iceberg's own options for time travel, which its runtime for Spark 4.1 refuses, under Spark's names."""
    found = {}
    for key, value in options.items():
        if key.lower() in ("snapshot-id", "tag"):
            found["versionAsOf"] = value
        elif key.lower() == "as-of-timestamp" and value.isdecimal():
            found["timestampAsOf"] = _MILLISECONDS.text(int(value))
        else:
            found[key] = value
    return found


def read_table(spark: SparkSession, name: str, options: Mapping[str, str]) -> DataFrame:
    options = in_sparks_words(options)
    travel = {key.lower(): options.pop(key) for key in list(options) if key.lower() in ("versionasof", "timestampasof")}
    if not travel or not spark.version.startswith("3."):
        return spark.read.options(**options, **travel).table(name)
    # Spark 3 would pass over these two options, and read the table as it is now.
    if options or len(travel) > 1:
        raise ArgumentError("on Spark 3, an option for time travel must be the only --option of a --table")
    ((key, value),) = travel.items()
    literal = value.replace("\\", "\\\\").replace("'", "\\'")
    query = f"SELECT * FROM IDENTIFIER(:name) {'VERSION' if key == 'versionasof' else 'TIMESTAMP'} AS OF '{literal}'"
    return spark.sql(query, args={"name": name})
