"""What a profile counts and says of text that spells numbers."""

import datetime as dt
import json

import numpy as np
import pyarrow as pa
import pytest

from spark_histtest import Profile, monitor, profile
from spark_histtest._table import table as table_limits


def amounts(seed, not_finite, rows=2000):
    cells = np.random.default_rng(seed).lognormal(3, 0.5, rows).round(2).astype(str)
    cells[:not_finite] = np.resize(["NaN", "nan", "inf", "-Infinity"], not_finite)
    return cells


def test_nan_and_infinity_in_a_csv_file_are_missing(either, tmp_path):
    (tmp_path / "t.csv").write_text("\n".join(["x", "NA", *amounts(0, 100, rows=999)]))
    (column,) = json.loads(either("profile", tmp_path / "t.csv").out)["columns"]
    assert (column["rows"]["null"], column["rows"]["not_finite"], column["missing_share"]) == (1, 100, 0.101)


def test_a_sample_estimates_them(monkeypatch):
    monkeypatch.setattr(table_limits, "_ROWS_PER_GROUP", 5000)
    (column,) = profile(pa.table({"x": amounts(0, 4000, rows=20_000)}), seed=0).to_dict()["columns"]
    assert column["missing_share"] == pytest.approx(0.2, abs=0.02)


def as_the_release_wrote(stored):
    """Release 1cc0e31 counted such cells only in the sketches, and had no distinct count."""
    content = stored.to_dict()
    (column,) = content["columns"]
    column["rows"]["not_finite"], column["missing_share"] = 0, 0.0
    del column["distinct"]
    return Profile.from_json(json.dumps(content))


@pytest.mark.parametrize("stored_by", [lambda stored: stored, as_the_release_wrote], ids=["today", "the release"])
@pytest.mark.parametrize(("not_finite", "verdict"), [(100, "accept"), (300, "reject")])
def test_monitor_alarms_when_they_grow(stored_by, not_finite, verdict):
    days = [dt.date(2026, 1, 5) + dt.timedelta(number) for number in range(21)]
    history = {day: stored_by(profile(pa.table({"x": amounts(at, 100)}), seed=0)) for at, day in enumerate(days[:-1])}
    results = monitor(pa.table({"x": amounts(99, not_finite)}), history=history, period=days[-1], seed=0)
    assert [each.verdict for each in results if each.column == "x"] == [verdict]


def test_a_profile_says_why_ambiguous_numbers_stay_text(command, tmp_path):
    (tmp_path / "t.csv").write_text("\n".join(["x,y", *(f'"1,{number}",a' for number in range(100, 200))]))
    said = " ".join(command("profile", tmp_path / "t.csv").out.split())
    assert "read as text" in said
    assert "decimal-comma" in said
