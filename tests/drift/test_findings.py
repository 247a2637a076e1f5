"""What `drift` says of digits, forms, stray cells, bursts and columns that it cannot compare."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_histtest import HisttestError, Profile, drift, profile

ROWS = 20_000


def stored(table, **options):
    return Profile.from_json(profile(table, seed=0, **options).to_json())


def moved(new, old, through_a_profile=True):
    old, new = pd.DataFrame({"v": old}), pd.DataFrame({"v": new})
    (result,) = drift(new, baseline=stored(old) if through_a_profile else old, seed=1)
    return result


def integers(rng):
    return rng.integers(0, 10**9, ROWS)


def amounts(rng):
    return rng.lognormal(5, 1, ROWS).round(2)


def moments(rng):
    return pd.Series(pd.to_datetime(rng.integers(0, 10**9, ROWS), unit="s"))


def tokens(rng):
    return pd.Series([rng.bytes(8).hex() for _ in range(ROWS)])


FINDINGS = {
    "Values are now multiples of 5:": (integers, lambda v: v // 5 * 5),
    "Values are now multiples of 37:": (integers, lambda v: v // 37 * 37),
    "Values are now multiples of 1024:": (integers, lambda v: v >> 10 << 10),
    "Values in which bit 12 is 1 went from": (integers, lambda v: v | 1 << 12),
    "Values that end in 7 went from": (integers, lambda v: v // 10 * 10 + 7),
    "Values are now whole numbers": (amounts, lambda v: v.round()),
    "Values are now multiples of 0.05:": (amounts, lambda v: (v * 20).round() / 20),
    "Values with the decimals .99 went from": (amounts, lambda v: np.floor(v) + 0.99),
    "Values are now multiples of 1min": (moments, lambda v: v.dt.floor("min")),
    "Values are now multiples of 1d": (moments, lambda v: v.dt.date),
    "Labels in upper case went from 0%": (tokens, lambda v: v.str.upper()),
    "Labels that end with a space or a line break went from 0%": (tokens, lambda v: v + " "),
    "Labels of length 12 went from 0%": (tokens, lambda v: v.str[:12]),
}


@pytest.mark.parametrize("through_a_profile", [False, True])
@pytest.mark.parametrize("finding", FINDINGS)
def test_a_change_that_ranges_hide_is_rejected_and_named(finding, through_a_profile):
    draw, change = FINDINGS[finding]
    rng = np.random.default_rng(0)
    result = moved(change(draw(rng)), draw(rng), through_a_profile)
    assert (result.verdict, result.fineness) == ("reject", "values")
    assert result.evidence[0]["text"].startswith(finding)


def test_an_upper_end_for_ranges_says_so_wherever_it_is_printed():
    rng = np.random.default_rng(0)
    result = moved(rng.normal(0.5, 1, ROWS), rng.normal(0, 1, ROWS))
    assert (result.verdict, result.fineness) == ("reject", "ranges")
    assert f"between {result.k} ranges" in str(result)
    assert f"({result.k} ranges)" in result.to_html()


def test_a_small_move_among_common_labels_is_no_reject_because_the_rare_ones_are_unbounded():
    rng = np.random.default_rng(0)
    old, new = (tokens(rng).mask(rng.random(ROWS) < share, "none given") for share in (0.5, 0.55))
    result = moved(new, old)
    assert (result.verdict, "rare labels" in result.reason) == ("inconclusive", True)
    assert 0 < result.distance.lower < 0.05 < 0.45 < result.distance.upper


def with_strays(values, cells):
    return [*values, *cells]


@pytest.mark.parametrize("through_a_profile", [False, True])
def test_stray_cells_are_one_more_value_on_either_side(through_a_profile):
    rng = np.random.default_rng(0)
    clean, spoilt = rng.integers(0, 50, ROWS), with_strays(rng.integers(0, 50, ROWS), ["?", "?", "soon"])
    for new, old in ((clean, spoilt), (spoilt, clean)):
        result = moved(new, old, through_a_profile)
        assert (result.verdict, "3 are not of the column's type, such as '?', 'soon'" in result.notes[0]) == (
            "accept",
            True,
        )
    assert result.rows["stray"] == 3
    flooded = moved(with_strays(clean, ["ERROR"] * 5000), clean, through_a_profile)
    assert 0.18 < flooded.distance.lower < 0.2 < flooded.distance.upper < 0.25
    assert flooded.evidence[0]["text"] == "Stray cells, such as 'ERROR', went from 0% to 20% of the rows."


@pytest.mark.parametrize("odd", ["2024-02-30", "2024-01-05 10:00", "2024-01-05T10:00Z", "7"])
def test_one_odd_cell_among_dates_changes_no_verdict(odd):
    days = (np.datetime64("2024-01-01") + np.random.default_rng(0).integers(0, 30, ROWS)).astype(str)
    assert [moved(*sides).verdict for sides in ((days, [*days, odd]), ([*days, odd], days))] == ["accept"] * 2


def test_the_baselines_spelling_settles_what_todays_cells_leave_open():
    old = ["01/02/2024"] * ROWS + ["13/02/2024"]
    assert moved(["01/02/2024"] * ROWS, old).verdict == "accept"
    undecided = moved(["01/02/2024"] * ROWS, pd.to_datetime(["2024-02-01"] * ROWS))
    assert (undecided.verdict, "--parse day-first" in undecided.reason) == ("inconclusive", True)


def test_numbers_are_compared_with_a_baseline_that_held_them_as_labels():
    codes = np.random.default_rng(0).integers(100, 120, ROWS)
    assert [moved(new, codes.astype(str)).verdict for new in (codes, codes / 1, codes + 10)] == [
        "accept",
        "accept",
        "reject",
    ]


def order_lines(seed, mean=3.0, orders=5000):
    rng = np.random.default_rng(seed)
    lines = rng.geometric(0.25, orders)
    return pa.table(
        {
            "order": np.repeat(np.arange(orders) + seed * orders, lines),
            "total": np.repeat(rng.lognormal(mean, 1, orders).round(2), lines),
        }
    )


@pytest.mark.parametrize("orders", [100, 5000])
def test_bursts_are_no_reject_and_hide_no_move_of_the_ranges(orders):
    for baseline in (order_lines(0, orders=orders), stored(order_lines(0, orders=orders))):
        results = [
            drift(order_lines(seed, orders=orders), "total", baseline=baseline, seed=seed)[0] for seed in range(1, 6)
        ]
        assert {(each.verdict, each.distance.lower, "--distinct-by" in each.notes[0]) for each in results} == {
            ("inconclusive", 0, True)
        }
        assert drift(order_lines(1, 5.5, orders), "total", baseline=baseline, seed=1)[0].verdict == "reject"


def test_a_profile_remembers_its_key():
    baseline = stored(order_lines(0, orders=20_000), distinct_by="order")
    (result,) = drift(order_lines(1, orders=20_000), baseline=baseline, seed=1)
    assert (result.column, result.verdict, result.rows["total"]) == ("total", "accept", 20_000)
    with pytest.raises(HisttestError, match="one row of each order and of each total"):
        drift(order_lines(1), baseline=baseline, distinct_by="total")
    (mixed,) = drift(order_lines(1), baseline=stored(order_lines(0)), distinct_by="order", seed=1)
    assert "a profile of the baseline has every row" in mixed.notes[-1]


def test_pooled_profiles_stand_for_their_tables_together():
    days = [pa.table({"v": np.full(rows, value)}) for value, rows in ((0, 900_000), (1, 100_000), (1, 1))]
    today = pa.table({"v": (np.arange(ROWS) % 10 == 0).astype(int)})
    (result,) = drift(today, baseline=list(map(stored, days)), seed=1)
    assert (result.verdict, result.distance.lower) == ("accept", 0)


def test_doubles_and_float32_of_one_source_have_not_moved():
    rng = np.random.default_rng(0)
    for draw in (
        lambda: 40.7 + 0.01 * rng.random(50_000),
        lambda: 1e6 * rng.random(50_000),
        lambda: (1e5 * rng.random(50_000)).round(2),
    ):
        assert (
            moved(draw().astype(np.float32), draw()).verdict
            == moved(draw(), draw().astype(np.float32)).verdict
            == "accept"
        )


def test_what_cannot_be_compared_is_listed_and_the_rest_is_compared():
    def day(shares, factor):
        rng = np.random.default_rng(factor)
        columns = [
            rng.choice(np.array(["a", 123], object), ROWS, p=shares),
            [{"amount": factor * value, "tags": ["x"]} for value in rng.random(ROWS)],
            [object()] * ROWS,
            rng.random(ROWS),
            rng.random(ROWS),
        ]
        return pd.DataFrame(dict(enumerate(columns))).set_axis(["mixed", "o", "things", "x", "x"], axis=1)

    results = drift(day([0.1, 0.9], 100), baseline=day([0.9, 0.1], 1), seed=1)
    assert [(each.column, each.verdict) for each in results] == [("mixed", "reject"), ("o.amount", "reject")]
    assert [each["column"] for each in results[0].skipped] == ["o.tags", "things", "x"]
    assert all(
        "arrays have neither" in form and "two columns have" in form
        for form in (str(results[0]), results[0].to_html(), results[0].to_json())
    )


def test_a_shift_across_zero_is_no_change_of_unit():
    """Its absolute values are about 1.5 times the old ones in every decile."""
    rng = np.random.default_rng(0)

    def reason(mean, deviation):
        new, old = (pa.table({"v": rng.normal(*each, 5000).round()}) for each in ((mean, deviation), (0, 60)))
        return drift(new, baseline=old, seed=0)[0].reason

    assert not any("unit" in reason(60, 60) for _ in range(40))
    assert "as after a change of unit" in reason(0, 150)
