"""No result is lost, and no output harms another file."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

FLAT = np.r_[0, 99, np.random.default_rng(0).integers(0, 100, 20_000)]
COMB = np.r_[0, 99, FLAT[2:] // 2 * 2]


def write(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"v": values}), path)
    return path


@pytest.mark.parametrize("run_id", [[], ["--run-id", "monday"]], ids=["by the day", "by its name"])
def test_a_result_is_stored_unless_it_repeats_the_latest(command, tmp_path, run_id):
    for seed, values in enumerate((FLAT, FLAT, COMB, COMB, FLAT)):
        table = write(tmp_path / "t.parquet", values)
        command("test", table, "-c", "v", "-k", 1, "--seed", seed, "--results-path", tmp_path / "results", *run_id)
    stored = pq.read_table(tmp_path / "results").sort_by("written_at")
    assert stored["verdict"].to_pylist() == ["accept", "reject", "accept"]


def test_a_reject_of_another_fault_is_stored(command, tmp_path):
    baseline = "--baseline-source", write(tmp_path / "old.parquet", FLAT), "--results-path", tmp_path / "results"
    for seed, value in enumerate((0, 99)):
        command("drift", write(tmp_path / "t.parquet", np.r_[FLAT[:14_000], [value] * 6000]), *baseline, "--seed", seed)
    assert pq.read_table(tmp_path / "results")["verdict"].to_pylist() == ["reject", "reject"]


def test_no_stored_profile_is_overwritten_by_results(command, tmp_path):
    table, profile = write(tmp_path / "t.parquet", FLAT), tmp_path / "h" / "2026-03-01.json"
    assert "overwrite" in command("drift", table, "--baseline", tmp_path / "h" / "*.json", "--output", profile).error
    assert "overwrite" in command("monitor", table, "--history", tmp_path / "h", "--output", profile).error


def test_a_catalog_table_gets_the_results_of_a_mended_night(histtest, spark, tmp_path):
    night = "--history", tmp_path / "history", "--period", "2026-03-01", "--results-table", "mended_nights"
    for values in (FLAT[:50], FLAT[:500], FLAT[:500]):
        assert histtest("monitor", write(tmp_path / "t.parquet", values), *night).results
    rows = spark.table("mended_nights").where("column_name IS NULL").sort("written_at").collect()
    assert [row.row_count for row in rows] == [50, 500]


def test_two_tables_with_a_relative_history_keep_their_own_rows(command, tmp_path, monkeypatch):
    for name, rows in (("orders", 50), ("refunds", 70)):
        monkeypatch.chdir(write(tmp_path / name / "t.parquet", FLAT[:rows]).parent)
        command("monitor", "t.parquet", "--history", "h", "--period", "2026-03-01", "--results-path", tmp_path / "all")
    assert set(pq.read_table(tmp_path / "all")["row_count"].to_pylist()) == {50, 70}


@pytest.mark.parametrize("flag", ["--output", "--report"])
def test_no_data_file_is_overwritten_under_any_name(command, tmp_path, flag):
    inside, outside = write(tmp_path / "t" / "p=1" / "a.parquet", FLAT), write(tmp_path / "b.parquet", FLAT)
    (inside.parent / "b.parquet").symlink_to(outside)
    (tmp_path / "link").symlink_to(inside)
    for source in (tmp_path / "t", tmp_path / "t" / "*" / "*.parquet"):
        for output in (inside, outside, tmp_path / "link"):
            assert "overwrit" in command("profile", source, flag, output).error
    assert pq.read_table(outside).num_rows == pq.ParquetFile(inside).metadata.num_rows == len(FLAT)
    for _ in range(2):
        assert command("profile", tmp_path / "t", flag, tmp_path / "t" / "_ours").status == 0


def test_a_file_that_is_replaced_keeps_its_permissions(command, tmp_path):
    (output := tmp_path / "profile.json").write_text("old")
    output.chmod(0o600)
    command("profile", write(tmp_path / "t.parquet", FLAT), "--output", output)
    assert (os.stat(output).st_mode & 0o777, output.read_text()[0]) == (0o600, "{")
