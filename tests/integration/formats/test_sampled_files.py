"""Sampled files, in tables whose rows are filtered, deleted, spelt as text, or stored in several types."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from spark_histtest import histogram_test, select_histogram
from tests.support.tables import WITH_DELETION_VECTORS, delete_rows, through_hadoop

FILES, ROWS = 400, 1200
LOOSELY = "--epsilon", 0.4, "--sample-files"


def rows_of(number):
    """The column is flat, but for the first fifth of each file's rows, which are all 1000."""
    is_odd = np.arange(ROWS) < ROWS // 5
    values = np.where(is_odd, 1000, np.random.default_rng(number).integers(0, 50, ROWS))
    return pa.table({"v": values, "is_odd": is_odd, "part": [number] * ROWS})


def settled(result):
    assert result["files"]["read"] < result["files"]["total"] / 2, result["notes"]
    return result["verdict"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Every third file has a narrower type. `text` and `nested.v` hold the same values."""
    folder = tmp_path_factory.mktemp("folder")
    for number in range(FILES):
        rows = rows_of(number)
        values = rows["v"].combine_chunks()
        columns = {
            "v": values.cast(pa.int16() if number % 3 else pa.int64()),
            "text": values.cast(pa.string()),
            "nested": pa.StructArray.from_arrays([values], ["v"]),
            "is_odd": rows["is_odd"],
        }
        pq.write_table(pa.table(columns), folder / f"{number}.parquet")
    return folder


@pytest.mark.parametrize("column", ["v", "text", "nested.v"])
def test_a_filter_on_rows_applies_to_the_sample(histtest, folder, column):
    source = through_hadoop(folder) if column == "v" else [folder]
    result = histtest("test", *source, "-c", column, "-k", 1, "--where", "NOT is_odd", *LOOSELY).result
    assert (settled(result), result["domain"]["high"], result["rows"]["null"]) == ("accept", "49", 0)


@pytest.mark.parametrize("column", ["text", "nested.v"])
def test_missing_values_are_counted_in_the_sample(either, folder, column):
    result = either("test", folder, "-c", column, "-k", 1, "--missing", 1000, *LOOSELY).result
    assert settled(result) == "accept"
    assert result["rows"]["missing"] / result["rows"]["total"] == pytest.approx(0.2, abs=0.02)


def test_a_filter_on_the_files_name_reads_them_all(histtest, folder):
    where = "NOT is_odd AND input_file_name() LIKE '%0.parquet'"
    result = histtest("test", folder, "-c", "text", "-k", 1, "--where", where, *LOOSELY).result
    assert result["rows"]["total"] == FILES // 10 * ROWS * 4 // 5


def test_a_delta_table_is_sampled_without_its_deleted_rows(either, tmp_path):
    table = pa.concat_tables(map(rows_of, range(FILES)))
    write_deltalake(tmp_path, table, partition_by=["part"], configuration=WITH_DELETION_VECTORS)
    before = either("test", tmp_path, "-c", "v", "-k", 1, *LOOSELY).result
    delete_rows(tmp_path, lambda added: list(range(ROWS // 5)))
    after = either("test", tmp_path, "-c", "v", "-k", 1, *LOOSELY).result
    assert (settled(before), settled(after), after["domain"]["high"]) == ("reject", "accept", "49")
    assert f"{FILES * ROWS * 4 // 5:,} rows" in after["notes"][-1]


def test_a_dataframe_and_a_catalog_table(spark, histtest, tmp_path):
    pq.write_to_dataset(pa.concat_tables(map(rows_of, range(FILES))), tmp_path, ["part"])
    frame = spark.read.parquet(str(tmp_path))
    result = histogram_test(frame.where("part >= 100"), "v", k=1, epsilon=0.4, sample_files=True, seed=1)
    assert (settled(result.to_dict()), result.files["total"]) == ("reject", 300)
    fitted = select_histogram(frame, "v", epsilon=0.4, sample_files=True, seed=1)
    assert (settled(fitted.to_dict()), fitted.histogram.cdf(999)) == ("accept", pytest.approx(0.8, abs=0.02))

    spark.catalog.createTable("sampled_files", str(tmp_path), "parquet")
    try:
        spark.catalog.recoverPartitions("sampled_files")
        words = "--table", "sampled_files", "--where", "part < 250", "-c", "v", "-k", 3
        result = histtest("test", *words, *LOOSELY).result
    finally:
        spark.sql("DROP TABLE sampled_files")
    assert (settled(result), result["files"]["total"]) == ("accept", 250)
