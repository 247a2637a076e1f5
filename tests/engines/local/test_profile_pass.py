"""The local engine's pass for a profile."""

import numpy as np
import pyarrow as pa

from spark_histtest import Profile, profile


def test_a_profile_is_the_same_on_any_number_of_cores(monkeypatch):
    rng = np.random.default_rng(0)
    stored = set()
    table = pa.table({"a": rng.normal(0, 1, 5000), "b": rng.choice(["x", "y"], 5000), "c": rng.poisson(9, 5000)})
    for workers in "12":
        monkeypatch.setenv("HISTTEST_WORKERS", workers)
        stored.add(profile(table, group_by="b", seed=1).to_json())
    assert len(stored) == 1
    assert Profile.from_json(stored.pop()).to_dict()["columns"][0]["fit"]["verdict"] != "reject"
