"""Choosing the `Storage` through which the driver lists, reads and writes the files at a path.

It finds the same files as Spark does. If Spark forbids access to Hadoop's classes, Arrow's file systems stand in.
"""

from __future__ import annotations

import re

from pyspark.sql import SparkSession

from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.sources.hadoop import HadoopStorage
from spark_histtest._errors import DataError
from spark_histtest._io.places.arrow_storage import ArrowStorage
from spark_histtest._io.places.storage import LocalStorage, Storage


def storage_of(spark: SparkSession, path: str) -> Storage:
    """The storage that holds a path. One without a scheme is on Hadoop's default file system, as it is for Spark."""
    match = re.match(r"([a-zA-Z][\w+.-]+):/", path)
    scheme = match[1] if match else None
    has_remote_scheme = scheme is not None and scheme != "file"
    if is_connect(spark):
        if has_remote_scheme:
            raise DataError(
                f"over Spark Connect, {path} must be a path that this machine shares with the server; "
                "name a catalog table, or read it in Python and pass the DataFrame"
            )
        return LocalStorage()

    def through_hadoop() -> Storage:
        hadoop = HadoopStorage(spark)
        is_local = (scheme or hadoop.default_file_system).startswith("file")
        return LocalStorage() if is_local else hadoop

    def through_arrow() -> Storage:
        return ArrowStorage(path) if has_remote_scheme else LocalStorage()

    return attempt(
        "use Hadoop's file systems", through_hadoop, "Arrow's are used, with their own credentials", through_arrow
    )
