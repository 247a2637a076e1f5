"""Profiles that each release wrote open whole, and serve as baselines."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from spark_histtest import HisttestError, Profile, drift, monitor, profile
from tests.support.stored import computed_day, day, stored, wide_day


def changed_day():
    today = wide_day(1)
    error = np.random.default_rng(0).random(len(today)) < 0.19
    return pa.table(
        {
            "number": today["number"].to_numpy() // 2 * 2,
            "sku": pc.replace_substring(today["sku"], "u-", "v-"),
            "token": pc.if_else(error, "ERROR", today["token"]),
        }
    )


def verdicts(results):
    return [each.verdict for each in results]


@pytest.mark.parametrize(
    "name", ["profile_v1.json", "profile_v1_wide.json.gz", "profile_v2_wide.json.gz", "profile_v2_computed.json.gz"]
)
def test_it_opens_whole(name):
    opened = Profile.from_json(stored(name))
    assert opened.to_dict() == json.loads(stored(name))
    assert str(opened).startswith("column")


def test_a_small_profile_of_format_1_lacks_only_its_unique_text():
    results = drift(day(1, 300), baseline=Profile.from_json(stored("profile_v1.json")), epsilon=0.5, seed=1)
    lacking = [each.column for each in results if "earlier release" in " ".join(each.notes)]
    assert lacking == [each.column for each in results if each.verdict != "accept"] == ["token"]


@pytest.mark.parametrize("new_days", [0, 3])
def test_format_1_serves_alone_and_pooled_and_says_what_it_lacks(new_days):
    old = Profile.from_json(stored("profile_v1_wide.json.gz"))
    baseline = [old, *(profile(wide_day(seed), seed=seed) for seed in range(2, 2 + new_days))]
    unchanged = drift(wide_day(1), baseline=baseline, seed=1)
    assert "reject" not in verdicts(unchanged)
    assert all("a profile from an earlier release" in each.notes[0] for each in unchanged)
    assert verdicts(drift(changed_day(), baseline=baseline, seed=1))[0 if new_days else 1 :] == ["reject"] * (
        3 if new_days else 2
    )


def test_the_fingerprints_and_patterns_of_format_2_are_still_understood():
    baseline = Profile.from_json(stored("profile_v2_wide.json.gz"))
    assert verdicts(drift(wide_day(1), baseline=baseline, seed=1)) == ["accept", "accept", "inconclusive"]
    assert verdicts(drift(changed_day(), baseline=baseline, seed=1)) == ["reject"] * 3


@pytest.mark.parametrize("damage", [{"packed": "AAAA"}, {"count": 10**9}, {"count": 5}, {"bits": 99}])
def test_damaged_fingerprints_are_named(damage):
    content = json.loads(stored("profile_v2_wide.json.gz"))
    content["columns"][1]["fingerprints"] |= damage
    with pytest.raises(HisttestError, match="column 'sku' is damaged"):
        drift(wide_day(1, 100), baseline=Profile.from_json(json.dumps(content)))


def test_doubles_that_were_stored_with_every_digit_stand_for_their_table():
    old = Profile.from_json(stored("profile_v2_computed.json.gz"))
    for baseline in (old, [old, profile(computed_day(2), seed=2)]):
        for today in (computed_day(0), computed_day(1)):
            assert verdicts(drift(today, ["usage", "change"], baseline=baseline, seed=1)) == ["accept"] * 2
    history = {f"2026-03-{number:02}": old for number in range(1, 25)}
    results = monitor(computed_day(1), ["usage", "change"], history=history, period="2026-03-25", seed=1)
    assert verdicts(results) == ["accept"] * 3


def test_two_columns_that_were_stored_under_one_name_are_not_pooled():
    results = drift(computed_day(1), baseline=Profile.from_json(stored("profile_v2_computed.json.gz")), seed=1)
    assert [(each.column, each.verdict) for each in results[2:]] == [
        ("`addr`.`no`", "inconclusive"),
        ("addr.no", "inconclusive"),
    ]
