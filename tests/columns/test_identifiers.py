"""UUIDs, binary digests and keys of over 38 digits, against the same values as text."""

import datetime as dt
import hashlib
import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import HisttestError, Profile, drift, histogram_test, monitor, profile
from spark_histtest._columns.column_type import hex_text

ROWS = 600
DIGESTS = [hashlib.md5(b"%d" % (row % 550)).digest() for row in range(ROWS - 1)] + [None]
UUIDS = [digest and uuid.UUID(bytes=digest, version=4) for digest in DIGESTS]
KEYS = [7 * 10**50 + 7919 * row + 1 for row in range(ROWS)]
DAYS = [str(dt.date(2026, 1, 1) + dt.timedelta(day)) for day in range(12)]

needs_uuid_type = pytest.mark.skipif(not hasattr(pa, "uuid"), reason="this Arrow has no UUID type")


def texts(values):
    return [value and (value.hex() if isinstance(value, bytes) else str(value)) for value in values]


def write(path, **columns):
    pq.write_table(pa.table(columns), path)
    return path


def described(data):
    """The one column's entry in a profile."""
    (column,) = profile(data, seed=1).to_dict()["columns"]
    return column


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary()])
@pytest.mark.parametrize("rows", [slice(None), slice(2, 5), slice(1, 2), slice(3, 4), slice(0)])
def test_bytes_are_written_as_python_writes_them(kind, rows):
    values = [b"\x00\xff", None, b"abc", b"", b"\x00", None]
    expected = [None if value is None else value.hex() for value in values[rows]]
    assert hex_text(pa.array(values, kind)[rows]).to_pylist() == expected


IN_MEMORY = {
    "bytes": (DIGESTS, lambda values: pd.DataFrame({"v": values})),
    "fixed size": (DIGESTS, lambda values: pa.table({"v": pa.array(values, pa.binary(16))})),
    "dictionary": (DIGESTS, lambda values: pa.table({"v": pa.array(values).dictionary_encode()})),
    "polars": (DIGESTS, lambda values: pl.DataFrame({"v": values})),
    "UUID objects": (UUIDS, lambda values: pd.DataFrame({"v": values})),
    "Python integers": (KEYS, lambda values: pd.DataFrame({"v": pd.Series(values, dtype=object)})),
    "Python decimals": (KEYS, lambda values: pd.DataFrame({"v": list(map(Decimal, values))})),
    "Int128": ([2**127 - 1 - row for row in range(ROWS)], lambda values: pl.DataFrame({"v": values}, {"v": pl.Int128})),
}


@pytest.mark.parametrize("form", IN_MEMORY)
def test_a_column_in_memory_is_profiled_as_its_text(form):
    values, make_frame = IN_MEMORY[form]
    column = described(make_frame(values))
    assert column == described(pa.table({"v": texts(values)}))
    assert (column["type"], column["distinct"]["values"]) == ("text", len(set(values) - {None}))


@pytest.mark.parametrize(
    ("values", "make_array"), [(DIGESTS, list), (UUIDS, list), (DIGESTS, lambda values: np.array(values, "S16"))]
)
def test_an_array_of_hashes_is_tested_as_its_text(values, make_array):
    options = {"k": 1, "parse": "hex:15@17", "seed": 1}
    result = histogram_test(make_array(values[:-1]), **options)
    assert result.to_dict() == histogram_test(texts(values[:-1]), **options).to_dict()


@pytest.fixture(scope="module")
def copies(tmp_path_factory):
    """One table with identifiers in their own types, and one with their text."""
    folder = tmp_path_factory.mktemp("identifiers")
    shards = [b"\x0a\xff", b"\xfe\x00"] * (ROWS // 2)
    keys = [-KEYS[0], None, *KEYS[2:]]
    typed = {
        "id": pa.array([each and each.bytes for each in UUIDS], pa.uuid()),
        "digest": pa.array(DIGESTS, pa.binary(16)),
        "shard": shards,
        "key": pa.array([key and Decimal(key) for key in keys], pa.decimal256(76)),
    }
    as_text = {"id": texts(UUIDS), "digest": texts(DIGESTS), "shard": texts(shards), "key": texts(keys)}
    return write(folder / "typed.parquet", **typed), write(folder / "text.parquet", **as_text)


@needs_uuid_type
def test_a_file_is_profiled_as_its_text(either, copies):
    rows = pq.read_table(copies[1]).to_pylist()
    columns = either("profile", copies[0], "--group-by", "shard").result["columns"]
    assert [column["group"]["shard"] for column in columns] == ["0aff", "fe00"] * 3
    for column in columns:
        labels = [row[column["column"]] for row in rows if row["shard"] == column["group"]["shard"]]
        found = (column["type"], column["rows"]["null"], column["distinct"]["values"])
        assert found == ("text", labels.count(None), len(set(labels) - {None}))


@needs_uuid_type
def test_a_file_does_not_drift_from_its_text(either, copies, tmp_path):
    """Each label is frequent here, so that another way to write it would be seen."""
    typed, text = (pa.concat_tables([pq.read_table(path)[:2]] * 2000) for path in copies)
    pq.write_table(typed, tmp_path / "today.parquet")
    (tmp_path / "text.json").write_text(profile(text, seed=1).to_json())
    results = either("drift", tmp_path / "today.parquet", "--baseline", tmp_path / "text.json").results
    assert [result["verdict"] for result in results] == ["accept"] * 4


@needs_uuid_type
def test_a_file_is_tested_as_its_text(either, copies):
    words = [
        "-k",
        1,
        "-c",
        "id",
        "-c",
        "digest",
        "--parse",
        "hex:4@17",
        "--group-by",
        "shard",
        "--distinct-by",
        "digest",
    ]
    results = either("test", copies[0], *words).results
    digits = [digest.hex()[17:21] for digest in DIGESTS[:-1]]
    assert [result["rows"]["total"] for result in results] == [275, 276] * 2
    assert [result["group"]["shard"] for result in results] == ["0aff", "fe00"] * 2
    assert (results[-1]["domain"]["low"], results[-1]["domain"]["high"]) == (min(digits), max(digits))


@needs_uuid_type
def test_a_filter_sees_a_uuid_as_text(histtest, copies):
    (column,) = histtest("profile", copies[0], "-c", "id", "--where", f"id = '{UUIDS[0]}'").result["columns"]
    assert column["rows"]["total"] == 2


def test_images_are_skipped_and_digests_are_not(either, tmp_path):
    images = [None] * 150 + [bytes(5000)] * 3
    stored = either("profile", write(tmp_path / "t.parquet", image=images, digest=DIGESTS[:153])).result
    assert [column["column"] for column in stored["columns"]] == ["digest"]
    assert "1,000 bytes" in stored["skipped"][0]["reason"]


def test_a_column_that_a_stored_profile_skipped_is_neither_new_nor_an_alarm():
    amounts = np.arange(ROWS) % 2
    skipped = profile(pa.table({"amount": amounts, "digest": [[1]] * ROWS}), seed=1)
    today = pa.table({"amount": amounts, "digest": DIGESTS})
    (result,) = drift(today, baseline=skipped, seed=1)
    assert "profile its table again" in result.skipped[0]["reason"]
    results = monitor(today, history=dict.fromkeys(DAYS[:-1], skipped), period=DAYS[-1], seed=1)
    assert "reject" not in [result.verdict for result in results]


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_long_keys_in_a_file_are_labels_and_long_floats_are_not(either, tmp_path, kind):
    floats = [float(key) * (1 + row / 7) for row, key in enumerate(KEYS)]
    columns = {
        "all": KEYS,
        "few": [*range(ROWS - 2), *KEYS[:2]],
        "exact": [f"{each:.0f}" for each in floats],
        "padded": [f"{Decimal(repr(each)):f}" for each in floats],
        "exponent": floats,
    }
    rows = list(zip(*columns.values(), strict=True))
    if kind == "csv":
        lines = [",".join(map(str, row)) for row in [columns, *rows]]
    else:
        lines = ["{" + ", ".join(map('"{}": {}'.format, columns, row)) + "}" for row in rows]
    path = tmp_path / f"t.{kind}"
    path.write_text("\n".join(lines))
    found = {
        each["column"]: (each["type"], each["distinct"]["values"]) for each in either("profile", path).result["columns"]
    }
    assert found == {name: ("text" if name in ("all", "few") else "float", ROWS) for name in columns}


def test_a_filter_tells_long_keys_apart(histtest, tmp_path):
    (tmp_path / "t.csv").write_text("\n".join(["key", *texts(KEYS)]))
    (column,) = histtest("profile", tmp_path / "t.csv", "--where", f"key = '{KEYS[5]}'").result["columns"]
    assert column["rows"]["total"] == 1


def test_the_collapse_of_long_keys_is_rejected():
    (result,) = drift(pa.table({"v": texts(KEYS[:1]) * ROWS}), baseline=profile(pa.table({"v": texts(KEYS)})), seed=1)
    assert (result.verdict, result.distance.lower > 0.9) == ("reject", True)


def test_a_long_key_among_amounts_is_a_stray():
    column = described(pa.table({"v": [f"{row}.25" for row in range(ROWS)] + texts(KEYS[:1])}))
    assert (column["type"], column["rows"]["stray"], float(column["ends"][1])) == ("float", 1, 599.25)


def test_a_stored_profile_that_rounded_the_keys_raises_no_alarm():
    stored = profile(pa.table({"v": list(map(float, KEYS))}), seed=1).to_dict()
    stored["columns"][0]["spelling"] = "decimal-point"  # as when they were parsed from text
    rounded, today = Profile.from_json(json.dumps(stored | {"medium": "cells"})), pa.table({"v": texts(KEYS)})
    (result,) = drift(today, baseline=rounded, seed=1)
    assert (result.verdict, "holds these long keys as floats" in result.reason) == ("inconclusive", True)
    results = monitor(today, history=dict.fromkeys(DAYS[:-1], rounded), period=DAYS[-1], seed=1)
    assert results[-1].verdict == "inconclusive"


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (["control", "treatment"], "--group-by"),
        (["B2", "face", "1"], "--group-by"),
        (["10.0.0.1", "10.0.0.2"], "--parse ipv4"),
        (texts(UUIDS), "--parse hex"),
        ([digest.hex()[:8] for digest in DIGESTS[:-1]], "--parse hex"),
        ([b"\x12", b"\x34"], "--parse hex"),
        ([1, 2, *KEYS[:1]], "over 38 digits"),
        (["1", "2", "?"], "like the others"),
    ],
)
def test_the_advice_suits_the_text(values, advice):
    with pytest.raises(HisttestError, match=advice) as raised:
        histogram_test(values, k=1)
    assert str(raised.value).count("--parse") == advice.count("--parse")
