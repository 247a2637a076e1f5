"""`histtest monitor` over weeks: a fault is a reject for as long as it lasts, and the history is true to the table."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.support.stories import FAULTS, Lake, day, load, play


@pytest.fixture
def lake(command, tmp_path):
    return Lake(command, tmp_path, days=21)


@pytest.mark.parametrize("seed", range(2))
def test_random_stories(command, tmp_path, seed):
    play(
        Lake(command, tmp_path, days=24, is_partitioned=bool(seed % 2)),
        np.random.default_rng(seed),
        episodes=3,
        longest=8,
    )


def test_an_outage_outlasts_the_window_and_its_repair_is_quiet(lake):
    for number in range(21, 62):
        lake.put(number, FAULTS["blank"](load(number)))
    lake.put(62, load(62))
    lake.put(63, FAULTS["blank"](load(63)))
    assert [lake.night(number).status for number in (20, 21, 41)] == [0, 3, 3]
    assert f"unusual since {day(21)}" in lake.rejects(61)[str(day(61)), "amount"]
    assert [lake.night(number).status for number in (62, 63)] == [0, 3]


def test_the_repair_of_a_fault_on_every_sunday_is_quiet(lake):
    sundays = range(27, 63, 7)
    for number in range(21, 70):
        lake.put(number, FAULTS["tenth"](load(number)) if number in sundays else load(number))
    assert [lake.night(number).status for number in (20, *sundays, 69)] == [0, *[3] * len(sundays), 0]


@pytest.mark.parametrize("fault", FAULTS)
def test_an_accepted_change_is_remembered(lake, fault):
    for number in range(21, 26):
        lake.put(number, FAULTS[fault](load(number)))
    assert [lake.night(number).status for number in (21, 22, 23)] == [3, 3, 3]
    assert f"--accept-period {day(23)}" in lake.night(23).out
    assert lake.night(24, "--accept-period", day(21 + 2 * (len(fault) % 2))).status == 0
    assert lake.night(25).status == 0


def test_a_fault_in_a_period_that_was_passed_over_is_reported_once(lake, tmp_path):
    lake.night(20)
    for number in (21, 22, 23):
        lake.put(number, FAULTS["cents"](load(number)) if number == 21 else load(number))
    said = lake.night(22, "--results-path", tmp_path / "results", "--report", tmp_path / "night.html")
    assert said.status == 3
    assert said.out.startswith(f"{day(22)}: nothing is unusual, but something is unusual in {day(21)}.")
    assert f"amount, <time>{day(21)}" in (tmp_path / "night.html").read_text()
    stored = [json.loads(text) for text in pq.read_table(tmp_path / "results")["result_json"].to_pylist()]
    assert [(each["period"], each["column"]) for each in stored if each["verdict"] == "reject"] == [
        (str(day(21)), "amount")
    ]
    assert lake.night(23).status == 0


@pytest.mark.parametrize("is_partitioned", [True, False])
def test_a_rewritten_load_is_judged_again_and_an_expired_one_is_not(either, tmp_path, is_partitioned):
    lake = Lake(either, tmp_path, days=23, is_partitioned=is_partitioned)
    assert lake.rejects(21) == {}
    lake.put(20, FAULTS["cents"](load(20))[1:])
    lake.put(0, load(0)[:0])
    lake.put(1, load(1)[:50])
    assert list(lake.rejects(22)) == [(str(day(20)), "amount")]
    assert json.loads((lake.history / f"{day(1)}.json").read_text())["columns"][0]["rows"]["total"] == len(load(1))


def test_a_partition_that_is_rewritten_with_as_many_rows_is_noticed(lake):
    lake.put(21, load(21))
    lake.night(20)
    lake.put(20, FAULTS["blank"](load(20)))
    assert list(lake.rejects(21)) == [(str(day(20)), "amount")]


@pytest.mark.parametrize("look", [("--group-by", "shop"), ("--column", "shop"), ("--exclude", "amount")])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_look_with_other_groups_or_columns_spoils_nothing(lake, look, is_first):
    lake.put(21, FAULTS["cents"](load(21)))
    if not is_first:
        lake.night(20)
    assert {each["verdict"] for each in lake.night(20, *look, "--json").results} == {"accept"}
    assert {column for _, column in lake.rejects(21)} == {"amount"}


def test_an_unwritable_history_does_not_hide_the_verdict(lake):
    lake.put(21, FAULTS["cents"](load(21)))
    for number in (20, 21):
        (lake.history / f"{day(number)}.verdicts" / "in the way").mkdir(parents=True)
    quiet, alarm = lake.night(20), lake.night(21)
    assert (quiet.status, alarm.status) == (2, 3)
    assert "nothing is unusual" in quiet.out
    assert "about 100 times" in alarm.out


def test_damaged_files_are_made_anew_from_the_table(lake):
    lake.put(21, load(21))
    lake.night(20)
    for name in (f"{day(20)}.json", f"{day(5)}.verdicts"):
        (lake.history / name).write_text("{")
    assert {each["verdict"] for each in lake.night(21, "--json").results} == {"accept"}
    assert all(json.loads(path.read_text())["schema_version"] for path in lake.history.iterdir())


def test_a_small_delta_asks_for_more_periods(lake):
    assert "needs 999,979 more periods" in lake.night(20, "--delta", 1e-6).out


def test_a_flag_is_refused_when_it_is_given_twice(lake):
    assert "--period takes one value" in lake.night(20, "--period", day(19)).error


def test_the_period_under_way_is_not_judged_by_default_and_never_stored(command, tmp_path):
    now = pd.Timestamp.now("UTC")
    zone = f"Etc/GMT{(now.hour - 6 + 12) % 24 - 12:+}"  # in which it is about six in the morning
    today = now.tz_convert(zone).date()
    seconds = np.random.default_rng(0).integers(1, 25 * 86_400, 50_000)
    pd.DataFrame({"at": now - pd.to_timedelta(seconds, "s")}).to_parquet(tmp_path / "t.parquet")
    words = (
        "monitor",
        tmp_path / "t.parquet",
        "--period-by",
        "at",
        "--history",
        tmp_path / "past",
        "--fail-on",
        "reject",
    )
    assert command(*words, "--time-zone", zone).out.startswith(f"{today - dt.timedelta(1)}: nothing is unusual")
    named = command(*words, "--period", today)
    assert named.status == 0
    assert named.out.startswith(f"{today}: under way")
    assert not list((tmp_path / "past").glob(f"{today}*"))


@pytest.mark.parametrize(
    ("every", "periods"),
    [("day", ["2026-10-25", "2026-10-26"]), ("hour", ["2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00"])],
)
def test_the_time_zone_is_remembered_and_its_long_day_is_whole(either, tmp_path, every, periods):
    times = pd.date_range("2026-10-22", "2026-10-28", freq="10min", tz="UTC")
    pd.DataFrame({"at": times}).to_parquet(tmp_path / "t.parquet", coerce_timestamps="us")
    words = "monitor", tmp_path / "t.parquet", "--period-by", "at", "--every", every, "--history", tmp_path / "past"
    first = either(*words, "--period", periods[0], "--time-zone", "Europe/Berlin").results[0]
    second = either(*words, "--period", periods[1]).results[0]
    assert [each["period"].replace(":00:00", ":00") for each in (first, second)] == periods
    assert [each["rows"]["total"] for each in (first, second)] == ([150, 144] if every == "day" else [6, 6])
    assert "the history's is 'Europe/Berlin'" in either(*words, "--time-zone", "Asia/Tokyo").error


@pytest.mark.parametrize("year", [1970, 2162])
def test_misdated_rows_are_a_reject(either, tmp_path, year):
    lake = Lake(either, tmp_path, days=21, is_partitioned=False)
    lake.night(20)
    rows = load(21)
    lake.put(21, rows.assign(at=rows["at"].mask(rows.index < 30, pd.Timestamp(year, 1, 1))))
    assert "gained 30 rows dated before 1971" in lake.rejects(21)[str(day(21)), None]


@pytest.mark.parametrize("date", ["2026-13-45", "2020-02-30"])
def test_an_impossible_date_is_named(either, tmp_path, date):
    (tmp_path / "t.csv").write_text("day,x\n" + "2026-03-01,1\n" * 200 + f"{date},2\n")
    assert date in either("monitor", tmp_path / "t.csv", "--period-by", "day", "--period", "2026-03-01").error


@pytest.mark.parametrize(
    ("folders", "period_by", "every"),
    [
        ("ds=%Y%m%d", "ds", "day"),
        ("year=%Y/month=%m/day=%d", "year,month,day", "day"),
        ("year=%Y/month=%m/day=%d/hour=%H", "year,month,day,hour", "hour"),
        ("ds=%Y-%m-%d/hour=%H", "ds,hour", "hour"),
    ],
)
def test_folders_may_spell_the_period(either, tmp_path, folders, period_by, every):
    for rows, start in enumerate(pd.date_range("2026-02-27 05:00", periods=5), 1):
        folder = tmp_path / "t" / start.strftime(folders)
        folder.mkdir(parents=True)
        pd.DataFrame({"x": np.arange(rows)}).to_parquet(folder / "part.parquet")
        if rows == 4:
            (folder / "part.parquet").write_text("a later period is never opened")
    words = "--period-by", period_by, "--every", every, "--period", "2026-03-01T05:00"
    assert either("monitor", tmp_path / "t", *words).results[0]["rows"]["total"] == 3


def test_an_accepted_period_that_is_loaded_again_with_another_fault_is_a_reject(lake):
    lake.put(21, FAULTS["tenth"](load(21)))
    assert lake.night(21, "--accept-period", day(21)).status == 0
    for number in (21, 22, 23):
        lake.put(number, FAULTS["cents"](load(number)))
    assert set(lake.rejects(22)) == {(str(day(21)), "amount"), (str(day(22)), "amount")}
    assert set(lake.rejects(23)) == {(str(day(23)), "amount")}


def test_a_rewrite_at_the_old_end_of_a_young_history_gets_its_own_window(command, tmp_path):
    lake = Lake(command, tmp_path, days=50)
    lake.night(48)
    lake.put(22, FAULTS["blank"](load(22)))
    assert list(lake.rejects(49)) == [(str(day(22)), "amount")]


def test_a_table_that_was_overwritten_is_a_reject_unless_it_always_is(command, tmp_path, lake):
    lake.night(20)
    for number in range(22):
        lake.put(number, load(number)[: None if number == 21 else 0])
    assert list(lake.rejects(21)) == [(str(day(20)), None)]
    lake.put(21, load(21)[:0])
    lake.put(22, load(22))
    assert lake.rejects(22) == {}


@pytest.fixture
def hour(command, tmp_path):
    """Runs one hour of the last day, on a table whose rows peak at noon. It has these multiples of the usual rows."""

    def run(number, *words, factors=None):
        starts = pd.date_range(day(0), periods=21 * 24, freq="h")
        rows = np.where(starts.hour == 12, 300, 60)
        for changed, factor in (factors or {}).items():
            rows[changed - 24] *= factor
        pd.DataFrame({"at": starts.repeat(rows)}).to_parquet(tmp_path / "t.parquet")
        period = "--period-by", "at", "--every", "hour", "--period", f"{day(20)}T{number:02}:00"
        return command(
            "monitor", tmp_path / "t.parquet", *period, "--history", tmp_path / "past", "--fail-on", "reject", *words
        )

    return run


def test_a_retry_or_a_gap_in_a_young_history_of_hours_is_quiet(hour):
    assert [hour(number).status for number in (12, 12, 15)] == [0, 0, 0]


def test_an_accepted_hour_excuses_only_the_same_change_in_the_next_ones(hour):
    factors = {3: 4, 4: 4, 5: 0}
    assert hour(3, factors=factors).status == 3
    assert hour(4, "--accept-period", f"{day(20)}T03:00", factors=factors).status == 0
    assert hour(5, factors=factors).status == 3
