"""`profile` and `drift`, on tables whose moves are known."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

from spark_histtest import HisttestError, Profile, Result, compare, drift, profile
from spark_histtest._drift import bracket
from tests.support.stored import day


@pytest.fixture(scope="module")
def base():
    return Profile.from_json(profile(day(0), seed=0).to_json())


def one(table, column, base, **options):
    (result,) = drift(table, column, baseline=base, seed=1, **options)
    return result


def test_an_unchanged_source_is_accepted_against_a_profile_several_or_a_table(base):
    week = [profile(day(seed, 3000), seed=seed) for seed in range(2, 7)]
    for baseline in (base, week, day(0)):
        results = drift(day(1), baseline=baseline, seed=1)
        assert [(each.column, each.verdict, each.evidence) for each in results] == [
            (name, "inconclusive" if name == "token" else "accept", ()) for name in day(0, 1)
        ]
    assert (results[-1].distance.upper, "Nearly every label is unique" in results[-1].reason) == (1, True)
    assert Result.from_json(results[0].to_json()) == results[0]


def share(table, part):
    return np.random.default_rng(9).random(len(table)) < part


MOVES = {  # the column, its new values, the distance, and the first finding
    "shift": ("amount", lambda t: t.amount + 0.5, 2 * stats.norm.cdf(0.25) - 1, "mass"),
    "spike": ("amount", lambda t: t.amount.mask(share(t, 0.2), 0.123), 0.2, "The value 0.123 went from 0%"),
    "rounding": ("amount", lambda t: t.amount.round(2), 1, "now multiples of 0.01"),
    "nulls": ("count", lambda t: t["count"].mask(share(t, 0.3)), 0.3, "missing"),
    "all null": ("shop", lambda t: None, 1, "missing"),
    "new label": ("shop", lambda t: t.shop.mask(share(t, 0.25), "online"), 0.25, "A new label, 'online'"),
    "booleans": ("paid", lambda t: ~t.paid, 0.4, "The label"),
    "later": ("when", lambda t: t.when + pd.Timedelta(days=20_000), 1, "new"),
    "one token": ("token", lambda t: t.token.mask(share(t, 0.3), "test"), 0.3, "'test'"),
}


@pytest.mark.parametrize("name", MOVES)
def test_a_move_is_bracketed_and_named(base, name):
    column, change, distance, finding = MOVES[name]
    today = day(1)
    result = one(today.assign(**{column: change(today)}), column, base)
    assert (result.verdict, result.task) == ("reject", "drift")
    assert 0.7 * distance < result.distance.lower <= distance <= result.distance.upper + 0.01
    assert finding == result.evidence[0]["kind"] or finding in result.evidence[0]["text"]
    assert ("--exclude" in " ".join(result.notes)) == (name == "later")


def test_the_scores_are_those_of_scipy():
    old, new = day(0, 1500), day(1, 1500).assign(amount=lambda t: 1.3 * t.amount + 0.2)
    scores = one(new, "amount", old).scores
    assert scores["ks"] == pytest.approx(stats.ks_2samp(old.amount, new.amount).statistic)
    assert scores["wasserstein"] == pytest.approx(stats.wasserstein_distance(old.amount, new.amount))
    p, q = (
        np.bincount(np.searchsorted(np.sort(old.amount)[150::150], each.amount, "right")) / 1500 for each in (old, new)
    )
    assert scores["psi"] == pytest.approx((q - p) @ np.log(q / p))
    assert scores["js"] == pytest.approx(np.sqrt((stats.entropy(p, (p + q) / 2) + stats.entropy(q, (p + q) / 2)) / 2))
    assert (one(new, "shop", old).scores["ks"], one(new, "token", old).scores["psi"]) == (None, None)


def test_changes_of_schema_are_findings(base):
    today = (
        day(1).drop(columns="fee").assign(amount="n/a", paid=[[1]] * 20_000, extra=1, count=lambda t: t["count"] / 1)
    )
    found = {
        each.column: (each.verdict, [item["kind"] for item in each.evidence])
        for each in drift(today, baseline=base, seed=1)
    }
    assert found["amount"] == found["paid"] == found["fee"] == ("reject", ["type"])
    assert (found["extra"], found["count"]) == (("inconclusive", []), ("accept", ["type"]))


def test_the_same_numbers_in_another_type_have_not_moved():
    cents = np.random.default_rng(0).integers(0, 500, 20_000)
    forms = [
        cents / 100,
        (cents / 100).astype(np.float32),
        pa.array([Decimal(int(each)) / 100 for each in cents], pa.decimal128(9, 4)),
    ]
    profiles = [Profile.from_json(profile(pa.table({"v": form}), seed=0).to_json()) for form in forms]
    assert {
        one(pa.table({"v": form}), "v", baseline).verdict for form in forms for baseline in (*profiles, profiles)
    } == {"accept"}


def test_a_profile_remembers_its_groups_exclusions_and_missing_values():
    def table(seed):
        return day(seed, 30_000).assign(count=lambda t: t["count"].mask(share(t, 0.1), -99))[
            ["amount", "count", "paid", "when"]
        ]

    base = profile(table(0), group_by="paid", exclude="when", missing=[-99], seed=0)
    today = table(1).assign(amount=lambda t: t.amount + t.paid).query("paid")
    found = [(each.column, each.group["paid"], each.verdict) for each in drift(today, baseline=base, seed=1)]
    assert found == [
        ("amount", "true", "reject"),
        ("amount", "false", "inconclusive"),
        ("count", "true", "accept"),
        ("count", "false", "inconclusive"),
    ]
    assert (
        one(table(1), "count", profile(table(0), missing=[-99], seed=0)).rows["missing"] == share(table(1), 0.1).sum()
    )


def test_a_profile_is_small_keeps_no_unique_text_and_lists_what_it_skipped():
    rng, rows = np.random.default_rng(0), 400_000
    table = pa.table(
        {
            "wide": rng.normal(size=rows) * 1e-200,
            "labels": np.char.add("長い名前" * 30, rng.integers(0, 9000, rows).astype(str)),
            "email": np.char.add(np.arange(rows).astype(str), "@example.com"),
            "tags": pa.array([[]] * rows, pa.list_(pa.int8())),
        }
    )
    made = profile(table, seed=0)
    assert max(len(json.dumps(column)) for column in made.to_dict()["columns"]) < 150_000
    assert "@example.com" not in made.to_json()
    assert next(line for line in str(made).splitlines() if line.startswith("tags")).split(maxsplit=2) == [
        "tags",
        "skipped",
        "arrays have neither an order nor labels",
    ]


def test_too_few_rows_say_how_many_would_do():
    needs = one(day(1, 200), "amount", day(0, 200)).needs["rows"]
    assert one(day(1, needs), "amount", day(0, needs)).verdict == "accept"


@pytest.mark.parametrize("rows", [1, 30, 400])
def test_false_alarms_are_no_more_frequent_than_delta(rows):
    runs = [drift(day(2 * seed, rows), baseline=day(2 * seed + 1, rows), delta=0.3, seed=seed) for seed in range(20)]
    assert np.mean([each.verdict == "reject" for run in runs for each in run]) <= 0.3
    assert max(sum(bracket.OrderedShares()), sum(bracket.LabelShares())) <= 1 + 1e-12


def test_a_wrong_baseline_is_refused_with_the_right_command(base):
    with pytest.raises(HisttestError, match="give a profile to `drift`"):
        compare([1, 2], baseline=base.to_dict())
    with pytest.raises(HisttestError, match=r"schema_version 3.*upgrade"):
        Profile.from_json(json.dumps(base.to_dict() | {"schema_version": 3}))
    with pytest.raises(HisttestError, match="baseline must be a Profile"):
        drift(day(0, 10), baseline=[])


def test_new_labels_that_are_each_too_rare_to_be_learned_are_a_move():
    rng = np.random.default_rng(0)
    old, new = (rng.integers(0, 300, 4000) for _ in range(2))
    new[:800] = 1000 + np.arange(800)
    tables = [pa.table({"v": [f"label {number}" for number in each]}) for each in (old, new)]
    (result,) = drift(tables[1], baseline=tables[0], seed=0)
    assert (result.verdict, 0.1 < result.distance.lower <= 0.2) == ("reject", True)
