"""Writing and reading a results table that lives in Spark's catalog.

The command line calls `append_to_table` to add a run's rows, and `rows_in_table` to get the earlier runs of `drift`
that a report charts. The table's columns are defined in `_io/results_table.py`, which does the same for a folder.
"""

from __future__ import annotations

import datetime as dt

from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

from spark_histtest._choices import Task
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._io.results_table import MOST_RUNS, SCHEMA, Row, check_columns

_ROWS_READ = 2 * MOST_RUNS  # of each column and group: twice those that are shown, since some may be duplicates


def append_to_table(spark: SparkSession, name: str, rows: list[Row], earlier_id: str | None = None) -> None:
    """Append one run's rows, unless the table has them already. A table that does not exist is created.

    `earlier_id` is the `check_id` under which release 0.3 would have stored the same check.
    """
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
        is_this_check = F.col("check_id").isin(rows[0].check_id, earlier_id or rows[0].check_id)
        if table.where(is_this_run & is_this_check).isEmpty():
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
