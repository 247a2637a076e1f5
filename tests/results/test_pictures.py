"""Charts and a profile's lines."""

import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_histtest import Profile, drift, profile, select_histogram, select_histogram_many
from spark_histtest._columns.units import Units
from spark_histtest._results.pages import canvas
from tests.support.forms import random_table
from tests.support.stored import stored


@pytest.mark.parametrize(
    ("low", "high", "kind", "knee", "due"),
    [
        (17, 4983, "integer", None, ["1000", "2000", "3000", "4000"]),
        (Fraction(1, 100), Fraction(7, 100), "decimal", None, ["0.01", "0.02", "0.03", "0.04", "0.05", "0.06", "0.07"]),
        (0, 10**5, "float", 1, ["0", "1", "10", "100", "1000", "10,000", "100,000"]),
        (1356998400, 1388534399, "date", None, ["2013-01", "2013-03", "2013-05", "2013-07", "2013-09", "2013-11"]),
        (1356998400, 1357020000, "timestamp", None, ["Jan 1 00:00", *(f"0{hour}:00" for hour in range(1, 7))]),
    ],
)
def test_ticks_are_round_and_in_the_columns_units(low, high, kind, knee, due):
    assert [tick.text for tick in canvas.in_units(low, high, Units(kind), knee).ticks] == due


COLUMNS = st.one_of(
    st.lists(st.floats(), min_size=1).map(pa.array),
    st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1).map(pa.array),
    st.lists(st.integers(0, 2**64 - 1), min_size=1).map(lambda values: pa.array(values, pa.uint64())),
    st.lists(st.integers(-(10**30), 10**30).map(lambda key: Decimal(f"{key}e-7")), min_size=1).map(pa.array),
    *(st.lists(each, min_size=1).map(pa.array) for each in (st.dates(), st.datetimes(), st.times())),
)


@settings(max_examples=60)
@given(COLUMNS)
def test_any_column_can_be_drawn_inside_its_frame(column):
    table = pa.table({"v": column})
    made = profile(table, seed=0)
    (result,) = drift(table, baseline=made, seed=0)
    for page in (made.to_html(), result.to_html()):
        numbers = [float(each) for path in re.findall(r' d="([^"]*)"', page) for each in re.findall(r"[^A-Z ]+", path)]
        assert all(0 <= number <= 1000 for number in numbers)
    assert all(sum(shares) > 0.99 for shares in result.to_dict().get("plot", {}).get("shares", []))


def test_drift_draws_both_sides_over_one_axis_and_marks_the_move():
    rng = np.random.default_rng(0)
    old, new = (pa.table({"v": rng.integers(0, high, 20_000)}) for high in (50, 100))
    (result,) = drift(new, baseline=old, seed=0)
    plot = result.to_dict()["plot"]
    assert plot["edges"] == [str(edge) for edge in range(101)]
    assert plot["shares"][0] == pytest.approx(np.bincount(old["v"], minlength=100) / 20_000, abs=1e-5)
    assert 'class="moved"' in result.to_html()


def test_a_profile_has_a_chart_for_each_column_and_keeps_markup_as_text():
    table = random_table(0).append_column("<i>", pa.array(["<b>"] * 900))
    page = profile(table, seed=0)._repr_html_()
    assert page.count("<figure>") == table.num_columns
    assert 'class="fit"' in page
    assert "<b>" not in page
    assert "<i>" not in page
    assert "<figure>" in Profile.from_json(stored("profile_v1.json")).to_html()


@pytest.mark.parametrize("width", [60, 80, 200])
def test_a_profile_says_what_matters_within_the_terminal(monkeypatch, width):
    rng = np.random.default_rng(0)
    minutes = np.where(rng.random(20_000) < 0.8, 5 * rng.integers(0, 200, 20_000), rng.integers(0, 1000, 20_000))
    columns = {"minutes": minutes, "id": np.arange(20_000), "x" * 70: minutes * (rng.random(20_000) < 0.5)}
    monkeypatch.setenv("COLUMNS", str(width))
    text = str(profile(pa.table(columns), seed=0))
    assert max(map(len, text.splitlines())) <= width
    assert all(
        said in " ".join(text.split()) for said in ("mostly multiples of 5", "no repeats", "the commonest is 0 (")
    )


def test_select_serves_many_columns_and_groups():
    rng = np.random.default_rng(0)
    table = pa.table(
        {
            "flat": rng.integers(0, 99, 80_000),
            "step": rng.integers(0, rng.choice([9, 99], 80_000)),
            "g": [0, 1] * 40_000,
        }
    )
    results = select_histogram_many(table, ["flat", "step"], group_by="g", seed=0)
    assert [(each.column, each.group["g"], each.k) for each in results] == [
        (name, group, select_histogram(table, name, seed=0).k) for name in ("flat", "step") for group in "01"
    ]


def said_of(columns, **options):
    """Each line of a profile, by its column, without the counts."""
    lines = re.sub(r"\n +", " ", str(profile(pa.table(columns), seed=1, **options))).splitlines()
    return {line.split("  ")[0]: line.partition("%")[2].strip() for line in lines}


def test_each_group_has_its_own_range():
    values = np.r_[np.random.default_rng(0).integers(0, 10, 5000), np.full(5000, 500)]
    said = said_of({"g": np.repeat(["a", "b"], 5000), "x": values}, group_by="g")
    assert (said["x [g=a]"], said["x [g=b]"]) == ("0..9; about flat", "always 500")


def test_far_values_stay_in_the_range_and_a_narrow_range_keeps_its_digits():
    shares = np.random.default_rng(0).random(50_000)
    said = said_of({"far": np.where(shares < 0.01, 1e20, shares[::-1]), "narrow": 1e9 + np.round(shares, 1)})
    assert re.fullmatch(r".*\.\.1e\+20; \d+ outliers far outside \S+; about flat in \S+", said["far"])
    assert said["narrow"].startswith("1000000000..1000000001;")


def test_what_one_unsampled_row_could_refute_is_said_of_the_sample_only():
    rows = np.arange(600_000)
    columns = {"key": rows, "zero": rows * 0, "round": rows % 1000 * 100, "label": np.array(["a", "b"])[rows % 2]}
    sampled, whole = said_of(columns), said_of({name: values[:5000] for name, values in columns.items()})
    assert [name for name in columns if "sample" in whole[name]] == []
    # The ends and the labels are of all the rows, and the repeats of a hash sample.
    assert [name for name in columns if "in the sample" in sampled[name]] == ["round"]
    assert "values checked" in sampled["key"]


def test_only_a_clock_is_called_one():
    rng = np.random.default_rng(0)
    hours, minutes = rng.integers(0, 24, 5000), rng.integers(0, 60, 5000)
    said = said_of({"clock": 100 * hours + minutes, "month": 200_001 + 100 * hours + minutes % 12})
    assert ("times of day" in said["clock"], "times of day" in said["month"]) == (True, False)


@pytest.mark.parametrize("step", [Decimal("1.00"), Decimal("0.10"), 0.1, np.float32(0.1)])
def test_amounts_on_a_grid_are_not_drawn_as_a_comb(step):
    old, new = (
        pa.table({"v": [step * int(each) for each in np.random.default_rng(seed).integers(1, 51, 5000)]})
        for seed in (0, 1)
    )
    plot = drift(new, baseline=old, seed=0)[0].to_dict()["plot"]
    assert (len(plot["shares"][0]), min(plot["shares"][0]) > 0.01) == (50, True)
