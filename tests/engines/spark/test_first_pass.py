"""The one pass with side rows must find what counting every row finds."""

import struct
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest import histogram_test, histogram_test_many
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.units import Units
from spark_histtest._engines.spark.columns import inside_bounds
from spark_histtest._engines.spark.tester import first_pass
from spark_histtest._engines.spark.tester import jobs as spark_jobs
from spark_histtest._tester.run import job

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


@pytest.fixture
def counted_in_the_jvm(monkeypatch):
    calls, count_all = [], first_pass.FirstPass._count_in_the_jvm
    monkeypatch.setattr(first_pass.FirstPass, "_count_in_the_jvm", lambda *words: calls.append(1) or count_all(*words))
    return calls


@pytest.mark.parametrize("name", ["rare extremes", "another range later", "floats"])
def test_groups_are_counted_exactly_from_side_rows(spark, tmp_path, counted_in_the_jvm, name):
    values = column(name)
    group = np.random.default_rng(1).geometric(0.5, len(values)).clip(max=6)
    table = pa.table({"v": values, "g": np.where(values.is_null(), 7 - group % 3, group)})  # group 7 has only nulls
    pq.write_table(table, tmp_path / "t.parquet")
    options = {"group_by": "g", "k": 1, "max_samples": 500, "missing": ["5000"], "seed": 0}
    there, here = (
        [(each.group, each.rows, each.domain) for each in histogram_test_many(data, "v", **options)]
        for data in (spark.read.parquet(str(tmp_path)), table)
    )
    assert (there, counted_in_the_jvm) == (here, [])


@pytest.mark.parametrize("apart", [False, True])
def test_a_table_partitioned_by_the_column_is_not_handed_over_whole(spark, tmp_path, counted_in_the_jvm, apart):
    for day in range(6):
        seconds = np.random.default_rng(day).integers(0, 1000, 50_000) + 1000 * day * apart
        pq.write_table(pa.table({"v": seconds}), tmp_path / f"{day}.parquet")
    result = histogram_test(spark.read.parquet(str(tmp_path)), "v", k=1, seed=0)
    assert (result.verdict, result.domain["high"]) == ("accept", "5999" if apart else "999")
    assert len(counted_in_the_jvm) == apart


@settings(max_examples=40)
@given(st.integers(1, 38), st.data())
def test_the_bounds_of_decimals_are_exact(spark, precision, data):
    scale, most = data.draw(st.integers(0, min(precision, 8))), 10**precision - 1
    end = data.draw(st.integers(-most, most) | st.sampled_from([-most, most, min(10 ** (12 + scale) - 1, most)]))
    near = [each for each in (end - 1, end, end + 1) if abs(each) <= most]
    kind, ends = T.DecimalType(precision, scale), (Fraction(end), Fraction(end))
    texts = spark.createDataFrame([(f"{Decimal(f'{each}e-{scale}'):f}",) for each in near], "v string")
    inside = inside_bounds(F.col("v").cast(kind), ColumnType(Units("decimal", scale)), kind, ends)
    assert [row[0] for row in texts.coalesce(1).select(inside).collect()] == [each == end for each in near]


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


def test_a_sample_sized_for_the_first_rows_serves_although_the_tails_widen_the_range(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "CHEAP_ROWS", 1000)
    monkeypatch.setattr(spark_jobs, "_new_sample", lambda *_: pytest.fail("the table was read again"))
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(4), [30_000, 60_000, 120_000, 400_000])
    values = np.r_[rng.integers(0, 10**4, len(group) - 20), rng.integers(0, 9 * 10**4, 20)]
    pq.write_table(pa.table({"v": values, "g": group}), tmp_path / "t.parquet")
    results = histogram_test_many(spark.read.parquet(str(tmp_path)), "v", group_by="g", k=2, seed=0)
    assert [each.verdict for each in results] == ["accept"] * 4
