"""A user's script passes a strict type check, and a wrong call does not."""

import sys

from tests.integration.support import ROOT, run

SCRIPT = """
import datetime as dt

import numpy as np
import polars as pl
from pyspark.sql import DataFrame

from spark_histtest import Profile, Result, compare, drift, profile
from spark_histtest import histogram_test, histogram_test_many, select_histogram


def check(orders: DataFrame, small: pl.DataFrame) -> list[Result]:
    fitted = select_histogram(orders, "day", domain=(dt.date(2026, 1, 1), "2026-12-31"), resolution="1d")
    upper: float = compare(small["day"], baseline=fitted, missing=[dt.date.max]).distance.upper
    histogram_test(np.arange(9), k=1, weight=[1] * 9, epsilon=upper)
    histogram_test(lambda size, rng: rng.integers(0, 9, size), k=1, domain=(0, 8))
    histogram_test_many(small.lazy(), ["a", "b"], k=2, group_by="region", missing=-99)
    stored: Profile = profile(orders, exclude="id")
    drift("orders.csv", baseline=stored)  # type: ignore[arg-type]
    drift(orders, baseline=fitted)  # type: ignore[arg-type]
    profile(orders, missing=object())  # type: ignore[arg-type]
    return drift(small, baseline=[stored, stored])
"""


def test_a_users_script_passes_mypy_strict(tmp_path):
    (tmp_path / "user.py").write_text(SCRIPT)
    words = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "user.py"]
    assert "Success" in run(words, tmp_path, MYPYPATH=str(ROOT))
