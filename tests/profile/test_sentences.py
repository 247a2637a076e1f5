"""Every phrase that `profile` prints, against the exact answer from the same rows."""

import re
from bisect import bisect, bisect_left
from collections import Counter
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_histtest import profile
from spark_histtest._columns.units import Units
from tests.support.columns import TYPES, WITHOUT_SHRINKING, sources

ONE_SECOND = {"s": 1, "ms": 1000}


class Column:
    """Its values in order: labels, or exact numbers in the column's units or in seconds."""

    def __init__(self, table):
        self.profile = profile(table, seed=0)
        self.stored = self.profile.to_dict()["columns"][0]
        self.is_float, array = self.stored["type"] == "float", table["v"].combine_chunks()
        self.missing, array = array.null_count / len(array), array.drop_null()
        if self.stored["type"] in ("text", "boolean"):
            values = [str(each).lower() for each in array.to_pylist()]
        elif pa.types.is_temporal(array.type):
            step = Fraction(1, ONE_SECOND[array.type.unit]) if hasattr(array.type, "unit") else 86_400
            values = [step * each for each in array.view(f"int{array.type.bit_width}").to_pylist()]
        elif self.is_float:  # as the documented 12 digits of a double, or the 7 of a float32
            digits = 7 if array.type == pa.float32() else 12
            values = [Fraction(f"{float(each):.{digits}g}") for each in array.to_pylist()]
        else:
            values = list(map(Fraction, array.to_pylist()))
        self.values, self.counts = sorted(values), Counter(values)

    def phrases(self):
        line = " ".join(str(self.profile).split("\nv:")[0].split("\n", 1)[1].split())
        missing, phrases = re.fullmatch(r"v \w+ [\d,]+ (\S+)% (.*)", line).groups()
        return [f"{missing}% missing", *phrases.split("; ")]

    def number(self, text):
        units = Units(self.stored["type"], self.stored["scale"])
        return units.key(text) / units.per_unit

    def slack(self, value):
        """A continuous float is printed with six digits."""
        return abs(value) / 10**5 if self.is_float else 0

    def is_printed(self, value, text):
        return abs(self.number(text) - value) <= self.slack(value)

    def between(self, low, high):
        low, high = self.number(low), self.number(high)
        return self.values[
            bisect_left(self.values, low - self.slack(low)) : bisect(self.values, high + self.slack(high))
        ]


def missing(column, sign, percent):
    if sign:
        return 0 < (column.missing if sign == "<" else 1 - column.missing) < 0.001
    is_all_or_none = float(percent) in (0, 100)
    return abs(100 * column.missing - float(percent)) <= (0 if is_all_or_none else 0.0501)


def commonest(column, is_tied, text, percent):
    most = max(column.counts.values())
    tops = [value for value, count in column.counts.items() if count == most]
    if text.startswith("'"):
        is_named = any(each.startswith(text.strip("'").partition("…")[0]) for each in tops)
    else:
        is_named = any(column.is_printed(each, text) for each in tops)
    is_sized = float(percent) == pytest.approx(100 * most / len(column.values), rel=0.005)
    return (
        is_named and is_sized and bool(is_tied) == (len(tops) > 1) and (percent == "100") == (len(column.counts) == 1)
    )


def quartiles(column, median, first, third):
    places = (-(-quarters * len(column.values) // 4) - 1 for quarters in (1, 2, 3))
    return all(
        column.is_printed(column.values[at], text) for at, text in zip(places, (first, median, third), strict=True)
    )


def outliers(column, count, low, high):
    inside = column.between(low, high)
    outside = set(column.values) - set(inside)
    gap = min(max(inside[0] - each, each - inside[-1]) for each in outside)
    return len(column.values) - len(inside) == int(count.replace(",", "")) and gap > 4 * (inside[-1] - inside[0])


def multiples(column, how_many, step):
    units = Units(column.stored["type"])
    step = units.width(step) / units.per_unit if step else 1
    share = np.mean([each % step == 0 for each in column.values])
    return share == 1 if how_many == "all" else share > 0.5


def repeats(column, count, percent):
    repeated = len(column.values) - len(column.counts)
    share = pytest.approx(100 * repeated / len(column.values), rel=0.05)
    return int(count.replace(",", "")) == repeated and float(percent) == share


def flat(column, low=None, high=None):
    """No range's share is further from its due than the distance, and the rows' noise."""
    inside = column.between(low, high) if low else column.values
    places = np.array([float(each - inside[0]) for each in inside])
    places /= places[-1] + np.diff(np.unique(places)).min()
    is_first = np.append(True, np.diff(places) > 0)
    gap = np.ptp((np.arange(len(inside)) / len(inside) - places)[is_first])
    return len(inside) > 0.95 * len(column.values) and gap <= 0.1 + 2 / len(inside) ** 0.5


def pieces(column, count, low=None, high=None):
    fit = column.stored["fit"]
    found = (len(column.between(each["low"], each["high"])) / len(column.values) for each in fit["histogram"])
    distance = sum(abs(share - each["mass"]) for share, each in zip(found, fit["histogram"], strict=True)) / 2
    return fit["verdict"] == "accept" and int(count) == len(fit["histogram"]) and distance <= 0.1


def too_uneven(column, count):
    """Each value that a gap follows, or that has other rows than the next, ends a piece."""
    values, counts = zip(*sorted(column.counts.items()), strict=True)
    units = Units(column.stored["type"])
    has_gap = np.diff(values) > units.width(column.stored["fit"]["resolution"]) / units.per_unit
    return np.sum(2 * has_gap + (np.diff(counts) != 0)) >= int(count)


CHECKS = {
    r"([<>]?)([\d.]+)% missing": missing,
    r"none": lambda column: not column.values,
    r"always (?:about )?(\S+)": lambda column, text: (
        len(column.counts) == 1 and column.is_printed(column.values[0], text)
    ),
    r"(\S+)\.\.(\S+)": lambda column, *ends: all(map(column.is_printed, (column.values[0], column.values[-1]), ends)),
    r"(one of )?the commonest is (\S+) \(([\d.]+)%\)": commonest,
    r"median (\S+), quartiles (\S+) and (\S+)": quartiles,
    r"([\d,]+) outliers? far outside (\S+)\.\.(\S+)": outliers,
    r"(all|mostly) (?:whole numbers|(?:even \()?multiples of ([^\s)]+)\)?)": multiples,
    r"no repeats|all unique": lambda column: len(column.counts) == len(column.values),
    r"unique but for ([\d,]+) repeats?": lambda column, count: (
        len(column.values) - len(column.counts) == int(count.replace(",", ""))
    ),
    r"([\d,]+) repeats \(([\d.]+)%\)": repeats,
    r"([\d,]+) labels?": lambda column, count: int(count.replace(",", "")) == len(column.counts),
    r"last digits 00 to 59, as in times of day": lambda column: all(each % 100 < 60 for each in column.values),
    r"about flat(?: in (\S+)\.\.(\S+))?": flat,
    r"fits a histogram of (\d+) pieces(?: in (\S+)\.\.(\S+))?": pieces,
    r"more gaps or spikes than (\d+) pieces can follow": too_uneven,
}


def checked(table):
    """The kinds of phrase that were printed."""
    column, kinds = Column(table), []
    for phrase in column.phrases():
        (kind,) = (each for each in CHECKS if re.fullmatch(each, phrase))
        assert CHECKS[kind](column, *re.fullmatch(kind, phrase).groups()), phrase
        kinds.append(kind)
    return kinds


@pytest.fixture(autouse=True)
def _wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")


@pytest.mark.parametrize("kind", TYPES)
@settings(phases=WITHOUT_SHRINKING, max_examples=7)
@given(data=st.data())
def test_every_phrase_is_true_of_the_rows(kind, data):
    checked(data.draw(sources(kind))(0))


def test_every_kind_of_phrase_is_printed_and_checked():
    rng, rows = np.random.default_rng(0), np.arange(20_000)
    columns = [
        pa.nulls(5, pa.int8()),
        [3] * 5,
        np.append(rng.integers(18, 91, 19_999), 9999),
        rng.normal(size=30),
        rng.poisson(20, 20_000),
        100 * rng.integers(0, 24, 5000) + 5 * rng.integers(0, 12, 5000),
        rng.choice(rng.choice(10**4, 2000), 100_000),
        rows,
        rows % 15_000,
        np.char.add("u", np.maximum(rows, 100).astype(str)),
        list("aab"),
    ]
    assert {kind for each in columns for kind in checked(pa.table({"v": each}))} == set(CHECKS)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (np.append(np.arange(19_999) % 73 + 18, 9999), "1 outlier far outside 18..90; about flat in 18..90"),
        (np.append(np.arange(5000) % 365 + 20_454, 0).astype("M8[D]"), "1 outlier far outside 2026-01-01..2026-12-31"),
        ([-999, 1, 2, 3, 4, 5, 6, 7, 8, 999], "2 outliers far outside 1..8; median 4"),
        (np.arange(1000) % 50 // 49, "0..1; the commonest is 0 (98%)"),
    ],
    ids=["ages", "dates", "on both sides", "a rare flag is none"],
)
def test_outliers_are_named(values, said):
    assert said in str(profile(pa.table({"v": values}), seed=0))


def described(values):
    return " ".join(str(profile(pa.table({"v": values}), seed=0)).split())


@pytest.mark.parametrize(("values", "share"), [(10, 0.25), (100, 0.04), (10**4, 0.06), (10**9, 0.002)])
def test_a_heavy_value_is_named_and_its_column_is_not_flat(values, share):
    rng = np.random.default_rng(0)
    column = np.where(rng.random(20_000) < share, 7, rng.integers(0, values, 20_000))
    said = described(column)
    assert f"the commonest is 7 ({100 * np.mean(column == 7):.3g}%)" in said
    assert "flat" not in said


@pytest.mark.parametrize("repeated", [1500, 10_000])
@pytest.mark.parametrize("kind", ["serial", "in two blocks", "in tens", "random", "floats"])
def test_the_repeats_of_a_key_are_named(kind, repeated):
    rng, serial = np.random.default_rng(0), np.arange(10_000)
    keys = {
        "serial": serial,
        "in two blocks": serial + 10**6 * (serial > 3000),
        "in tens": 10 * serial,
        "random": rng.integers(-(2**63), 2**63, 10_000),
        "floats": serial.astype(float),
    }[kind]
    said = described(np.append(keys, rng.permutation(keys)[:repeated]))
    assert f"; {repeated:,} repeats (" in said
    assert "flat" not in said


@pytest.mark.parametrize("rows", [60, 1000, 20_000])
@pytest.mark.parametrize("values_per_row", [0.05, 0.7, 2, 6])
def test_independent_draws_have_neither_a_heavy_value_nor_the_repeats_of_a_key(rows, values_per_row):
    rng, values = np.random.default_rng(0), int(rows * values_per_row)
    draws = {
        "flat": rng.integers(0, values, rows),
        "bell": rng.normal(0, values / 4, rows).round(),
        "with favourites": rng.choice(values, rows, p=rng.dirichlet(np.full(values, 4))),
        "skewed": (values / 4 * rng.lognormal(0, 1, rows)).astype(int),
    }
    assert not any("unevenness" in column for column in profile(pa.table(draws), seed=0).to_dict()["columns"])


def test_the_commonest_label_is_right_where_each_fold_lists_only_some():
    labels = np.char.add("label ", np.append(np.arange(60_000) % 20_000, [7777, 7777]).astype(str))
    assert "20,000 labels; the commonest is 'label 7777'" in str(profile(pa.table({"v": labels}), seed=0))


def test_stray_cells_are_counted():
    assert "3 stray, such as '?'" in str(profile(pa.table({"v": [*map(str, range(100)), "?", "?", "-x"]}), seed=0))


def test_long_whole_floats_keep_their_digits_and_one_outlier_makes_no_clock():
    said = str(profile(pa.table({"id": 1.7e15 + np.arange(2000), "wind": [*np.arange(1999) % 50, 1000]}), seed=0))
    assert ("1700000000000000..1700000000001999" in said, "times of day" in said) == (True, False)
