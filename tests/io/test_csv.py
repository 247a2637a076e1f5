"""CSV as people save it. The reader that both engines use is called directly; a few files go through each."""

import bz2
import io
import lzma
import re
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_histtest import HisttestError, histogram_test
from spark_histtest._engines.spark.sources import texts
from spark_histtest._io.formats import csv_cells
from spark_histtest._io.formats.csv_dialect import CsvOptions, dialect_of
from spark_histtest._io.formats.readers import reader_for
from spark_histtest._io.request import Request
from tests.support.helpers import gzipped, zipped

CLEAN = 'id,café,note\n1,1234.5,a\n2,,"b,\nc"\n3,-7.25,é\n'

ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman")
EXTENSIONS = {"bz2": "bz2", "bz2 at level 5": "bz2", "lzma": "xz", "gzip": "gz", "zip": "zip", "zstd": "zst"}
SAVED = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", *ENCODINGS)},
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (bz2, lzma)},
    "bz2 at level 5": bz2.compress(CLEAN.encode(), 5),
    "gzip": gzipped(CLEAN.encode()),
    "zip": zipped("data.csv", CLEAN),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "semicolons": "id;café;note\n1;1.234,5;a\n2;NA;b\n3;-7,25;c\n".encode(),
    "hint": "sep=;\nid;café\n1;1234,5\n2;\n3;-7,25\n".encode(),
    "tabs": "id\tcafé\n1\t1,234.50\n2\tN/A\n3\t-7.25".encode(),
    "french": "id;café\n1;1\u00a0234,5\n2;\n3;-7,25\n".encode(),
    "spaces": 'id , café \n1, "1,234.5"\n2, \n3, -7.25 \n'.encode(),
    "title": f"Sales of café, 2024\n\n{CLEAN}".encode(),
    "padded title": f"café,,\n,,\n{CLEAN}".encode(),
    "blank rows": CLEAN.replace("\n3", "\n\n,,\n  \n3").encode() + b"\n\n\x1a",
    "trailing commas": "id,café\n1,1234.5,\n2,,\n3,-7.25,\n".encode(),
    "one column": 'café\n1234,5\n""\n-7,25\n'.encode(),
}


def read(content, name="café", extension=None, **options):
    path, reader = (
        "data.csv" + (f".{extension}" if extension else ""),
        reader_for("csv", Request(options=options, columns=[name])),
    )
    schema = reader.schema({path: reader.inspect(io.BytesIO(content), path)}, [])
    batches = reader.batches(io.BytesIO(content), path, schema.fields)
    return pa.concat_arrays([cells for (cells,) in batches])


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_clean_values(name):
    options = {"encoding": name} if name in ENCODINGS else {}
    result = histogram_test(read(SAVED[name], extension=EXTENSIONS.get(name), **options), k=3, method="exact")
    assert (result.rows["total"], result.rows["null"]) == (3, 1)
    assert (result.domain["low"], result.domain["high"]) == ("-7.25", "1234.50")


@pytest.mark.parametrize("name", ENCODINGS)
def test_another_encoding_than_utf_8_is_not_guessed(name):
    with pytest.raises(HisttestError, match=r"data\.csv .*UTF-8; name its encoding, as in --option encoding="):
        read(SAVED[name])


def test_an_encoding_that_cannot_be_right_is_refused():
    for encoding, message in (("cp1252", "is marked as UTF-8"), ("hex", "there is no encoding")):
        with pytest.raises(HisttestError, match=message):
            read(SAVED["utf-8-sig"], encoding=encoding)


def test_compression_goes_by_the_name():
    with pytest.raises(HisttestError, match="give it the extension"):
        read(SAVED["gzip"])
    with pytest.raises(HisttestError, match="not compressed as its name says"):
        read(SAVED["clean"], extension="gz")


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        (b"a,b\n1,2\nTotal,2\n", "skipFooter=1", {"skipFooter": "1"}, ["2"]),
        (b"a,b\n1,2\n3,4\nend of report\n", "line 4 of data.csv has 1 cells", {"skipFooter": "1"}, ["2", "4"]),
        (b"a,b\n1,x\xb6x\n", "--option encoding=cp1252", {"encoding": "cp1252"}, ["x¶x"]),
        (b'a,b\n1,"x\\"y"\n', "line 2 of data.csv has a broken quotation", {"escape": "\\"}, ['x"y']),
        (b"a:b\n1:2\n", "there is no column 'b'", {"sep": ":"}, ["2"]),
    ],
    ids=["a total", "a last line", "a code page", "a backslash", "colons"],
)
def test_an_unclear_file_names_the_option_that_settles_it(content, message, options, values):
    with pytest.raises(HisttestError, match=message):
        read(content, "b")
    assert read(content, "b", **options).to_pylist() == values


@pytest.mark.parametrize(
    ("name", "cut", "options"),
    [("gzip", 9, {"extension": "gz"}), ("clean", 14, {}), ("utf-16", 1, {"encoding": "utf-16"})],
)
def test_a_truncated_file_is_named(name, cut, options):
    with pytest.raises(HisttestError, match=r"data\.csv"):
        read(SAVED[name][:-cut], **options)


@pytest.mark.parametrize(("field", "value"), [(8, 1), (10, 99)], ids=["encrypted", "an unknown method"])
def test_a_zip_that_cannot_be_opened_is_named(field, value):
    content = bytearray(SAVED["zip"])
    content[content.index(b"PK\x01\x02") + field] = value  # in the file's entry of the central directory
    with pytest.raises(HisttestError, match=r"data\.csv.* unpack it"):
        read(bytes(content), extension="zip")


SOME_WAYS = [("utf-16", ["--option", "encoding=utf-16"]), ("semicolons", [])]


@pytest.mark.parametrize(("name", "options"), SOME_WAYS)
def test_each_engine_reads_such_files(either, tmp_path, name, options):
    path = tmp_path / "_my [data] 100%.txt"
    path.write_bytes(SAVED[name])
    result = either("test", path, "-k", 1, "-c", "café", *options).result
    assert (result["rows"]["total"], result["rows"]["null"], result["domain"]["high"]) == (3, 1, "1234.50")


@pytest.mark.parametrize(("name", "options"), SOME_WAYS)
def test_a_filter_sees_such_files(histtest, tmp_path, name, options):
    path = tmp_path / "_my [data] 100%.txt"
    path.write_bytes(SAVED[name])
    result = histtest("test", path, "-k", 1, "-c", "café", "--where", "id < 3", *options).result
    assert (result["rows"]["total"], result["rows"]["null"], result["domain"]["high"]) == (2, 1, "1234.5")


def test_files_of_one_folder_are_matched_by_their_headers(histtest, tmp_path):
    for day, content in (("1", "a,b\n1,10\n"), ("2", "b;a\n20;2\n"), ("10", "a,b\n3,30\n")):
        (tmp_path / f"day={day}").mkdir()
        (tmp_path / f"day={day}" / "part 1.csv").write_text(content)
    domain = histtest("test", tmp_path, "-k", 1, "-c", "b", "--where", "day > 1").result["domain"]
    assert (domain["low"], domain["high"]) == ("20", "30")


def test_a_large_plain_file_goes_to_sparks_reader_with_the_same_result(histtest, tmp_path, monkeypatch):
    path = tmp_path / "data.csv"
    path.write_bytes(b"\xef\xbb\xbf" + SAVED["semicolons"])
    small = histtest("test", path, "-k", 1, "-c", "café").result
    monkeypatch.setattr(texts, "_LARGE", 0)
    assert histtest("test", path, "-k", 1, "-c", "café").result == small
    path.write_bytes(SAVED["semicolons"] + b"4;1\n")
    assert "a record cannot be parsed" in histtest("test", path, "-k", 1, "-c", "café").error


def test_sparks_reader_too_refuses_only_a_needed_cell_that_it_cannot_decode(histtest, tmp_path, monkeypatch):
    monkeypatch.setattr(texts, "_LARGE", 0)
    (tmp_path / "towns.csv").write_text("town,n\nKlaipėda,1\n", "cp1257")
    assert histtest("test", tmp_path, "-k", 1, "-c", "n").result["rows"]["total"] == 1
    assert re.search(r"towns\.csv .*--option encoding=", histtest("profile", tmp_path).error)
    said = histtest("test", tmp_path, "-k", 1, "-c", "n", "--group-by", "town", "--option", "encoding=latin1")
    assert said.result["group"] == {"town": "Klaipëda"}


def test_a_file_without_any_of_the_columns_is_taken_for_another_tables(either, tmp_path):
    (tmp_path / "a.csv").write_text("v,w\n1,2\n")
    (tmp_path / "b.csv").write_text("3,4\n5,6\n")
    assert "b.csv has none of the columns of" in either("profile", tmp_path).error


def test_a_value_that_cannot_be_parsed_is_an_error_and_can_be_filtered_out(histtest, tmp_path):
    (tmp_path / "data.csv").write_text("v\n1\n2\noops\n")
    assert "holds 'oops'" in histtest("test", tmp_path / "data.csv", "-k", 1, "-c", "v").error
    assert (
        histtest("test", tmp_path / "data.csv", "-k", 1, "-c", "v", "--where", "v != 'oops'").result["rows"]["total"]
        == 2
    )


CELLS = st.sampled_from(
    ["1", "-2.5", "", " ", " 7 ", "é", '"a,b"', '"x""y"', '"two\nlines"', '""', "\0", "NA"] * 6
    + ['"bad"x', 'a"b', ' "c"', "\udce9", "1,2", "\r"]
)


@given(st.lists(st.tuples(CELLS, CELLS), max_size=12), st.sampled_from(["\n", "\r\n"]), st.integers(8, 60))
@settings(max_examples=600)
def test_arrows_parser_gives_what_pythons_gives(rows, ending, block):
    lines = ["a,b", *["1,2"] * 15, *map(",".join, rows), "3,4"]
    content = ending.join(lines).encode(errors="surrogateescape")

    def outcome(tail):
        with mock.patch.multiple(csv_cells, _BLOCK=block, _TAIL=tail):
            try:
                return read(content, "b").to_pylist()
            except HisttestError as error:
                return str(error)

    assert outcome(tail=1) == outcome(tail=10**9)


def test_arrow_reads_the_bulk_of_a_plain_file():
    raw = io.BytesIO(b"Title\n\na,b\n" + b'1,"x,y"\n' * 5000)
    dialect = dialect_of(raw, "data.csv", CsvOptions(), ["b"])
    raw.seek(0)
    bulk = csv_cells.PlainBulk(io.BufferedReader(raw, 1 << 18), dialect, [1])
    assert sum(len(cells) for (cells,) in bulk.batches()) > 4800
