"""The DataFrame steps, one by one."""

from contextlib import ExitStack

import pyarrow as pa
import pyarrow.parquet as pq
from chispa import assert_df_equality
from pyspark.sql import functions as F

from spark_histtest._engines.spark.columns import to_numeric
from spark_histtest._engines.spark.sampling import sampled
from spark_histtest._engines.spark.sources.filters import filtered
from spark_histtest._engines.spark.table import SparkTable
from spark_histtest._io.request import Request
from spark_histtest._table.selection import Selection


def same(found, rows, schema):
    assert_df_equality(
        found, found.sparkSession.createDataFrame(rows, schema), ignore_nullable=True, ignore_row_order=True
    )


def test_each_type_becomes_whole_keys(spark):
    frame = spark.sql(
        "SELECT true AS a, DATE'1969-12-31' AS b, TIMESTAMP'1970-01-01 00:00:01Z' AS c,"
        " TIMESTAMP_NTZ'1970-01-02 00:00:00.000007' AS d, -128Y AS e"
    )
    keys = frame.select(
        *(to_numeric(field.name, F.col(field.name), field)[0].alias(field.name) for field in frame.schema)
    )
    same(keys, [(1, -1, 10**6, 86400 * 10**6 + 7, -128)], "a long, b long, c long, d long, e long")


def test_the_scan_keeps_only_the_groups_that_are_still_undecided(spark):
    frame = spark.createDataFrame([(2, 70), (4, 80), (6, 80)], "c1 long, group_hash long")
    same(sampled(frame, [0.0, 1.0], [[70], [80]], seed=0), [(4, 1), (6, 1)], "c1 long, group int")


def test_each_group_is_sampled_at_its_own_rate(spark):
    frame = spark.range(200_000).selectExpr("id AS c0", "id % 2 AS group_hash")
    kept = sampled(frame, [0.5, 0.1], [[0], [1]], seed=0)
    same(
        kept.groupBy("group").agg(F.round(F.count("*") / 100_000, 2).alias("rate")),
        [(0, 0.5), (1, 0.1)],
        "group int, rate double",
    )


def test_a_filter_on_text_sees_numbers_and_dates_and_leaves_the_text_as_it_was(spark):
    frame = spark.createDataFrame(
        [("9,5", "31.01.2024", "01"), ("10,5", "01.02.2024", "01"), ("11", "02.02.2024", "1"), ("NA", "NA", "01")],
        "a string, b string, c string",
    )
    kept = filtered(frame, Request(where="a > 10 AND b > '2024-01-31' AND c = '01'"), untyped=True)
    same(kept, [("10,5", "01.02.2024", "01")], "a string, b string, c string")


def test_only_the_column_is_read_and_filters_are_pushed_down(spark, tmp_path):
    pq.write_table(pa.table({"v": [1], "day": [2], "wide": ["x"]}), tmp_path / "a.parquet")
    with ExitStack() as cleanup:
        opened = SparkTable(spark.read.parquet(str(tmp_path)).where("day = 2"), cleanup).tested_columns(
            Selection(["v"])
        )
        plan = sampled(opened._frame, [0.5], None, seed=0)._jdf.queryExecution().executedPlan().toString()
    assert "EqualTo(day,2)" in plan
    assert "ReadSchema: struct<v:bigint,day:bigint>" in plan
