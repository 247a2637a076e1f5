"""A results table in Spark's catalog."""

from __future__ import annotations

import datetime as dt

from pyspark.sql import SparkSession, Window
from pyspark.sql import functions as F

from spark_histtest._choices import Task
from spark_histtest._engines.spark.failures import explained
from spark_histtest._io.results_table import MOST_RUNS, SCHEMA, Row, check_columns


def append_to_table(spark: SparkSession, name: str, rows: list[Row], earlier_id: str | None = None) -> None:
    """In one task, so that a run's rows are committed together."""
    with explained():
        schema = ", ".join(f"{column} {kind}" for column, kind in SCHEMA.items())
        frame = spark.createDataFrame(rows, schema).coalesce(1)
        if not spark.catalog.tableExists(name):
            frame.write.saveAsTable(name)
            return
        spark.catalog.refreshTable(name)
        old = spark.table(name)
        check_columns(name, old.dtypes == list(SCHEMA.items()))
        is_this_run = F.lit(True) if rows[0].task == Task.MONITOR else F.col("run_id") == rows[0].run_id
        if old.where(is_this_run & F.col("check_id").isin(rows[0].check_id, earlier_id or rows[0].check_id)).isEmpty():
            frame.write.insertInto(name)


def rows_in_table(spark: SparkSession, name: str) -> list[Row]:
    """The latest rows of `drift` for each column and group, without their JSON."""
    with explained():
        if not spark.catalog.tableExists(name):
            return []
        table = spark.table(name)
        check_columns(name, table.dtypes == list(SCHEMA.items()))
        subject = Window.partitionBy(F.regexp_replace("source", r"\d+", "0"), "column_name", "group_json")
        age = F.row_number().over(subject.orderBy(F.desc("written_at")))
        latest = table.where("task = 'drift'").withColumns({"age": age, "result_json": F.lit("")})
        found = latest.where(F.col("age") <= 2 * MOST_RUNS).drop("age").collect()  # room for copies
    return [Row(*row)._replace(written_at=row.written_at.astimezone(dt.timezone.utc)) for row in found]
