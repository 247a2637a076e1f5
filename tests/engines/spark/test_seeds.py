"""Our random choices owe nothing to data that were made with the same seed."""

import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from spark_histtest import drift, histogram_test

SEED = 3


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_the_row_of_each_key_is_not_chosen_by_its_value(spark, engine):
    def lines(seed):
        if engine == "local":
            return pa.table({"x": np.random.default_rng(seed).random(60_000), "order": np.arange(60_000) // 3})
        return spark.range(60_000, numPartitions=2).select(F.rand(seed).alias("x"), F.expr("id div 3").alias("order"))

    assert histogram_test(lines(SEED), "x", k=1, distinct_by="order", seed=SEED).verdict == "accept"
    assert drift(lines(SEED), baseline=lines(100), distinct_by="order", seed=SEED)[0].verdict == "accept"
