"""`monitor` on feeds that are not steady days of independent rows."""

import datetime as dt
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from spark_histtest import monitor, profile
from spark_histtest._results.text.whole_tables import monitor_summary
from spark_histtest._table import table as table_limits
from tests.support.feeds import alarms, daily, results


def amounts(rng, rows):
    return {"x": rng.lognormal(3, 0.6, rows).round(2)}


@pytest.mark.parametrize(
    ("sampled", "loads", "said"),
    [(200_000, 2, "twice"), (100, 2, "twice"), (200_000, 3, "3 times"), (100, 4, "4 times")],
)
def test_a_double_load_shows_in_the_values_though_the_rows_swing(monkeypatch, sampled, loads, said):
    monkeypatch.setattr(table_limits, "_ROWS_PER_GROUP", sampled)

    def rows_of(rng, at):
        size = 300 if at == 21 else int(600 * rng.lognormal(0, 0.4))
        rows = pd.DataFrame({"item": rng.integers(0, 300, size).astype(str), **amounts(rng, size)})
        return pd.concat([rows] * loads) if at == 21 else rows

    assert alarms(rows_of, 20) == {}
    assert alarms(rows_of, 21)[None].startswith(f"Every row seems to be there {said}")


@pytest.mark.parametrize(("usual", "today", "is_named"), [(3, 3, False), (3, 4, False), (2, 4, True), (3, 6, True)])
def test_rows_that_always_repeat_are_a_double_load_only_if_their_copies_double(usual, today, is_named):
    found = alarms(lambda rng, at: {"sensor": np.repeat(np.arange(50), today if at == 5 else usual)}, 5)
    said = f"Every row seems to be there twice, as after a double load. {50 * today} rows."
    assert found == ({None: said} if is_named else {})


def test_a_census_has_less_noise_than_a_sample():
    places = np.arange(149)

    def rows_of(rng, at):
        return {"total": np.where(places < (28 if at == 23 else 16), 0, (places + 1) * (100 + at))}

    assert alarms(rows_of, 22) == {}
    assert alarms(rows_of, 23)["total"].startswith("The value 0: 18.8%")


def test_a_fault_that_creeps_alarms_and_keeps_alarming():
    def rows_of(rng, at):
        return {"x": np.where(rng.random(1000) < 0.01 + max(at - 34, 0) / 100, 0, rng.lognormal(1, 1, 1000).round(2))}

    later = [results(rows_of, today)[1] for today in (38, 39, 40, 41, 50)]
    assert "reject" in [each.verdict for each in later[:-1]]
    assert later[-1].verdict == "reject"
    assert later[-1].evidence[0]["since"] <= str(daily(41))


def test_a_change_of_unit_is_sized_against_what_was_due_and_new_zeros_are_none():
    def rows_of(rng, at):
        return {"x": rng.lognormal(4, 0.3, 288) * {25: 100, 24: 0.55}.get(at, rng.lognormal(0, 0.4))}

    def with_zeros(rng, at):
        return {"x": rows_of(rng, at)["x"] * (np.arange(288) > 100 * (at == 25))}

    assert "about 100 times the usual" in alarms(rows_of, 25)["x"]
    assert "unit" not in alarms(with_zeros, 25)["x"]


def test_a_month_end_is_accepted_once():
    def rows_of(rng, at):
        return amounts(rng, 600 if daily(at + 1).day == 1 or at == 88 else 200)

    assert [bool(alarms(rows_of, today)) for today in (26, 54)] == [True, True]
    accepted = [bool(alarms(rows_of, today, accept_periods=[daily(26)])) for today in (26, 54, 85, 88, 115)]
    assert accepted == [False, False, False, True, False]


def test_a_new_weekly_peak_is_accepted_once():
    def rows_of(rng, at):
        return amounts(rng, 900 if (at >= 28 and at % 7 == 0) or at == 37 else 200)

    found = [bool(alarms(rows_of, today, accept_periods=[daily(28)])) for today in (29, 35, 37, 42, 49)]
    assert found == [False, False, True, False, False]


def test_february_is_short_every_year():
    def month(number):
        return dt.date(2022 + number // 12, number % 12 + 1, 1)

    def rows_of(rng, at):
        days = (month(at + 1) - month(at)).days
        return {"day": np.datetime64(month(at)) + rng.integers(0, days, 100 * days).astype("m8[D]")}

    assert alarms(rows_of, 37, month, every="month") == {}


def test_weekdays_are_those_of_the_periods_zone():
    def midnight(number):
        return dt.datetime.combine(daily(number), dt.time(), ZoneInfo("Australia/Sydney"))

    def rows_of(rng, at):
        return amounts(rng, 100 if at == 28 else rng.poisson(200 if at % 7 == 6 else 600))

    assert "Mondays" in alarms(rows_of, 28, midnight)[None]


def test_a_feed_that_comes_twice_a_week_is_judged_on_its_deliveries():
    def rows_of(rng, at):
        return {"x": amounts(rng, 300 * (at % 7 in (0, 3)))["x"] * (100 if at == 77 else 1)}

    assert list(alarms(rows_of, 77)) == ["x"]
    assert results(rows_of, 76)[0].reason.startswith("No rows, as on each of")


def test_holidays_do_not_make_an_empty_working_day_usual():
    def rows_of(rng, at):
        return amounts(rng, 0 if at % 7 == 5 or at in (7, 11, 14, 42) else 300)

    assert alarms(rows_of, 40) == {}
    assert alarms(rows_of, 42)[None].startswith("0 rows")


@pytest.mark.parametrize("days", [3, 8, 21])
def test_a_peak_hour_is_set_against_its_own_time_of_day_though_the_clock_is_late(days):
    rng, start = np.random.default_rng(0), dt.datetime(2026, 1, 5)
    sizes = {hour: round(200 + 1800 * np.exp(-((hour - 12) ** 2) / 8)) for hour in range(24)}
    by_hour = {hour: profile(pd.DataFrame({"x": np.ones(size)}), seed=0) for hour, size in sizes.items()}
    hours = range(24 * days + 12)
    history = {start + dt.timedelta(hours=at, seconds=int(rng.integers(20))): by_hour[at % 24] for at in hours}
    noon = start + dt.timedelta(days, hours=12, seconds=7)
    verdicts = [monitor(by_hour[hour], history=history, period=noon)[0].verdict for hour in (12, 0)]
    assert verdicts == ["accept", "reject"]


def test_one_cause_gets_one_line_and_so_do_the_young_groups():
    def rows_of(rng, at):
        rows = pd.DataFrame(rng.normal(size=(400, 8)), columns=list("abcdefgh")).assign(shop="old")
        rows.loc[: 99 * (at == 20) - 1, list("abcdefgh")] = np.nan
        rows.loc[400 - max(at - 17, 0) :, "shop"] = ["new", "newer", "newest"][: max(at - 17, 0)]
        return rows

    lines = monitor_summary([each._record for each in results(rows_of, 20, group_by="shop")]).splitlines()
    assert "missing; it was 0% on each of the last 20 days. Likewise 7 more: " in lines[1]
    assert lines[2].startswith("3 groups are too young to judge")


def test_an_even_number_of_rows_in_many_constant_columns_is_no_double_load():
    assert alarms(lambda rng, at: {f"c{each}": np.ones(301 - (at == 3)) for each in range(25)}, 3) == {}


@pytest.mark.parametrize(("rows", "days"), [(3, 30), (100, 3), (100, 30)])
def test_a_table_that_stays_empty_keeps_alarming(rows, days):
    found = alarms(lambda rng, at: amounts(rng, rows * (at < days)), days + 22)
    assert list(found) == [None]
    assert found[None].startswith("0 rows")
    assert daily(days) <= dt.date.fromisoformat(re.search(r"since ([\d-]+)", found[None])[1]) <= daily(days + 19)


def test_a_day_on_which_the_clocks_change_is_not_short_of_an_hour():
    table = pd.DataFrame({"at": pd.date_range("2026-02-10", "2026-03-10", freq="2min", tz="UTC")})
    period = dt.datetime(2026, 3, 8, tzinfo=ZoneInfo("America/New_York"))
    assert {each.verdict for each in monitor(table, period_by="at", period=period, seed=0)} == {"accept"}


def opening_hours(today, zone, hours):
    """Times in UTC, over the 40 days up to today, in these hours of the zone's clock."""
    rng = np.random.default_rng(0)
    starts = pd.date_range(pd.Timestamp(today) - pd.Timedelta(days=40), periods=42 * 24, freq="h", tz="UTC")
    times = starts.repeat(rng.poisson(60 * starts.tz_convert(zone).hour.isin(hours)))
    return times + pd.to_timedelta(rng.integers(0, 3600, len(times)), "s")


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Europe/Berlin"])
@pytest.mark.parametrize("today", ["2026-03-08", "2026-03-09", "2026-03-30", "2026-10-25", "2026-10-26", "2026-11-02"])
@pytest.mark.parametrize("has_zone", [True, False])
def test_summer_time_is_allowed_for_in_the_periods_time_zone(today, zone, has_zone):
    times = opening_hours(today, zone, range(6, 23))
    times = times if has_zone else times.tz_convert(zone).tz_localize(None)
    table = pd.DataFrame({"at": times, "paid": times + pd.Timedelta(minutes=10)})
    found = monitor(table, period_by="at", period=today, time_zone=zone, seed=0)
    assert {(each.verdict, each.to_dict()["period"]) for each in found} == {("accept", today)}


@pytest.mark.parametrize("today", ["2026-03-08", "2026-03-09", "2026-03-29", "2026-11-01"])
def test_another_time_zone_does_not_pass_for_summer_time(today):
    times = opening_hours(today, "UTC", range(8, 18))
    early = times.where(times < pd.Timestamp(today, tz="UTC"), times - pd.Timedelta(hours=3))
    _, result = monitor(pd.DataFrame({"at": early}), period_by="at", period=today, seed=0)
    assert "about 3 hours earlier" in result.reason


def test_a_factor_is_sized_rightly_though_the_window_has_two_units():
    def rows_of(rng, at):
        return {"x": amounts(rng, 500)["x"] * (100 if 14 <= at < 35 else 1)}

    assert "about 1/100 of the usual" in alarms(rows_of, 35, accept_periods=[daily(14)])["x"]


def test_a_change_of_size_in_some_rows_is_not_told_by_their_digits():
    def rows_of(rng, at):
        return {"x": amounts(rng, 500)["x"] * np.where(np.arange(500) < 400 * (at == 20), 100, 1)}

    assert alarms(rows_of, 20)["x"].startswith("Values above")


def test_negative_values_alarm_for_as_long_as_they_last():
    def rows_of(rng, at):
        return {"x": np.append(amounts(rng, 500)["x"], -5 if at >= 25 else 5)}

    first, *later = (results(rows_of, today)[1] for today in (25, 26, 30))
    assert "which is below 0" in first.reason
    for result in later:
        assert (result.verdict, result.evidence[0]["since"]) == ("reject", str(daily(25)))
        assert result.evidence[0]["usual"][0] > 0


@pytest.mark.parametrize(("first_day", "usual_share"), [(27, 0), (30, 0.5)])
def test_missing_values_of_another_date_or_level_get_their_own_line(first_day, usual_share):
    def rows_of(rng, at):
        rows = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
        rows.loc[rng.random(400) < 0.9 * (at >= 30), "a"] = np.nan
        rows.loc[rng.random(400) < (0.9 if at >= first_day else usual_share), "b"] = np.nan
        return rows

    said = monitor_summary([each._record for each in results(rows_of, 33)])
    assert ("  a: " in said, "  b: " in said, "Likewise" in said) == (True, True, False)
