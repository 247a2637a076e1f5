"""`monitor` on the whole table, with `period_by`, against separate runs on each period's rows."""

import datetime as dt
import itertools
import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from spark_histtest import HisttestError, Profile, monitor, profile
from spark_histtest._columns.spans import PERIOD, Span, Times
from spark_histtest._engines.spark.periods import SparkTimedTable
from spark_histtest._table.selection import Selection
from tests.support.orders import day, orders

DAYS = 22
LAST = DAYS - 1


def of_day(number):
    rows = orders(number, 200)[["at", "price", "shop"]]
    return rows.assign(price=100 * rows.price) if number == LAST else rows


@pytest.fixture(scope="module")
def table():
    return pd.concat(map(of_day, range(DAYS)), ignore_index=True)


@pytest.fixture
def lake(table, tmp_path):
    table.assign(day=table["at"].dt.date).to_parquet(tmp_path / "orders", partition_cols=["day"])
    return tmp_path / "orders"


def verdicts(results):
    return [(each.column, each.group, each.verdict, each.reason) for each in results]


@pytest.mark.parametrize("group_by", [None, "shop"])
def test_one_run_says_what_a_run_for_each_period_would(table, group_by):
    history = {day(number): profile(of_day(number), group_by=group_by, seed=0) for number in range(LAST)}
    due = verdicts(monitor(of_day(LAST), history=history, period=day(LAST), seed=0))
    assert ("price", "reject") in {(column, verdict) for column, _, verdict, _ in due}
    assert verdicts(monitor(table, period_by="at", group_by=group_by, seed=0)) == due
    some = {period: each for period, each in history.items() if period.day % 3}
    assert verdicts(monitor(table, period_by="at", history=some, seed=0)) == due


def test_later_nights_read_only_their_own_partition(either, lake, tmp_path):
    def night(number):
        words = "--period-by", "day", "--period", day(number), "--history", tmp_path / "past"
        return {each["column"]: each for each in either("monitor", lake, *words).results}

    assert {each["verdict"] for each in night(LAST - 1).values()} == {"accept"}
    stored = {path: path.read_bytes() for path in (tmp_path / "past").glob("*.json")}
    assert sorted(path.stem for path in stored) == [str(day(number)) for number in range(LAST)]
    for number in range(LAST):
        file = next((lake / f"day={day(number)}").iterdir())
        file.write_bytes(bytes(file.stat().st_size))  # never opened, since its name and size are as they were
    assert "about 100 times the usual" in night(LAST)["price"]["reason"]
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert night(LAST + 1)[None]["reason"].startswith("0 rows; it was")


def test_a_load_that_came_late_replaces_its_empty_period(command, either, table, tmp_path):
    def night(run, rows, number):
        rows.to_parquet(tmp_path / "t.parquet")
        words = "--period-by", "at", "--period", day(number), "--history", tmp_path / "past"
        return run("monitor", tmp_path / "t.parquet", *words)

    for number in range(LAST - 2, DAYS):
        said = night(command, table[table["at"].dt.date < day(LAST - 2)], number)
    assert f"unusual since {day(LAST - 2)}" in said.out
    assert night(either, table, DAYS).results[0]["reason"].startswith("0 rows; it was")
    late = json.loads((tmp_path / "past" / f"{day(LAST)}.json").read_text())
    assert late["columns"][0]["rows"]["total"] == len(of_day(LAST))


@pytest.mark.parametrize("spelling", ["%d.%m.%Y %H:%M", "%Y-%m-%d"])
def test_text_is_read_as_times_and_rows_without_one_are_counted(either, table, tmp_path, spelling):
    times = table["at"].dt.strftime(spelling).mask(table.index < 3)
    times[5] = pd.Timestamp("2199-01-01").strftime(spelling)
    table.assign(at=times)[["at", "price"]].to_csv(tmp_path / "t.csv", index=False)
    rows, *_ = either("monitor", tmp_path / "t.csv", "--period-by", "at", "--column", "price").results
    assert (rows["period"], rows["rows"]["total"], len(rows["periods"])) == (str(day(LAST)), len(of_day(LAST)), DAYS)
    assert "No period holds the 3 rows without a time in 'at'." in rows["notes"]


@pytest.mark.parametrize(
    ("every", "period", "start", "hours"),
    [
        ("day", "2026-03-29", "2026-03-29", 24),
        ("day", dt.datetime(2026, 3, 29, 15, tzinfo=ZoneInfo("Europe/Berlin")), "2026-03-28T23:00:00", 23),
        ("hour", "2026-03-29T10:45+05:30", "2026-03-29T04:30:00", 1),
        ("week", "2026-03-29", "2026-03-23", 7 * 24),
        ("month", "2026-02-10", "2026-02-01", 28 * 24),
    ],
)
def test_periods_begin_where_their_calendar_says(every, period, start, hours):
    times = pd.date_range("2026-01-01", "2026-04-02", freq="30min", tz="UTC")
    rows = monitor(pd.DataFrame({"at": times}), period_by="at", every=every, period=period, seed=0)[0]
    assert (rows.to_dict()["period"], rows.rows["total"]) == (start, 2 * hours)


def test_on_spark_times_with_and_without_a_zone_are_in_the_right_period(spark):
    hours = spark.range(0, 72, 1, 1).selectExpr("timestamp_seconds(1772323200 + 3600 * id) AS zoned", "id")
    frame = hours.selectExpr("zoned", "TIMESTAMP_NTZ'2026-03-01' + make_dt_interval(0, id) AS plain", "id")
    for column, due in (("zoned", 14), ("plain", 24)):
        rows = monitor(frame, "id", period_by=column, period="2026-03-01T12:00+10:00", seed=0)[0]
        assert rows.rows["total"] == due


@pytest.mark.parametrize("kind", ["date", "timestamp", "timestamp_ntz"])
@pytest.mark.parametrize("year", [1969, 2026])
def test_on_spark_each_row_gets_its_span_whatever_the_lengths_and_gaps(spark, kind, year):
    start = dt.datetime(year, 10, 1, tzinfo=dt.timezone.utc)
    edges = np.cumsum(np.random.default_rng(year).integers(3, 9, 30)).tolist()
    in_days = [pair for number, pair in enumerate(itertools.pairwise(edges)) if number % 4]
    spans = [Span(start + dt.timedelta(first), start + dt.timedelta(stop)) for first, stop in in_days]
    wall_clock = f"TIMESTAMP_NTZ'{year}-10-01' + make_dt_interval(0, id)"
    at = f"timestamp_seconds({start.timestamp():.0f} + 3600 * id)" if kind == "timestamp" else wall_clock
    frame = spark.range(0, 24 * 200, 1, 1).selectExpr("id", f"CAST({at} AS {kind}) AS at")
    rows = SparkTimedTable(frame, Times(["at"], spans), Selection()).in_periods(spans).select("id", PERIOD).collect()
    due = {hour: number for number, (first, stop) in enumerate(in_days) for hour in range(24 * first, 24 * stop)}
    assert dict(rows) == due


def test_a_skipped_period_is_remembered(command, lake, tmp_path):
    def night(number, *words):
        words = "--period-by", "day", "--period", day(number), "--history", tmp_path / "past", "--json", *words
        return command("monitor", lake, *words).results

    night(LAST - 1, "--skip-period", day(5), "--skip-period", day(LAST))
    assert {each["verdict"] for each in night(LAST)} == {"inconclusive"}
    assert night(LAST + 1)[0]["periods"] == [str(day(each)) for each in range(DAYS + 1) if each not in (5, LAST)]


def test_a_history_of_days_does_not_pass_for_one_of_weeks(table):
    history = {day(number): profile(of_day(number), seed=0) for number in range(3)}
    with pytest.raises(HisttestError, match="has a profile for each day"):
        monitor(table, period_by="at", every="week", history=history)


def test_a_history_outlasts_a_change_of_the_clocks_but_refuses_other_periods(command, table, tmp_path):
    def night(period, *words):
        words = "--period-by", "at", "--period", period, "--history", tmp_path / "past", *words
        return command("monitor", tmp_path / "t.parquet", *words)

    table.to_parquet(tmp_path / "t.parquet")
    assert "begins at 2026-02-20T00:00:00+03:00" in night("2026-02-20T00:00+03:00").out
    assert "lacked" not in night("2026-02-21T00:00+04:00").out
    assert "another zone" in night("2026-02-22").error
    assert "for each day" in night("2026-01-01T00:00+03:00", "--every", "week").error


def test_periods_before_a_short_source_are_not_stored_as_empty(command, table, tmp_path):
    for number, rows in ((1, table), (5, of_day(5))):
        rows.to_parquet(tmp_path / "t.parquet")
        command(
            "monitor", tmp_path / "t.parquet", "--period-by", "at", "--period", day(number), "--history", tmp_path / "p"
        )
    assert sorted(each.stem for each in (tmp_path / "p").glob("*.json")) == [str(day(number)) for number in (0, 1, 5)]


def test_a_skipped_date_stands_for_all_its_hours(table):
    results = monitor(table, period_by="at", every="hour", period=f"{day(LAST)}T12:00", skip_periods=[day(LAST)])
    assert {each.reason for each in results} == {"The period is one to skip, so it is not judged."}


def test_a_second_table_is_refused_and_a_replaced_period_keeps_one_set_of_results(command, tmp_path):
    def night(name, *words):
        return command("monitor", tmp_path / name, "--history", tmp_path / "past", "--period", day(0), *words)

    orders(0).to_parquet(tmp_path / "orders.parquet")
    pd.DataFrame({"id": [1], "name": ["a"], "city": ["b"]}).to_parquet(tmp_path / "customers.parquet")
    assert "replaced" not in night("orders.parquet", "--results-path", tmp_path / "results").out
    assert "is of another table" in night("customers.parquet").error
    assert "price" in str(Profile.from_json((tmp_path / "past" / f"{day(0)}.json").read_text()))
    assert "was replaced" in night("orders.parquet", "--results-path", tmp_path / "results", "--column", "price").out
    assert pq.read_table(tmp_path / "results")["column_name"].to_pylist() == [None, "price"]


def test_too_many_groups_for_one_pass_take_several(table, monkeypatch):
    due = verdicts(monitor(table, "price", period_by="at", group_by="shop", seed=0))
    monkeypatch.setattr("spark_histtest._engines.local.selected.MAX_GROUPS", 20)
    assert verdicts(monitor(table, "price", period_by="at", group_by="shop", seed=0)) == due


def test_a_history_that_began_with_fewer_sampled_rows_keeps_to_them(command, tmp_path, monkeypatch):
    monkeypatch.setattr("spark_histtest._api.nightly._BACKFILL_ROWS", 50)
    days = np.datetime64("2026-03-01") + np.arange(600) // 200
    pd.DataFrame({"day": days, "x": np.arange(600)}).to_parquet(tmp_path / "t.parquet")
    for period in ("2026-03-02", "2026-03-03"):
        words = "--period-by", "day", "--period", period, "--history", tmp_path / "past", "--json"
        assert command("monitor", tmp_path / "t.parquet", *words).results[-1]["samples"] == 50
    assert json.loads((tmp_path / "past" / "2026-03-03.json").read_text())["columns"][1]["ends"] == ["400", "599"]


def test_a_file_of_checks_takes_the_new_options(command, lake, tmp_path):
    check = {"command": "monitor", "source": str(lake), "period_by": "day", "every": "week"}
    (tmp_path / "checks.json").write_text(json.dumps({"checks": [check | {"skip_periods": [str(day(LAST))]}]}))
    assert "skipped" in command("run", tmp_path / "checks.json").out


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "history and period are needed"),
        ({"period_by": "price"}, "name a column of dates or timestamps"),
        ({"period_by": "shop"}, "not a number, a date or a time"),
        ({"period_by": "at", "period": "9999-12-31"}, "must lie in the years"),
        ({"period_by": list("abcde")}, "name the year, month, day and hour"),
        ({"period_by": "att"}, "att"),
        ({"period_by": "at", "every": "year"}, "every"),
        ({"every": "week", "history": {}, "period": "2026-03-01"}, "needs period_by"),
        ({"period_by": "at", "skip_periods": ["Easter"]}, "each of skip_periods"),
    ],
)
def test_bad_arguments_are_named(table, options, said):
    with pytest.raises(HisttestError, match=said):
        monitor(table, **options)


def test_a_table_without_a_dated_row_is_told_why(table):
    with pytest.raises(HisttestError, match="the table has no rows"):
        monitor(table[:0], period_by="at")
    undated = table.assign(at=table["at"].mask(table["at"].notna()))
    with pytest.raises(HisttestError, match=f"{len(table):,} rows have no time in the column"):
        monitor(undated, period_by="at")
