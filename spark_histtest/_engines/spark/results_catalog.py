"""Writing and reading a results table that lives in Spark's catalog."""

from __future__ import annotations

import datetime as dt

from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

from spark_histtest._arguments import Task
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._results.table_rows import MOST_RUNS, SCHEMA, Row, check_columns, repeats

_ROWS_READ = 2 * MOST_RUNS  # of each column and group: twice those that are shown, since some may be duplicates


def append_to_table(spark: SparkSession, name: str, rows: list[Row]) -> None:
    """Append one run's rows, unless they repeat the stored ones. A table that does not exist is created."""
    with explaining_failures():
        schema = ", ".join(f"{column} {sql_type}" for column, sql_type in SCHEMA.items())
        frame = spark.createDataFrame(rows, schema).coalesce(1)  # one task, so that the rows are committed together
        if not spark.catalog.tableExists(name):
            frame.write.saveAsTable(name)
            return
        spark.catalog.refreshTable(name)
        table = spark.table(name)
        check_columns(name, table.dtypes == list(SCHEMA.items()))
        is_this_run = F.lit(True) if rows[0].is_of_period else F.col("run_id") == rows[0].run_id
        stored = table.where(is_this_run & (F.col("check_id") == rows[0].check_id)).collect()
        if not repeats(rows, [Row(*row) for row in stored]):
            frame.write.insertInto(name)


def rows_in_table(spark: SparkSession, name: str) -> list[Row]:
    """The latest rows of `drift` for each source, column and group, without their JSON. Empty if there is no table."""
    with explaining_failures():
        if not spark.catalog.tableExists(name):
            return []
        table = spark.table(name)
        check_columns(name, table.dtypes == list(SCHEMA.items()))
        source_without_numbers = F.regexp_replace("source", r"\d+", "0")  # so that dated paths are one source
        series = Window.partitionBy(source_without_numbers, "column_name", "group_json")
        age = F.row_number().over(series.orderBy(F.desc("written_at")))
        drift_rows = table.where(f"task = '{Task.DRIFT.value}'").withColumns({"age": age, "result_json": F.lit("")})
        latest = drift_rows.where(F.col("age") <= _ROWS_READ).drop("age").collect()
    return [Row(*row)._replace(written_at=row.written_at.astimezone(dt.timezone.utc)) for row in latest]
