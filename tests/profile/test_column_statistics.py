"""What a profile says of all the rows, against brute force, where the sample has only some of them."""

import datetime as dt
import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_histtest import Profile, profile
from spark_histtest._table import table as table_limits
from tests.support.columns import TYPES, WITHOUT_SHRINKING, sources

ROWS = 6000
PLACES = np.arange(ROWS)


@pytest.fixture
def few_rows_sampled(monkeypatch):
    def sample(rows):
        monkeypatch.setattr(table_limits, "_ROWS_PER_GROUP", rows)

    return sample


@pytest.fixture(params=["local", "spark"])
def on_engine(request):
    if request.param == "local":
        return lambda table: table
    spark = request.getfixturevalue("spark")

    def read_back(table):
        path = str(request.getfixturevalue("tmp_path") / "table.parquet")
        pq.write_table(table, path, row_group_size=len(table) // 3 + 1)
        return spark.read.parquet(path)

    return read_back


def columns_of(table, **options):
    found = profile(table, **{"seed": 0} | options).to_dict()["columns"]
    return {(each["column"], *(each["group"] or {}).values()): each for each in found}


def counts_of(column):
    return [column["distinct"][name] for name in ("values", "low", "high", "repeats")]


def with_rare(usual, *rare):
    """The rare ones stand in the middle of the table."""
    return [*usual[: ROWS // 2], *rare, *usual[ROWS // 2 + len(rare) : ROWS]]


def awkward_table():
    days = (np.datetime64("2026-01-01") + PLACES % 300).tolist()
    times = (np.datetime64("2026-03-01T00:00:00") + 7 * PLACES).tolist()
    return pa.table(
        {
            "region": np.array(["north", "south", None], object)[PLACES % 3],
            "whole": with_rare(PLACES.tolist(), -(2**63), 2**63 - 1, None),
            "float": with_rare((PLACES / 7).tolist(), np.nan, np.inf, -np.inf, -99.0, -1e300, 5e300),
            "decimal": with_rare([Decimal(int(each)) / 100 for each in PLACES], Decimal("-1e25"), Decimal(-99)),
            "date": with_rare(days, dt.date(1970, 1, 1), dt.date.max, dt.date(2500, 1, 1)),
            "time": with_rare(times, dt.datetime(1970, 1, 1), dt.datetime(9999, 12, 31, 12)),
            "sparse": with_rare([None] * ROWS, 5, 7, 9),
            "few numbers": with_rare([f"{each % 50}.5" for each in PLACES], "-99.0", "-7", "1e3", "NA", "?"),
            "commas": with_rare([f"{each},25 €" for each in PLACES], "-1.000,5 €", "9.999.999 €", "99999999 $"),
            "long": with_rare([f"{10**22 + each}.5" for each in range(ROWS)], f"{10**22 + 9999}.5", f"{10**22}.1"),
            "days": with_rare([f"{each:%d.%m.%Y}" for each in days], "31.12.1999", "31.02.1900", "01.01.2100"),
            "moments": with_rare([f"{each}+02:00" for each in times], "2026-03-01 03:00+09:00", "1970-01-01 00:00"),
            "clock": with_rare([f"{10 + each % 5}:{each % 60:02}" for each in PLACES], "9:05", "11:59 pm"),
            "label": with_rare([f"shop {each % 4}" for each in PLACES], "rare", "x" * 100, "x" * 101, None),
        }
    )


@pytest.mark.parametrize("group_by", [None, "region"])
def test_ends_and_labels_are_those_of_all_the_rows(on_engine, few_rows_sampled, group_by):
    """The plain path is a sample that has every row."""
    options = {"group_by": group_by, "missing": [-99, "9999-12-31"]}
    due = columns_of(awkward_table(), **options)
    few_rows_sampled(300)
    found = columns_of(on_engine(awkward_table()), **options)
    for key, column in found.items():
        assert (column["ends"], column["rows"]["total"]) == (due[key]["ends"], due[key]["rows"]["total"]), key
        assert column.get("exact_ends", False) == (column["type"] != "text"), key
        if key[0] == "label":
            assert column["rows"] == due[key]["rows"]
            assert counts_of(column) == counts_of(due[key])
    if group_by is None:
        ends = {name: found[name,]["ends"] for name in ("float", "sparse", "few numbers", "commas", "days")}
        assert ends == {
            "float": ["-1e+300", "5e+300"],
            "sparse": ["5", "9"],
            "few numbers": ["-7.0", "1000.0"],
            "commas": ["-1000.5", "9999999.0"],
            "days": ["10956", "47482"],
        }


@pytest.mark.parametrize("kind", TYPES)
@settings(phases=WITHOUT_SHRINKING, max_examples=2)
@given(data=st.data())
def test_generated_columns_have_the_ends_of_a_whole_sample(kind, data):
    table = data.draw(sources(kind))(0)[:3000]
    (due,) = columns_of(table).values()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_limits, "_ROWS_PER_GROUP", 500)
        (found,) = columns_of(table).values()
    if found["type"] == due["type"]:
        assert found["ends"] == due["ends"]
    if due["type"] == "text":
        assert found["distinct"] == due["distinct"]


def test_repeats_and_distinct_values_are_sized(on_engine, few_rows_sampled):
    """A sample of 1 row in 100 holds one pair in 10,000."""
    rng, rows, repeated = np.random.default_rng(0), 400_000, 200
    few_rows_sampled(4000)
    key = rng.permutation(rows)
    twice, one_value = np.append(key[repeated:], key[-repeated:]), np.where(key < 10 * repeated, 0, key)
    labels = rng.zipf(1.1, rows) % 10**6
    text = {"label": labels, "text key": twice}
    table = pa.table(
        {"key": key, "twice": twice, "one value": one_value, "decimal": pa.array(twice).cast(pa.decimal128(38, 10))}
        | {name: pc.binary_join_element_wise("k", pa.array(each).cast("string"), "") for name, each in text.items()}
    )
    made = profile(on_engine(table), seed=0)
    found = {each["column"]: each["distinct"] for each in made.to_dict()["columns"]}
    assert found["key"]["repeats"] == 0
    for name, due in {"twice": repeated, "text key": repeated, "decimal": repeated, "one value": 10 * repeated}.items():
        assert due / 2 <= found[name]["repeats"] <= 2 * due, name
    # Each engine and release of Spark keeps other values, and one 95% interval in twenty misses. Twice it does not.
    values, margin = found["label"]["values"], found["label"]["high"] - found["label"]["values"]
    assert abs(values - len(set(labels))) <= 2 * margin <= 0.05 * values
    said = " ".join(str(made).split())
    assert all(each in said for each in ("no repeats among", "unique but for about", "labels (± "))
    assert Profile.from_json(made.to_json()).to_dict() == made.to_dict()


def test_a_label_of_one_group_is_not_counted_in_the_others(on_engine, few_rows_sampled):
    few_rows_sampled(300)
    labels = np.where(PLACES % 2, "everywhere", np.where(PLACES % 3, "b", "only in 0"))
    table = pa.table({"group": PLACES % 3, "label": with_rare(labels.tolist(), "rare in 0", None, "rare in 2")})
    found = columns_of(on_engine(table), group_by="group")
    assert [found["label", group]["distinct"]["values"] for group in "012"] == [3, 2, 3]
    assert [found["label", group]["rows"]["null"] for group in "012"] == [0, 1, 0]


def test_cells_that_stand_for_no_value_are_neither_repeats_nor_labels(either, few_rows_sampled, tmp_path):
    few_rows_sampled(300)
    keys = with_rare(PLACES.tolist(), -1, -1, -1)
    pq.write_table(pa.table({"key": keys, "float": with_rare(1.0 * PLACES, np.nan, np.nan)}), tmp_path / "t.parquet")
    cells = zip(keys, with_rare(list("ab" * ROWS), "NA"), with_rare(["true", "false"] * ROWS, "TRUE"), strict=True)
    (tmp_path / "t.csv").write_text("key,label,flag\n" + "".join("{},{},{}\n".format(*row) for row in cells))
    typed, text = (either("profile", tmp_path / name, "--missing", -1).result for name in ("t.parquet", "t.csv"))
    assert [each["distinct"]["repeats"] for each in (*typed["columns"], text["columns"][0])] == [0, 0, 0]
    assert [each["distinct"]["values"] for each in text["columns"]] == [ROWS - 3, 2, 2]


@pytest.mark.parametrize("stray", ["unknown", "C{}", "C{0}, twice"])
@pytest.mark.parametrize("repeated", [0, 600])
def test_stray_cells_neither_hide_repeats_nor_pass_for_them(few_rows_sampled, command, tmp_path, stray, repeated):
    few_rows_sampled(20_000)
    keys = [str(key) for key in (*range(repeated), *range(40_000))]
    strays = [stray.format(number // 2 if "twice" in stray else number) for number in range(1500)]
    (tmp_path / "t.csv").write_text("key\n" + "".join(f'"{cell}"\n' for cell in (*keys, *strays)))
    (column,) = command("profile", tmp_path / "t.csv", "--seed", 0, "--json").result["columns"]
    assert repeated / 2 <= column["distinct"]["repeats"] <= 2 * repeated


@pytest.mark.parametrize("kind", [pa.float64(), pa.decimal128(38, 0), pa.decimal128(38, 2)])
def test_a_key_has_its_repeats_counted_in_any_numeric_type(kind):
    table = pa.table({"key": pa.array([*range(500), *range(7), None]).cast(kind), "noise": np.arange(508) / 7 + 0.1})
    said = " ".join(str(profile(table, seed=0)).split())
    assert "unique but for 7 repeats" in said
    assert "no repeats" not in said


def test_the_interval_of_distinct_values_holds_nineteen_times_in_twenty(few_rows_sampled):
    few_rows_sampled(200)
    labels = pa.table({"v": pa.array(np.arange(120_000) % 40_000).cast("string")})
    found = [columns_of(labels, seed=seed)["v",]["distinct"] for seed in range(40)]
    assert sum(each["low"] <= 40_000 <= each["high"] for each in found) >= 35
    assert np.mean([each["repeats"] for each in found]) == pytest.approx(80_000, rel=0.01)


@pytest.mark.parametrize(
    ("values", "said", "if_sampled"),
    [
        (
            with_rare((PLACES % 100).tolist(), -99_999),
            "-99999..99; rare outliers far outside 0..99; about flat in 0..99",
            ["-99999..99; 1 outlier in the sample far outside 0..99; about flat in 0..99"],
        ),
        (
            with_rare([5] * ROWS, 6),
            "5..6; nearly always 5",
            ["5..6; the commonest is 5 (99.96%)", "5..6; the commonest is 5 (99.96%); fits a histogram of 2 pieces"],
        ),
        (with_rare(["a"] * ROWS, "b"), "2 labels; nearly always 'a'", ["2 labels; the commonest is 'a' (99.96%)"]),
        (with_rare([None] * ROWS, 5, 900), "5..900", ["5..900; median 5, quartiles 5 and 900"]),
        ([5] * ROWS, "always 5", []),
    ],
    ids=["flat", "constant but for one", "one other label", "sparse", "constant"],
)
def test_what_the_sample_shows_is_not_said_of_the_whole_range(few_rows_sampled, values, said, if_sampled):
    """The sample of seed 1 misses a rare row. Those of other seeds may have them all."""

    def described(seed):
        printed = " ".join(str(profile(pa.table({"v": values}), seed=seed)).split())
        return re.search(r"% (.*) Ranges, labels and repeats", printed)[1]

    few_rows_sampled(3000)
    assert described(1) == said
    assert {described(seed) for seed in range(8)} <= {said, *if_sampled}
