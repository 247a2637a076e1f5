"""The same column in each library's frames."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from spark_histtest import HisttestError, drift, histogram_test, histogram_test_many, profile

RNG = np.random.default_rng(0)
TABLE = pa.table({"v": RNG.integers(0, 5000, 60_000) / 100, "shop": RNG.choice(["b", "a"], 60_000)})
FRAMES = {
    "arrow": lambda: TABLE,
    "arrow in pieces": lambda: pa.Table.from_batches(TABLE.to_batches(7000)),
    "reader": TABLE.to_reader,
    "pandas": lambda: TABLE.to_pandas().astype({"shop": "category"}),
    "pandas on arrow": lambda: TABLE.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda: pl.from_arrow(TABLE).cast({"shop": pl.Categorical}),
    "lazy polars": lambda: pl.from_arrow(TABLE).lazy(),
    "duckdb": lambda: duckdb.from_arrow(TABLE),
}


@pytest.mark.parametrize("name", FRAMES)
def test_every_function_gives_the_same_on_every_frame(name):
    def answers(make):
        base = profile(make(), seed=1)
        many = histogram_test_many(make(), "v", group_by="shop", k=1, seed=1)
        return histogram_test(make(), "v", k=1, seed=1), many, base, drift(make(), baseline=base, seed=1)

    found = answers(FRAMES[name])
    assert found == answers(FRAMES["arrow"])
    assert [(each.group["shop"], each.verdict, each.engine) for each in found[1]] == [
        (shop, "accept", "local") for shop in "ab"
    ]


@pytest.mark.parametrize(
    ("values", "resolution"),
    [
        (pl.Series(TABLE["v"].to_numpy(), dtype=pl.Float32), "0.01"),
        (pl.Series([2**64 - 1, 2**64 - 2] * 1000, dtype=pl.UInt64), "1"),
        (TABLE["v"], "0.01"),
        (pd.Series(pd.to_timedelta(RNG.integers(0, 600, 50_000), "s")), "1s"),
        (RNG.integers(0, 600, 50_000).astype("timedelta64[m]"), "1min"),
    ],
    ids=["polars float32", "polars uint64", "arrow", "pandas durations", "numpy durations"],
)
def test_a_single_column_keeps_its_type(values, resolution):
    result = histogram_test(values, k=1, seed=1)
    assert (result.verdict, result.domain["resolution"]) == ("accept", resolution)


def test_a_frame_needs_a_column_that_it_has():
    with pytest.raises(HisttestError, match="column is required with a DataFrame; choose one of v, shop"):
        histogram_test(TABLE, k=1)
    with pytest.raises(HisttestError, match="did you mean 'shop'"):
        histogram_test(TABLE, "shpo", k=1)
