"""Which rows are taken: the groups, and one row of each key."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import histogram_test

V = "-k", 1, "-c", "v"


def test_distinct_by_chooses_without_regard_to_the_value_and_keeps_rows_without_a_key():
    keys = pa.array([*np.repeat(np.arange(20_000), 2), None, None])
    result = histogram_test(np.arange(len(keys)) % 2, k=2, distinct_by=keys, method="exact", epsilon=0.001, seed=1)
    assert result.rows["total"] == 20_002
    assert result.histogram.cdf(0) == pytest.approx(0.5, abs=0.02)


def test_both_engines_name_groups_alike_and_agree_on_rows_and_domain(command, spark, tmp_path):
    rng, rows = np.random.default_rng(0), 40_000
    labels = {
        "float": [1.0, 1e-5, 2e10, None],
        "flag": [True, False, None, True],
        "at": pa.array([0, 1500, None, 0], pa.timestamp("ms", "UTC")),
    }
    values = np.where(rng.random(rows) < 0.1, -99, np.append(rng.lognormal(size=rows - 1), 1e300))
    table = pa.table(labels).take(rng.integers(0, 4, rows)).append_column("v", pa.array(values))
    pq.write_table(table.append_column("key", pa.array(np.arange(rows) // 2)), tmp_path / "t.parquet")

    def found(engine, *words):
        results = command("test", tmp_path, *V, "--json", "-q", "--missing", -99, "--engine", engine, *words).results
        return [(each["group"], each["rows"], each["domain"]) for each in results]

    groups = [f"--group-by={name}" for name in labels]
    assert found("local", *groups) == found("spark", *groups)
    assert [found(engine, "--distinct-by", "key")[0][1]["total"] for engine in ("local", "spark")] == [rows // 2] * 2


def test_distinct_by_chooses_without_regard_to_the_value(either, tmp_path):
    (tmp_path / "t.csv").write_text(
        "key,v\n" + "".join(f"{key},0\n{key},1\n" for key in range(8000)) + ",#DIV/0!\n" * 2
    )
    result = either("test", tmp_path, *V, "--distinct-by", "key", "--missing", "#DIV/0!", "--method", "exact").result
    assert (result["rows"]["total"], result["rows"]["missing"]) == (8002, 2)
    assert result["distance"]["upper"] < 0.02
