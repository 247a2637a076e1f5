"""spark-submit, with the table, the history, the results and the report all on a real HDFS."""

import datetime as dt
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import profile
from tests.integration.hdfs import hdfs
from tests.integration.support import JOB, ROOT, SPARK_HOME, results_in, run

SUBMIT = SPARK_HOME / "bin" / "spark-submit", "--properties-file", ROOT / "conf" / "laptop.conf"
FIRST_NIGHT, FILES_A_DAY = dt.date(2026, 3, 1), 55  # two days have enough files for the executors to read the footers


def orders(day, factor=1):
    rng = np.random.default_rng(day.toordinal())
    return pa.table({"shard": rng.integers(0, 64, 11_000), "amount": factor * rng.lognormal(3, 0.5, 11_000).round(2)})


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """On its second day, the amounts are in cents."""
    home = tmp_path_factory.mktemp("hdfs")
    (home / "lake" / "profiles").mkdir(parents=True)
    for day in (FIRST_NIGHT - dt.timedelta(back) for back in range(1, 21)):
        (home / "lake" / "profiles" / f"{day}.json").write_text(profile(orders(day), seed=0).to_json())
    for day, factor in ((FIRST_NIGHT, 1), (FIRST_NIGHT + dt.timedelta(1), 100)):
        (folder := home / "lake" / "orders" / f"day={day}").mkdir(parents=True)
        for number, part in enumerate(orders(day, factor).to_batches(11_000 // FILES_A_DAY)):
            pq.write_table(pa.Table.from_batches([part]), folder / f"{number}.parquet")
    (home / "lake" / "events").mkdir()
    for number in range(400):
        flat = np.random.default_rng(number).integers(0, 200, 2000)
        pq.write_table(pa.table({"flat": flat, "comb": flat // 2 * 2}), home / "lake" / "events" / f"{number}.parquet")
    with hdfs(home) as server:
        server.shell("-put", home / "lake", "/lake")
        yield server


def test_test_drift_and_two_nights_of_monitor(lake, tmp_path):
    root, nights = f"{lake.url}/lake", [str(FIRST_NIGHT + dt.timedelta(later)) for later in (0, 1)]
    kept = ["--results-path", f"{root}/results", "--seed", 1, "--json", "--fail-on", "reject"]

    def submit(command, *words, status=0):
        said = run([*SUBMIT, JOB, command, f"{root}/orders", *words, *kept], tmp_path, status)
        return {each["column"]: each["verdict"] for each in results_in(said)}

    assert submit("test", "-c", "shard", "-k", 1, "--output", f"{root}/shard.json") == {"shard": "accept"}
    days = "--where", f"day = '{nights[1]}'", "--baseline-where", f"day = '{nights[0]}'", "--exclude", "day"
    assert submit("drift", *days, status=3) == {"shard": "accept", "amount": "reject"}
    for night, verdict in zip(nights, ("accept", "reject"), strict=True):
        words = ["--where", f"day = '{night}'", "--period", night, "--exclude", "day", "--history", f"{root}/profiles"]
        found = submit("monitor", *words, "--report", f"{root}/night.html", status=3 * (verdict == "reject"))
        assert found == {None: "accept", "shard": "accept", "amount": verdict}
    lake.shell("-get", "/lake", copy := tmp_path / "copy")
    assert json.loads((copy / "shard.json").read_text())["rows"]["total"] == 22_000
    assert sorted(each.stem for each in (copy / "profiles").glob("*.json"))[-2:] == nights
    assert sorted(pq.read_table(copy / "results")["task"].to_pylist()) == ["drift"] * 2 + ["monitor"] * 6 + ["test"]
    assert "about 100 times" in (copy / "night.html").read_text("utf-8")


def test_a_sample_of_the_files_gives_both_verdicts(lake, tmp_path):
    words = ["-c", "flat", "-c", "comb", "-k", 1, "--epsilon", 0.3, "--sample-files", "--seed", 1, "--json"]
    results = results_in(run([*SUBMIT, JOB, "test", f"{lake.url}/lake/events", *words], tmp_path))
    assert [each["verdict"] for each in results] == ["accept", "reject"]
    assert all(each["files"]["read"] < 200 < each["files"]["total"] == 400 for each in results)
