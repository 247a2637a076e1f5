"""`sample_files` on real files, on both engines."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import HisttestError, histogram_test
from spark_histtest._cli.engines import LocalEngine
from spark_histtest._cli.session import SparkEngine
from spark_histtest._engines.spark.files import files_of_frame
from spark_histtest._io.request import Request
from spark_histtest._table.files import FILE, RowsOfFile
from spark_histtest._table.selection import Selection

FILES, ROWS = 200, 1500
LOOSELY = "-k", 1, "--epsilon", 0.4, "--sample-files"


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """`id` numbers the rows. The folders' names need escaping."""
    folder = tmp_path_factory.mktemp("files") / "a b+c%20[1]"
    for number in range(FILES):
        flat = np.random.default_rng(number).integers(0, 50, ROWS)
        columns = {"id": number * ROWS + np.arange(ROWS), "flat": flat, "comb": flat // 5 * 5, "file": [number] * ROWS}
        columns["empty"] = pa.nulls(ROWS, pa.int64())
        (folder / f"half={number // 100}").mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), folder / f"half={number // 100}" / f"{number:03} é.parquet", 400)
    return folder


def frame_of(spark, lake):
    return spark.read.parquet(str(lake).replace("[", "\\[").replace("]", "\\]"))


@pytest.mark.parametrize("source", ["local", "spark", "frame"])
def test_a_sample_has_just_the_wanted_rows_of_the_files_that_a_filter_leaves(request, lake, source):
    spark = None if source == "local" else request.getfixturevalue("spark")
    if source == "local":
        files = LocalEngine().table_files(Request(str(lake / "half=1"), columns=["id"]))
    elif source == "spark":
        files = SparkEngine(spark).table_files(Request(str(lake), columns=["id"], where="half = 1"))
    else:
        files = files_of_frame(frame_of(spark, lake).where("half = 1"), ["id"])
    assert files.rows().tolist() == [ROWS] * 100

    def ids(*wanted):
        with files.sample("id", wanted, seed=5) as table:
            rows = table.tested_columns(Selection(["id"], group_by=[FILE])).collect()
        found = rows.cells.numeric.to_numpy()
        assert len(set(zip(found // ROWS, rows.group, strict=True))) == len(set(rows.group)) == len(wanted)
        return found

    first = ids(RowsOfFile(3, 0, 700, True), RowsOfFile(99, 0, 10, True))
    second = ids(RowsOfFile(3, 700, ROWS, True), RowsOfFile(7, 0, 300, False))
    files_of_rows, counts = np.unique(np.append(first, second) // ROWS, return_counts=True)
    assert (files_of_rows.tolist(), counts.tolist()) == ([103, 107, 199], [ROWS, 300, 10])
    assert len({*first, *second}) == ROWS + 310
    for places in (first[first // ROWS == 103] % ROWS, second[second // ROWS == 107] % ROWS):
        assert places.mean() == pytest.approx(ROWS / 2, rel=0.1)


def test_each_column_gets_its_verdict_and_one_that_is_sorted_the_whole_table(either, lake):
    flat, comb, by_file = either("test", lake, "-c", "flat", "-c", "comb", "-c", "file", *LOOSELY).results
    assert [flat["verdict"], comb["verdict"], by_file["verdict"]] == ["accept", "reject", "accept"]
    assert max(flat["files"]["read"], comb["files"]["read"]) < FILES / 2
    assert comb["evidence"][0]["where"] == "pmod(`comb`, 5) = 0"
    assert (by_file["files"], by_file["rows"]["total"]) == ({"read": FILES, "total": FILES}, FILES * ROWS)
    assert all(sum("The run has 3 results" in note for note in each["notes"]) == 1 for each in (flat, comb, by_file))


def test_an_empty_column_does_not_stop_the_others_and_the_tables_rows_are_stored(command, lake, tmp_path):
    said = command("test", lake, "-c", "flat", "-c", "empty", *LOOSELY, "--json", "--results-path", tmp_path)
    assert [each["verdict"] for each in said.results] == ["accept", "inconclusive"]
    assert pq.read_table(tmp_path)["row_count"].to_pylist() == [FILES * ROWS] * 2


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--epsilon", 0.1], "too few files"),
        (["--group-by", "half"], "each group"),
        (["--target", "table"], "the target is the table"),
        (["--weight", "half"], "weights"),
        (["--distinct-by", "id"], "one key"),
    ],
)
def test_what_is_known_beforehand_gives_the_result_without_the_flag(command, lake, words, reason):
    run = "test", lake, "-c", "flat", "-k", 1, "--seed", 1, "--json", *words
    loosely = [] if "--epsilon" in words else ["--epsilon", 0.4]
    flagged, plain = command(*run, *loosely, "--sample-files").results[0], command(*run, *loosely).results[0]
    assert reason in flagged["notes"].pop()
    assert flagged == plain | {"files": {"read": FILES, "total": FILES}}


def test_only_a_plain_read_has_files_to_choose_from(spark, lake):
    frame = frame_of(spark, lake)
    assert files_of_frame(frame.withColumn("other", frame.id + 1), ["FLAT"]).count == FILES
    others = [frame.where("id > 5"), frame.withColumn("flat", frame.id), frame.limit(9), frame.union(frame)]
    others += [frame.select(frame.comb.alias("flat")), frame.select(frame.half.alias("flat")), frame.sample(0.5)]
    assert not any(files_of_frame(other, ["flat"]).can_be_sampled for other in others)
    assert not files_of_frame(frame, ["half"]).can_be_sampled


def test_data_without_files_say_so():
    result = histogram_test([1, 2, 3] * 100, k=1, sample_files=True)
    assert (dict(result.files), "has files to choose from" in result.notes[-1]) == ({"read": 0, "total": 0}, True)
    with pytest.raises(HisttestError, match="sample_files must be True or False"):
        histogram_test([1, 2], k=1, sample_files=100)
    with pytest.raises(HisttestError, match="sample_files does not apply to a sampler"):
        histogram_test(lambda size, rng: rng.integers(0, 2, size), k=1, domain=(0, 1), sample_files=True)
