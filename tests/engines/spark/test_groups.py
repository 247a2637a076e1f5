import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from spark_histtest import HisttestError, histogram_test_many
from spark_histtest._engines.spark.tester import jobs as spark_jobs


def keys(salt, size):
    return F.pmod(F.xxhash64("id", F.lit(salt)), F.lit(size))


def jobs_of(spark, name, action):
    spark.sparkContext.setJobGroup(name, name)
    results = action()
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    return results, len(spark.sparkContext.statusTracker().getJobIdsForGroup(name))


def test_each_column_and_group_gets_its_own_verdict(spark):
    frame = spark.range(60_003).select(
        F.expr("CASE WHEN id < 2 THEN 'tiny' WHEN id < 3 THEN 'empty' WHEN id % 2 = 0 THEN 'even' END").alias("g"),
        F.when(F.col("id") != 2, keys(1, 1000)).alias("flat"),
        F.when(F.col("id") % 2 == 0, 2 * keys(2, 500)).otherwise(keys(3, 999)).alias("mixed"),
    )
    results = histogram_test_many(frame, ["flat", "mixed"], group_by="g", k=1, seed=0, delta_scope="all")
    assert {(each.column, each.group["g"]): each.verdict for each in results} == {
        ("flat", None): "accept",
        ("flat", "even"): "accept",
        ("flat", "empty"): "inconclusive",
        ("flat", "tiny"): "inconclusive",
        ("mixed", None): "accept",
        ("mixed", "even"): "reject",
        ("mixed", "empty"): "inconclusive",
        ("mixed", "tiny"): "inconclusive",
    }
    assert {each.delta for each in results} == {0.05 / 8}
    assert sum(each.rows["total"] for each in results) == 2 * 60_003


def test_more_groups_cost_no_more_spark_jobs(spark):
    def run(groups):
        frame = spark.range(400_000).select((F.col("id") % groups).alias("g"), keys(1, 50).alias("v"))
        return jobs_of(
            spark, f"{groups} groups", lambda: histogram_test_many(frame, "v", group_by="g", k=1, epsilon=0.2, seed=0)
        )

    (_, few), (results, many) = run(2), run(100)
    assert [each.group["g"] for each in results] == [str(number) for number in range(100)]
    assert sum(each.verdict == "accept" for each in results) >= 95
    assert 0 < many <= few


def test_a_group_too_large_for_one_task_is_decided_from_the_driver(spark, monkeypatch):
    monkeypatch.setattr(spark_jobs, "ROWS_PER_TASK", 100_000)
    frame = spark.range(520_000).select((F.col("id") < 20_000).alias("small"), keys(1, 10_000).alias("v"))
    results = histogram_test_many(frame, "v", group_by="small", k=1, epsilon=0.2, seed=0)
    assert [(each.group["small"], each.verdict) for each in results] == [("false", "accept"), ("true", "accept")]


def test_too_many_groups_are_refused(spark):
    with pytest.raises(HisttestError, match="more than 20,000 groups"):
        histogram_test_many(spark.range(30_000), "id", group_by="id", k=1)


def test_groups_that_spark_takes_as_equal_stay_together(spark):
    labels = "array(0.0D, -0.0D, double('nan'), sqrt(-1))[int(id % 4)] AS g", "if(id % 8 < 4, 'a', NULL) AS h"
    results = histogram_test_many(
        spark.range(800).selectExpr("id div 8 AS v", *labels), "v", group_by=["g", "h"], k=1, method="exact"
    )
    assert [(each.rows["total"], each.distance.upper) for each in results] == [(200, 0)] * 4


@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize("rows_per_task", [10**6, 15_000, 0])
def test_counting_in_one_task_and_from_the_driver_gives_what_counting_here_gives(
    spark, monkeypatch, weight, rows_per_task
):
    monkeypatch.setattr(spark_jobs, "ROWS_PER_TASK", rows_per_task)
    rng = np.random.default_rng(0)
    values, group = rng.integers(0, 300, 30_000), rng.geometric(0.7, 30_000).clip(max=3)
    table = pa.table({"a": values, "b": pa.array(values * group, mask=group == 2), "g": group, "w": values % 3})
    options = {"group_by": "g", "weight": weight, "k": 2, "method": "exact", "seed": 0}
    frame = spark.createDataFrame(table.to_pylist())

    def answers(data):
        results = histogram_test_many(data, ["a", "b"], **options)
        return [(each.verdict, each.rows, each.distance, each.histogram) for each in results]

    assert answers(frame) == answers(table)
