"""`monitor` on histories whose truth is planted."""

import datetime as dt
import json
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest

from spark_histtest import HisttestError, Profile, Result, drift, monitor, profile
from spark_histtest._table import table as table_limits
from tests.support.orders import day, orders
from tests.support.stored import stored, wide_day

TODAY = 28  # the first of a month


@pytest.fixture(scope="module")
def history():
    return {day(number): profile(orders(number), seed=number) for number in range(TODAY)}


def rejects(table, history, number=TODAY, **options):
    results = monitor(table, history=history, period=day(number), seed=0, **options)
    return {each.column: each.reason for each in results if each.verdict == "reject"}


def some(table, share):
    return np.arange(len(table)) % round(1 / share) == 0


def in_one_row(table, column, value):
    return table.assign(**{column: table[column].mask(table.index == 77, value)})


FAULTS = {
    "unit": (lambda t: t.assign(price=100 * t.price), "price", "about 100 times the usual"),
    "nulls": (
        lambda t: t.assign(price=t.price.mask(some(t, 0.05))),
        "price",
        "missing; it was 0% on each of the last 28 days",
    ),
    "case": (
        lambda t: t.assign(shop=t.shop.replace("East", "EAST")),
        "shop",
        "another case, such as 'EAST' for 'East'",
    ),
    "spaces": (lambda t: t.assign(shop=t.shop + " "), "shop", "spaces"),
    "zeros": (lambda t: t.assign(zip=t.zip.str.lstrip("0")), "zip", "without their leading zeros"),
    "zeros and type": (lambda t: t.assign(zip=t.zip.astype(int)), "zip", "leading zeros were lost"),
    "default": (lambda t: t.assign(price=t.price.mask(some(t, 0.08), 20.0)), "price", "The value 20:"),
    "rounding": (lambda t: t.assign(price=t.price.round()), "price", "whole numbers"),
    "clock": (lambda t: t.assign(at=t["at"] + pd.Timedelta(hours=1)), "at", "1 hour later"),
    "sparse": (lambda t: t.assign(tip=t.tip + 20), "tip", "100% of the values"),
    "gone": (lambda t: t.assign(shop=t.shop.replace("East", "North")), "shop", "The label 'East' is gone"),
    "key": (lambda t: t.assign(id=t.id.mask(some(t, 0.02), t.id.shift(-1, fill_value=0))), "id", "usually unique"),
    "one repeat": (lambda t: in_one_row(t, "id", t.id[0]), "id", "usually unique"),
    "one wild": (lambda t: in_one_row(t, "price", 4000), "price", "The greatest value is 4000"),
    "one negative": (lambda t: in_one_row(t, "price", -0.01), "price", "The least value is -0.01, which is below 0;"),
    "one in 1970": (lambda t: in_one_row(t, "at", pd.Timestamp(0)), "at", "The least value is 1970-01-01T00:00:00;"),
    "one overflow": (lambda t: in_one_row(t, "id", 2**31 - 1), "id", "The greatest value is 2147483647; it was"),
    "stamp": (lambda t: t.assign(month=11), "month", "The value 11"),
    "half": (lambda t: t.sample(frac=0.5, random_state=0), None, "on each of the last 4 Sundays"),
    "empty": (lambda t: t[:0], None, "0 rows"),
    "vanished": (lambda t: t.drop(columns="tip"), "tip", "vanished"),
}


def test_an_ordinary_night_needs_no_set_up(history):
    results = monitor(orders(TODAY), history=history, period=str(day(TODAY)), seed=0)
    assert [(each.task, each.column, each.verdict) for each in results] == [
        ("monitor", name, "accept") for name in (None, *orders(0).columns)
    ]
    assert all(Result.from_json(each.to_json()) == each for each in results)


@pytest.mark.parametrize("after_a_bad_night", [False, True])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_in_its_column_alone(history, name, after_a_bad_night):
    plant, column, said = FAULTS[name]
    if after_a_bad_night and name != "empty":  # `profile` refuses an empty table
        history = history | {day(TODAY - 3): profile(plant(orders(TODAY - 3)), seed=0)}
    found = rejects(plant(orders(TODAY)), history)
    assert list(found) == [column]
    assert after_a_bad_night or said in found[column]


def test_a_double_load_is_named(history):
    twice = pd.concat([orders(TODAY)] * 2)
    assert "Every row seems to be there twice" in rejects(twice, history)[None]
    assert "twice" not in rejects(orders(TODAY, 2000), history)[None]
    assert "twice" in drift(twice, baseline=orders(TODAY), seed=0)[0].notes[0]


@pytest.fixture(scope="module")
def large_tables():
    """Of which 1 row in 100 is sampled."""

    def made(seed, repeated=0, least=None):
        rng = np.random.default_rng(seed)
        key, amount = rng.integers(0, 2**62, 100_000), rng.pareto(1.2, 100_000).round(2)
        key[:repeated], amount[5] = key[len(key) - repeated :], least or amount[5]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(table_limits, "_ROWS_PER_GROUP", 1000)
            return profile(pd.DataFrame({"key": key, "amount": amount}), seed=seed)

    return {day(number): made(number) for number in range(TODAY)}, made(TODAY, repeated=50, least=-1)


def test_faults_outside_the_sample_alarm_and_a_heavy_tail_does_not(large_tables):
    history, faulty = large_tables
    assert not [found for number in range(20, TODAY) if (found := rejects(history[day(number)], history, number))]
    found = rejects(faulty, history)
    assert found["amount"].startswith("The least value is -1, which is below 0; it was 0 on each of the last 28")
    assert 0.025 <= float(re.search(r"usually unique: ([\d.]+)%", found["key"])[1]) <= 0.1


def test_what_older_profiles_lack_is_not_judged_until_enough_periods_have_it(large_tables):
    def as_released(made):
        stored = made.to_dict()
        for column in stored["columns"]:
            del column["exact_ends"]
            column.pop("distinct", None)
        return Profile.from_json(json.dumps(stored))

    history, faulty = large_tables
    for older, due in ((25, set()), (15, {"key"}), (5, {"key", "amount"})):
        mixed = history | {day(number): as_released(history[day(number)]) for number in range(older)}
        assert set(rejects(faulty, mixed)) == due


def test_a_column_that_wanders_across_zero_or_is_seldom_positive_is_no_alarm():
    def table(number):
        rng = np.random.default_rng(number)
        level = 3 if number == TODAY else rng.uniform(5, 20)
        rain = np.where(np.arange(200) < (number == TODAY), 7, 0)
        return pd.DataFrame({"temperature": level + rng.uniform(-4, 4, 200), "rain": rain})

    assert rejects(table(TODAY), {day(number): profile(table(number), seed=0) for number in range(TODAY)}) == {}


def test_a_lasting_change_is_a_reject_until_it_is_accepted(history):
    history = dict(history)
    for number in range(TODAY, TODAY + 4):
        today = profile(orders(number).assign(price=lambda t: 100 * t.price).drop(columns="tip"), seed=0)
        found = rejects(today, history, number)
        assert set(found) == {"price", "tip"}
        history[day(number)] = today
    assert found["price"].startswith("Values are about 100 times")
    for reason in found.values():
        assert f"since {day(TODAY)}. If that is no fault, accept it with --accept-period {day(number)}." in reason
    for accepted in range(TODAY, number + 1):
        assert rejects(today, history, number, accept_periods=[day(accepted)]) == {}
    blank = profile(orders(number).assign(price=np.nan).drop(columns="tip"), seed=0)
    assert list(rejects(blank, history, number, accept_periods=[day(TODAY)])) == ["price"]
    assert rejects(orders(number), history, number, accept_periods=[day(TODAY)]) == {}


def test_bad_nights_in_one_column_do_not_blind_the_others(history):
    bad = {day(number): profile(orders(number).assign(price=np.nan), seed=0) for number in (8, 9, 20, 21)}
    assert list(rejects(FAULTS["half"][0](orders(TODAY)), history | bad)) == [None]


def test_calendar_columns_are_quiet_across_a_month_and_still_watched():
    def table(number):
        rng = np.random.default_rng(number)
        today = pd.Timestamp(day(number))
        shipped = pd.Series(today + pd.to_timedelta(rng.integers(0, 4, 300), "D"))
        columns = {
            "valid_to": np.where(rng.random(300) < 0.3, dt.date.max, day(number)),
            "ship_month": shipped.dt.month_name(),
            "week": f"{today:%G-W%V}",
            "rate": round(rng.normal(1.1, 0.01), 4),
            "currency": "EUR",
            "loaded": today + pd.Timedelta(seconds=int(rng.normal(93_600, 900))),
        }
        return pd.DataFrame(columns)

    history = {day(number): profile(table(number), seed=0) for number in range(34)}
    assert not [found for number in range(20, 34) if (found := rejects(table(number), history, number))]
    faulty = table(TODAY).assign(rate=110.2, currency="USD", loaded=pd.Timestamp(0), ship_month="unknown")
    assert set(rejects(faulty, history)) == {"rate", "currency", "loaded", "ship_month"}


def test_too_little_history_is_inconclusive_but_for_the_schema(history):
    first = {day(0): history[day(0)]}
    results = monitor(orders(1), history=first, period=day(1), seed=0)
    assert {(each.verdict, each.needs["periods"]) for each in results} == {("inconclusive", 18)}
    assert set(rejects(orders(1).drop(columns="tip").assign(price="free"), first, 1)) == {"tip", "price"}
    assert monitor(orders(TODAY), history=history, period=day(TODAY), delta=0.01)[0].needs["periods"] == 99 - TODAY


def test_only_the_window_is_touched_and_missing_nights_do_no_harm(history):
    class Lazy(Mapping):
        def __iter__(self):
            return iter([day(-400), *(each for each in history if each.day % 9), day(TODAY), day(TODAY + 1)])

        def __len__(self):
            return len(list(iter(self)))

        def __getitem__(self, key):
            return history[key]

    assert {each.verdict for each in monitor(orders(TODAY), history=Lazy(), period=day(TODAY), seed=0)} == {"accept"}


def test_groups_have_their_own_rows():
    history = {day(number): profile(orders(number), "price", group_by="shop", seed=0) for number in range(20)}
    today = orders(20).assign(shop=lambda t: t.shop.replace("East", "West"))
    results = monitor(today, "price", history=history, period=day(20), seed=0)
    verdicts = {(each.column, (each.group or {}).get("shop")): each.verdict for each in results}
    assert {key: verdict for key, verdict in verdicts.items() if verdict != "accept"} == {
        (None, "East"): "reject",
        (None, "West"): "inconclusive",
        ("price", "West"): "inconclusive",
    }


def test_profiles_of_the_release_serve():
    history = {day(number): Profile.from_json(stored("profile_v1_wide.json.gz")) for number in range(20)}
    assert rejects(wide_day(1), history, 20) == {}
    assert list(rejects(wide_day(1).to_pandas().assign(number=lambda t: 100 * t.number), history, 20)) == ["number"]


def test_the_report_draws_the_band_and_keeps_markup_as_text(history):
    today = orders(TODAY).assign(shop=lambda t: t.shop.replace("East", "<b>East</b>"))
    page = monitor(today, "shop", history=history, period=day(TODAY), seed=0)[1].to_html()
    assert 'class="band"' in page
    assert "&lt;b&gt;East" in page
    assert "<b>East" not in page


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"period": "yesterday"}, "period must be a date"),
        ({"history": []}, "history must map"),
        ({"history": {"2026-01-01": json.dumps({})}}, "must hold profiles"),
        ({"history": {"2026-01-01": None, dt.date(2026, 1, 1): None}}, "one period twice"),
        ({"columns": "prise"}, "prise"),
        ({"time_zone": "Europe/Atlantis"}, "write it like Europe/Berlin"),
        ({"accept_periods": ["Easter"]}, "each of accept_periods"),
        ({"smallest_changes": {"row": 0.1}}, "choose one of rows"),
        ({"smallest_changes": {"missing": 2}}, "a share from 0 to 1"),
        ({"smallest_changes": {"prise:missing": 0}}, "prise"),
    ],
)
def test_bad_arguments_are_named(options, said):
    with pytest.raises(HisttestError, match=said):
        monitor(orders(0), **{"history": {}, "period": day(0)} | options)


def test_drift_tolerates_what_it_is_told_to_and_names_a_unit():
    rng = np.random.default_rng(0)
    old, new = (pd.DataFrame({"x": rng.normal(mean, 1, rows)}) for mean, rows in ((10, 3000), (10.25, 2500)))
    (strict,), (tolerant,) = (drift(new, baseline=old, seed=0, tolerance=each) for each in (0, 0.1))
    assert (strict.verdict, tolerant.verdict) == ("reject", "inconclusive")
    assert "2,500; 3,000 in the baseline" in str(strict)
    (rescaled,) = drift((1000 * new).round().astype(int), baseline=old.round().astype(int), seed=0, tolerance=0.1)
    assert "about 1,000 times the old" in rescaled.reason
    assert "--exclude" not in str(rescaled)
    with pytest.raises(HisttestError, match="tolerance must be at most epsilon"):
        drift(new, baseline=old, tolerance=0.2)
