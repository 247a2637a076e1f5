"""Tables as lakes hold them: every count and range must be that of the rows themselves."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from spark_histtest._engines.spark.sources import python_readers
from tests.support.tables import PARQUET_HAS_FLOAT16, expected, reported, through_hadoop, write_table

V = "-k", 1, "-c", "v"
QUICK = "-k", 1, "--max-samples", 100
MORE = int(os.environ.get("HISTTEST_MORE_TABLES", "0"))
CASES = [
    (writer, seed)
    for writer, count in {"pyarrow": 6, "spark": 2, "delta-rs": 3}.items()
    for seed in range(count + MORE)
]


def seen(said):
    result = said.result
    return result["rows"]["total"], result["domain"]["low"], result["domain"]["high"]


def write(path, columns, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, **options)


@pytest.mark.parametrize(("writer", "seed"), CASES)
def test_rows_and_domain_are_those_that_were_written(command, histtest, spark, tmp_path, monkeypatch, writer, seed):
    """Every other plain table is read through Hadoop, and has its footers read by the executors."""
    column, rows = write_table(spark, tmp_path / "table", writer, seed)
    monkeypatch.setattr(python_readers, "_WORTH_A_JOB", 1)
    table = through_hadoop(tmp_path / "table") if seed % 2 and writer != "delta-rs" else [tmp_path / "table"]
    cities = sorted({row.city for row in rows if row.value is not None} - {None})[::2]
    listed = ", ".join("'" + city.replace("'", "\\'") + "'" for city in cities)
    kept = [row for row in rows if row.city in cities and row.flag]
    for where, chosen in (([], rows), (["--where", f"city IN ({listed}) AND flag > 0"], kept)):
        for group in ([], ["--group-by", "city"]):
            results = histtest("test", *table, "-c", column, *QUICK, *where, *group).results
            assert reported(results) == expected(chosen, bool(group))
    for group in ([], ["--group-by", "city"]):
        said = command("test", tmp_path / "table", "-c", column, *QUICK, *group, "--engine", "local", "--json")
        results = said.results
        assert reported(results) == expected(rows, bool(group))


@pytest.mark.parametrize("kind", ["parquet", "orc", "csv", "json"])
def test_escaped_folders_and_files_beside_them_are_read_in_every_format(either, spark, tmp_path, kind):
    spark.range(1, 3).toDF("v").coalesce(1).write.format(kind).option("header", True).save(str(tmp_path / "one"))
    (part,) = (tmp_path / "one").glob(f"*.{kind}")
    for folder in ("", "city=Z%C3%BCrich", "city=東京", "city="):
        (tmp_path / "t" / folder).mkdir()
        (tmp_path / "t" / folder / part.name).write_bytes(part.read_bytes())
    results = either("test", tmp_path / "t", *V, "--group-by", "city").results
    assert reported(results) == dict.fromkeys([None, "Zürich", "東京", ""], (2, 0, ("1", "2")))


def test_ignore_corrupt_files_drops_only_the_corrupt_ones(either, tmp_path):
    write(tmp_path / "a.parquet", {"v": [1, 2]})
    write(tmp_path / "b.parquet", {"v": [900]}, write_statistics=False)
    (tmp_path / "c.parquet").write_bytes(b"")
    assert "c.parquet is corrupt" in either("test", tmp_path, *V).error
    assert seen(either("test", tmp_path, *V, "--option", "ignoreCorruptFiles=true")) == (3, "1", "900")


def test_files_whose_types_cannot_be_united_are_named(either, tmp_path):
    write(tmp_path / "a.parquet", {"v": [1]})
    write(tmp_path / "b.parquet", {"v": pa.array([1], pa.timestamp("us"))})
    error = either("test", tmp_path, *V).error
    assert all(part in error for part in ("is int64 in", "a.parquet but timestamp[us] in", "b.parquet"))


@pytest.mark.skipif(not PARQUET_HAS_FLOAT16, reason="needs pyarrow 15")
def test_every_float16_is_read_as_numpy_reads_it(either, tmp_path):
    every = np.arange(2**16, dtype=np.uint16).view(np.float16)
    write(tmp_path / "a.parquet", {"v": every})
    rows = either("test", tmp_path, *QUICK, "-c", "v", "--domain", "-0.00001", "777").result["rows"]
    finite = every[np.isfinite(every)].astype(float)
    assert (rows["not_finite"], rows["outside"]) == (2048, np.sum((finite < -0.00001) | (finite > 777)))


def test_decimals_in_byte_arrays_are_read(either, spark, tmp_path):
    parquet = spark._jvm.org.apache.parquet
    schema = parquet.schema.MessageTypeParser.parseMessageType("message m { optional binary v (DECIMAL(4,2)); }")
    place = spark._jvm.org.apache.hadoop.fs.Path(str(tmp_path / "a.parquet"))
    writer = parquet.hadoop.example.ExampleParquetWriter.builder(place).withType(schema).build()
    for cents in (1, 100):
        value = parquet.io.api.Binary.fromConstantByteArray(bytes([cents]))
        writer.write(parquet.example.data.simple.SimpleGroup(schema).append("v", value))
    writer.close()
    assert seen(either("test", tmp_path, *V)) == (2, "0.01", "1.00")


def test_a_sound_file_that_spark_cannot_decode_is_not_called_corrupt(histtest, tmp_path):
    write(tmp_path / "a.parquet", {"v": range(5000)}, compression="lz4", use_dictionary=False)
    raw, named_as_hadoops = b"\x01v\x15\x0e", b"\x01v\x15\x0a"  # the column's name and codec, in the footer
    (tmp_path / "a.parquet").write_bytes((tmp_path / "a.parquet").read_bytes().replace(raw, named_as_hadoops))
    error = histtest("test", tmp_path, *V).error
    assert "a.parquet is sound, but Spark cannot decode it" in error
    assert "remove" not in error


def test_delta_partition_values_come_from_the_log(either, tmp_path):
    write_deltalake(tmp_path, pa.table({"v": [1, 2], "city": ["a", "b"]}), partition_by="city")
    log = tmp_path / "_delta_log" / f"{0:020}.json"
    (tmp_path / "city=b").rename(tmp_path / "x7")
    log.write_text(log.read_text().replace('{"city":"a"}', '{"city":"Zürich"}').replace("city=b/", "x7/"), "utf-8")
    results = either("test", tmp_path, *V, "--group-by", "city").results
    assert [each["group"]["city"] for each in results] == ["Zürich", "b"]


def test_delta_travels_by_the_times_of_its_logs_files(histtest, tmp_path):
    for version in range(4):
        write_deltalake(tmp_path, pa.table({"v": [version]}), mode="append")
        os.utime(tmp_path / "_delta_log" / f"{version:020}.json", (0, 86400 * (version + 1)))
    for version in range(3):
        moment = f"timestampAsOf=1970-01-0{version + 2}T12:00Z"
        assert seen(histtest("test", tmp_path, *V, "--option", moment)) == (version + 1, "0", str(version))
    assert "give versionAsOf" in histtest("test", tmp_path, *V, "--option", "timestampAsOf=1970-01-01T12:00Z").error
