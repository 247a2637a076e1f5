"""The rules of `monitor` for special kinds of column, each on a case that the general rules miss or misname."""

import datetime as dt

import numpy as np
import pytest

from tests.support.feeds import MONDAY, alarms, daily, results

TODAY, ROWS = 28, 2000


def midnight(number):
    return np.datetime64(daily(number), "s")


def in_some(rng, share, values, others):
    return np.where(rng.random(len(others)) < share, values, others)


def stuck_meter(rng, at, is_faulty):
    """Readings that grow from day to day, so that no value recurs."""
    readings = 10**6 + 1000 * at + rng.integers(0, 500, ROWS)
    return in_some(rng, 0.1 * is_faulty, 10**6 + 1000 * at + 251, readings)


def far_readings(rng, at, is_faulty):
    """Every day has a few far values, so the least value says nothing."""
    readings = 10**6 + 1000 * at + rng.integers(0, 500, ROWS)
    return in_some(rng, 0.08 if is_faulty else 0.005, rng.integers(500_000, 600_000, ROWS), readings)


def far_load_times(rng, at, is_faulty):
    loaded = np.full(ROWS, midnight(at + 1) + int(rng.integers(3600, 7200)))
    return in_some(rng, 0.08 if is_faulty else 0.005, np.datetime64("2100-01-01", "s"), loaded)


def stuck_bit(rng, at, is_faulty):
    return rng.integers(0, 2**62, ROWS) | (is_faulty << 20)


def lost_hour(rng, at, is_faulty):
    seconds = rng.integers(0, 86_400, 10 * ROWS)
    return midnight(at) + seconds[~(is_faulty & (seconds // 3600 == 12))]


def shortened_batch_name(rng, at, is_faulty):
    name = "".join(rng.choice(list("ghjkmnpq"), 6 if is_faulty else 20))
    return np.full(ROWS, name)


def recoded_flag(rng, at, is_faulty):
    """Its median jumps between its two values from day to day."""
    return in_some(rng, 0.49 + 0.02 * (at % 2), 14 if is_faulty else 13, np.full(ROWS, 12))


def more_open_ends(rng, at, is_faulty):
    times = midnight(at) + rng.integers(0, 86_400, ROWS)
    return in_some(rng, 0.3 if is_faulty else 0.2, np.datetime64("2200-01-01", "s"), times)


@pytest.mark.parametrize(
    ("column_of", "said"),
    [
        (stuck_meter, "The commonest value, today 1028251"),
        (far_readings, "Values far from the period's others"),
        (far_load_times, "Values far from the period's others"),
        (stuck_bit, "bit 20"),
        (lost_hour, "Times in hour 12 of the day"),
        (shortened_batch_name, "The length of the commonest label"),
        (recoded_flag, "The value 13 is gone"),
        (more_open_ends, "2200-01-01"),
    ],
)
def test_a_fault_alarms_and_the_day_before_it_does_not(column_of, said):
    def rows_of(rng, at):
        return {"x": column_of(rng, at, at == TODAY)}

    assert alarms(rows_of, TODAY - 1) == {}
    assert said in alarms(rows_of, TODAY)["x"]


def test_the_last_minutes_of_an_hour_are_missed():
    def hourly(number):
        return dt.datetime.combine(MONDAY, dt.time()) + dt.timedelta(hours=number)

    def rows_of(rng, at):
        seconds = rng.integers(0, 3300 if at == TODAY else 3600, ROWS)
        return {"x": np.datetime64(hourly(at), "s") + seconds}

    assert "Values above" in alarms(rows_of, TODAY, hourly, every="hour")["x"]


def test_due_dates_that_move_on_every_ten_days_are_no_alarm():
    def rows_of(rng, at):
        return {"due": [daily(10 * (at // 10 + terms)) for terms in (1, 2, 3)] * 100}

    assert alarms(rows_of, 30) == {}


def test_an_empty_day_is_usual_in_a_feed_that_is_empty_every_third_day():
    (row_count, *_) = results(lambda rng, at: {"x": rng.random(100 * (at % 3 != 2))}, 41)
    assert (row_count.verdict, row_count.reason[:8]) == ("accept", "No rows,")


def test_fewer_distinct_values_alarm_unless_there_are_fewer_rows():
    def rows_of(rng, at):
        devices = np.random.default_rng(0).permutation(5000)[: 500 if at == TODAY else 5000]
        return {"x": rng.choice(devices, 800 if at == TODAY - 1 else 8000)}

    assert list(alarms(rows_of, TODAY - 1)) == [None]
    assert alarms(rows_of, TODAY)["x"].startswith("Distinct values: 500; it was")


def test_a_lost_code_is_named_and_is_no_change_of_unit():
    def rows_of(rng, at):
        return {"x": rng.choice([1, 2], ROWS, p=[1, 0] if at == TODAY else [0.4, 0.6])}

    assert alarms(rows_of, TODAY)["x"].startswith("The value 2 is gone")


def test_a_label_that_swings_widely_is_missed_when_it_is_gone():
    def rows_of(rng, at):
        share = 0 if at == TODAY else rng.uniform(0.02, 0.1)
        return {"x": in_some(rng, share, "cash", rng.choice(["card", "voucher"], ROWS))}

    assert alarms(rows_of, TODAY - 1) == {}
    assert alarms(rows_of, TODAY)["x"].startswith("The label 'cash' is gone")


def test_stray_keys_do_not_hide_repeats(monkeypatch):
    monkeypatch.setattr("spark_histtest._api.nightly._BACKFILL_ROWS", 1500)

    def rows_of(rng, at):
        keys = (10**7 + 20_000 * at + np.arange(20_000)).astype(str)
        keys = in_some(rng, 0.03, np.char.add("C", keys), keys)
        return {"x": np.append(keys, keys[:200]) if at == 20 else keys}

    assert alarms(rows_of, 19) == {}
    assert "usually unique" in alarms(rows_of, 20)["x"]


def test_the_smallest_change_is_the_users_for_one_column_or_for_all():
    def rows_of(rng, at):
        rows = 8900 if at == TODAY else 10_000 + rng.integers(-3, 4)
        values = np.where(np.arange(rows) < (at == TODAY), np.nan, rng.random(rows))
        return {"x": values, "y": values}

    assert alarms(rows_of, TODAY) == {}
    changes = {"rows": 0.02, "x:missing": 0}
    assert alarms(rows_of, TODAY - 1, smallest_changes=changes) == {}
    assert list(alarms(rows_of, TODAY, smallest_changes=changes)) == [None, "x"]
    assert list(alarms(rows_of, TODAY, smallest_changes={"missing": 0, "x:missing": 0.1})) == ["y"]


def test_a_measure_that_moves_off_a_value_has_not_lost_a_code():
    def rows_of(rng, at):
        low = 1 if at == TODAY else -rng.integers(0, 15)
        return {"x": rng.integers(low, low + 16, 288)}

    assert alarms(rows_of, TODAY) == {}
