"""Any two forms of one table give the same groups and no reject; and a moved column is rejected in every form."""

import os
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pytest

from spark_histtest import Profile, drift, profile
from tests.support.forms import FILES, FRAMES, KEYS, SPARK_FILES, columns_of, in_form, moved, random_table

LOCAL_FORMS = [*FILES, *FRAMES]
ALL_FORMS = [*LOCAL_FORMS, *SPARK_FILES, "spark"]
ZONES = ["UTC", "America/New_York", "Asia/Kathmandu"]
ROUNDS = range(int(os.environ.get("FORMS_ROUNDS", "1")))  # each pairs every form with another, on a new table


def check(forms, seed, folder, command, spark=None):
    rng = np.random.default_rng(seed)
    table = random_table(seed)
    columns = [each for each in columns_of(forms[0], table) if each in columns_of(forms[1], table)]
    key = str(rng.choice([each for each in KEYS if each in columns])) if rng.random() < 0.7 else None
    table = table.select(columns + [each for each in ["wait"] if each not in columns])
    columns = [each for each in columns if each != key]
    sides = []
    for form, rows in zip(forms, (table, moved(table)), strict=True):
        if spark:
            spark.conf.set("spark.sql.session.timeZone", str(rng.choice(ZONES)))
        sides.append(in_form(form, rows, folder, spark))
    old, new = sides

    def run(name, source, *words):
        is_only_for_spark = "spark.orc" in forms  # for its timestamps
        engine = "spark" if spark and (rng.random() < 0.5 or is_only_for_spark) else "local"
        named = [word for each in columns for word in ("--column", each)] + (["--group-by", key] if key else [])
        return command(name, source, *words, *named, "--engine", engine, "--seed", seed, "--json", "--quiet")

    is_file = [isinstance(each, Path) for each in sides]
    if is_file[0] != is_file[1] or rng.random() < 0.5:
        text = run("profile", old).out if is_file[0] else profile(old, columns, group_by=key, seed=seed).to_json()
        old = folder / "profile.json" if is_file[1] else Profile.from_json(text)
        (folder / "profile.json").write_text(text)
    if is_file[1]:
        results = run("drift", new, "--baseline" if old.name == "profile.json" else "--baseline-source", old).results
    else:
        results = [each.to_dict() for each in drift(new, columns, baseline=old, group_by=key, seed=seed)]

    groups = pc.count_distinct(table[key], "all").as_py() if key else 1
    assert len(results) == groups * len(columns), (key, {str(each["group"]) for each in results})
    assert not [
        note for each in results for note in each["notes"] if "on this group" in note or "no rows today" in note
    ]
    rejected = [(each["column"], each["evidence"][0]["text"]) for each in results if each["verdict"] == "reject"]
    assert [column for column, _ in rejected] == ["x"] * groups, (key, [each for each in rejected if each[0] != "x"])


def pairs(firsts, others, round_):
    rng = np.random.default_rng(round_)
    return [
        (first, str(other))[:: rng.choice([1, -1])]
        for first, other in zip(firsts, rng.permutation(others), strict=False)
    ]


def cases(firsts, others):
    found = [pair for round_ in ROUNDS for pair in pairs(firsts, others, round_)]
    return [pytest.param(pair, seed, id=f"{pair[0]} to {pair[1]}, {seed}") for seed, pair in enumerate(found)]


@pytest.mark.parametrize(("forms", "seed"), cases(LOCAL_FORMS, LOCAL_FORMS))
def test_forms_agree_on_the_local_engine(forms, seed, tmp_path, command):
    check(forms, seed, tmp_path, command)


@pytest.mark.parametrize(("forms", "seed"), cases([*SPARK_FILES, "spark"], ALL_FORMS))
def test_forms_agree_on_either_engine_in_any_zone(forms, seed, tmp_path, command, spark):
    zone = spark.conf.get("spark.sql.session.timeZone")
    try:
        check(forms, 1000 + seed, tmp_path, command, spark)
    finally:
        spark.conf.set("spark.sql.session.timeZone", zone)
