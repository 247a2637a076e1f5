"""The one pass with side rows must find what counting every row finds."""

import struct
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import histogram_test
from spark_histtest._engines.spark import first_pass

ROWS = 300_000


def column(name):
    rng = np.random.default_rng(0)
    values, late = rng.integers(0, 10**6, ROWS), np.arange(ROWS) > ROWS // 2
    return {
        "rare extremes": lambda: pa.array(np.r_[values, -5, 10**7], mask=np.r_[values < 1000, False, False]),
        "another range later": lambda: pa.array(values + late * 10**6, mask=late & (values % 3 == 0)),
        "sorted": lambda: pa.array(np.sort(values)),
        "nulls first": lambda: pa.array(values, mask=~late),
        "one value first": lambda: pa.array(values * late),
        "floats": lambda: pa.array(np.r_[values / 100, np.nan, np.inf, -0.01]),
        "decimals": lambda: pa.array([Decimal(int(each)).scaleb(-2) for each in values], pa.decimal128(12, 4)),
        "times": lambda: pa.array(values.astype("datetime64[s]")).cast(pa.timestamp("us", "UTC")),
    }[name]()


@pytest.fixture(autouse=True)
def small_tables_count_as_large(monkeypatch):
    monkeypatch.setattr(first_pass, "CHEAP_ROWS", 1000)


@pytest.mark.parametrize(
    ("name", "domain"),
    [
        *(
            (name, None)
            for name in ("rare extremes", "another range later", "sorted", "nulls first", "one value first")
        ),
        *((name, None) for name in ("floats", "decimals", "times")),
        ("rare extremes", (2000, 995_000)),
        ("floats", (1, 9990)),
    ],
)
def test_counts_and_ranges_are_exact_however_the_first_rows_mislead(spark, tmp_path, name, domain):
    values, options = column(name), {"k": 1, "domain": domain, "max_samples": 500, "seed": 0}
    pq.write_table(pa.table({"v": values}), tmp_path / "t.parquet", row_group_size=50_000)
    there = histogram_test(spark.read.parquet(str(tmp_path)), "v", **options)
    here = histogram_test(values, **options)
    assert (there.rows, there.domain) == (here.rows, here.domain)


def test_false_statistics_in_a_footer_are_not_believed(spark, tmp_path):
    values = np.where(np.arange(ROWS) < ROWS // 2, 7, 123_456_789)
    pq.write_table(pa.table({"v": values}), tmp_path / "t.parquet")
    whole = (tmp_path / "t.parquet").read_bytes()
    footer = len(whole) - 8 - struct.unpack("<i", whole[-8:-4])[0]
    lie = whole[footer:].replace(struct.pack("<q", 123_456_789), struct.pack("<q", 7))
    (tmp_path / "t.parquet").write_bytes(whole[:footer] + lie)
    assert pq.read_metadata(tmp_path / "t.parquet").row_group(0).column(0).statistics.max == 7
    result = histogram_test(spark.read.parquet(str(tmp_path)), "v", k=1, seed=0)
    assert (result.verdict, result.domain["high"]) == ("reject", "123456789")
