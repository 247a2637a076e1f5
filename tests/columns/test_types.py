"""Every ordered type, from a real file."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from tests.support.tables import HALF

UTC = dt.timezone.utc
WIDTHS = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
COLUMNS = {  # the two values, and the domain's ends and resolution
    **{
        name: (
            np.array([np.iinfo(name).min, np.iinfo(name).max], name),
            str(np.iinfo(name).min),
            str(np.iinfo(name).max),
            "1",
        )
        for name in WIDTHS
    },
    "boolean": ([False, True], "false", "true", "1"),
    "cents": (pa.array([Decimal("-1.25"), Decimal("3.5")], pa.decimal128(12, 6)), "-1.250000", "3.500000", "0.01"),
    "wide": (
        pa.array([Decimal(10**38 - 9), Decimal(10**38 - 1)], pa.decimal128(38)),
        str(10**38 - 9),
        str(10**38 - 1),
        "1",
    ),
    "double": ([0.1, 0.1 + 0.2], "0.1", "0.3", "0.1"),
    "float": (np.array([0.07, 19.99], np.float32), "0.07", "19.99", "0.01"),
    "date": (pa.array([-719528, 2932897], pa.date32()), "0000-01-01", "+10000-01-01", "1d"),
    "zoned": (
        [dt.datetime(1, 1, 1, tzinfo=UTC), dt.datetime(2024, 3, 10, 10, 30, 1, tzinfo=UTC)],
        "0001-01-01T00:00:00Z",
        "2024-03-10T10:30:01Z",
        "1s",
    ),
    "in a clock change": (
        [dt.datetime(2024, 3, 10, 1, 30), dt.datetime(2024, 3, 10, 2, 30)],
        "2024-03-10T01:30:00",
        "2024-03-10T02:30:00",
        "1h",
    ),
    "nanos": (
        pa.array([1, 4], pa.timestamp("ns", "UTC")),
        "1970-01-01T00:00:00.000000001Z",
        "1970-01-01T00:00:00.000000004Z",
        "1ns",
    ),
    "duration": (pa.array([-90, 200_000], pa.duration("s")), "-00:01:30", "55:33:20", "1s"),
    "time": (pa.array([1000, 86_399_000], pa.time32("ms")), "00:00:01", "23:59:59", "1s"),
    "half": (np.array([0.5, 19], HALF), "0.5", "19.0", "0.1"),
    "text": (["-9007199254740993", "9007199254740993"], "-9007199254740993", "9007199254740993", "1"),
    "text.date": (["2024-02-28", "2024-03-01"], "2024-02-28", "2024-03-01", "1d"),
    "`é`": ([1, 2], "1", "2", "1"),
}


def write(tmp_path, **columns):
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    return tmp_path / "t.parquet"


@pytest.mark.parametrize(("ansi", "zone"), [("true", "UTC"), ("false", "America/Los_Angeles")])
def test_each_type_is_read_exactly_in_any_mode_and_time_zone(histtest, tmp_path, ansi, zone):
    path = write(tmp_path, **{name: each[0] for name, each in COLUMNS.items()})
    settings = "--conf", f"spark.sql.ansi.enabled={ansi}", "--conf", f"spark.sql.session.timeZone={zone}"
    results = histtest(
        "select", path, *(f"--column={name}" for name in COLUMNS), "--method", "exact", *settings
    ).results
    found = {each["column"]: tuple(each["domain"][part] for part in ("low", "high", "resolution")) for each in results}
    assert found == {name: each[1:] for name, each in COLUMNS.items()}
    for each in results:
        assert each["distance"]["upper"] == 0
        assert each["histogram"][0]["mass"] == (1 if each["domain"]["size"] == "2" else 0.5)


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_each_type_is_read_alike_by_both_engines(either, tmp_path, kind):
    table = pa.table({name: each[0] for name, each in COLUMNS.items()})
    (pq.write_table if kind == "parquet" else feather.write_feather)(table, tmp_path / "t")
    results = either("select", tmp_path / "t", *(f"--column={name}" for name in COLUMNS), "--method", "exact").results
    found = {each["column"]: tuple(each["domain"][part] for part in ("low", "high", "resolution")) for each in results}
    assert found == {name: each[1:] for name, each in COLUMNS.items()}


def test_nested_fields_are_named_with_dots_and_an_exact_name_wins(either, tmp_path):
    nested = pa.StructArray.from_arrays([pa.array([1, 2]), pa.array([0, 10**9], pa.timestamp("ns"))], ["b", "at"])
    path = write(tmp_path, **{"a": nested, "a.b": [7, 8]})
    results = either("test", path, "-k", 1, "-c", "a.b", "-c", "`a`.`b`", "-c", "a.at").results
    assert [each["domain"]["high"] for each in results] == ["8", "2", "1970-01-01T00:00:01"]


@pytest.mark.parametrize(
    ("column", "message"),
    [("prise", "did you mean 'price'?"), ("tags", "explode it"), ("raw", "--parse hex"), ("nothing", "2 null")],
)
def test_a_column_that_cannot_be_tested_gets_a_hint(either, tmp_path, column, message):
    path = write(tmp_path, price=[1, 2], tags=[[1], []], raw=[b"a", b"b"], nothing=pa.array([None, None], pa.int32()))
    assert message in either("test", path, "-k", 1, "-c", column).error


def test_nulls_infinities_and_outsiders_are_counted(either, tmp_path):
    path = write(tmp_path, v=[-2.5, 0.5, None, float("nan"), float("-inf"), 7.0])
    result = either("test", path, "-k", 1, "-c", "v", "--domain", "-2.5", "1").result
    assert result["rows"] == {"total": 6, "null": 1, "not_finite": 2, "outside": 1}


@pytest.mark.parametrize(
    ("parse", "values", "ends"),
    [
        ("ipv4", ["10.0.0.9", "10.0.0.10"], ["10.0.0.9", "10.0.0.10"]),
        ("hex:16", ["f" * 32, "0" * 32], ["0" * 16, "f" * 16]),
    ],
)
def test_addresses_and_hashes_are_read_by_an_option(either, tmp_path, parse, values, ends):
    domain = either("test", write(tmp_path, v=values), "-k", 1, "-c", "v", "--parse", parse).result["domain"]
    assert [domain["low"], domain["high"]] == ends


def test_weights_and_a_filter_give_the_expanded_rows_result(histtest, tmp_path):
    values, counts = np.arange(300), np.random.default_rng(0).poisson(np.repeat([40, 0, 90], 100))
    options = "-k", 3, "-c", "v", "--where", "v >= 50"
    expanded = histtest("test", write(tmp_path, v=np.repeat(values, counts)), *options).result
    assert histtest("test", write(tmp_path, v=values, n=counts), *options, "--weight", "n").result == expanded
    assert expanded["rows"]["total"] == counts[50:].sum()


@pytest.mark.parametrize("weights", [[1, -1], [1, 0.5], [1, None]])
def test_a_weight_that_is_no_count_is_refused(either, tmp_path, weights):
    assert (
        "whole and not negative"
        in either("test", write(tmp_path, v=[1, 2], n=weights), "-k", 1, "-c", "v", "--weight", "n").error
    )


def test_a_filter_on_nanoseconds_compares_times(histtest, tmp_path):
    path = write(tmp_path, at=pa.array([0, 86400 * 10**9, 2 * 86400 * 10**9], pa.timestamp("ns")))
    assert (
        histtest("test", path, "-k", 1, "-c", "at", "--where", "at >= '1970-01-02'").result["domain"]["low"]
        == "1970-01-02T00:00:00"
    )


@pytest.mark.parametrize("name", [*WIDTHS[:-1], "date"])
def test_the_ends_of_each_types_range_are_read_exactly(histtest, tmp_path, name):
    values, *ends, _ = COLUMNS[name]
    domain = histtest("test", write(tmp_path, v=values), "-k", 1, "-c", "v", "--method", "exact").result["domain"]
    assert [domain["low"], domain["high"]] == ends


def test_files_that_lack_the_column_or_hold_only_nulls_are_counted(either, tmp_path):
    for name, columns in {"a": {"v": [3, 5]}, "b": {"v": pa.array([None], pa.int64())}, "c": {"w": [1]}}.items():
        pq.write_table(pa.table(columns), tmp_path / f"{name}.parquet")
    result = either("test", tmp_path, "-k", 1, "-c", "v").result
    assert (result["rows"]["total"], result["rows"]["null"], result["domain"]["low"]) == (4, 2, "3")
