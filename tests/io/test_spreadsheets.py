"""Whole files as spreadsheets save them."""

import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import drift, profile


def profiled(run, path, *words):
    found = run("profile", path, *words).result
    return {each["column"]: each for each in found["columns"]}, " ".join(found.get("notes", []))


def labels(column):
    return {*column["learning"]["values"], *column["testing"]["values"]}


@pytest.mark.parametrize(
    ("page", "towns"),
    [
        ("cp1252", ["Zürich", "Bern"]),
        ("cp1257", ["Klaipėda", "Vilnius"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург", "Владивосток"]),
    ],
)
def test_a_legacy_code_page_is_read_only_by_its_name(either, tmp_path, page, towns):
    (tmp_path / "t.csv").write_text("town,n\n" + "".join(f"{town},1\n" for town in towns * 9), page)
    assert "--option encoding=" in either("profile", tmp_path / "t.csv").error
    town, _ = either("profile", tmp_path / "t.csv", "--option", f"encoding={page}").result["columns"]
    assert labels(town) == set(towns)


@pytest.mark.parametrize(
    ("head", "names", "said"),
    [
        ("site,depth,speed\n,m,km/h\n", ["site", "depth", "speed"], "'m, km/h', was skipped"),
        ("Place,Measures,\nsite,depth,speed\n", ["site", "depth", "speed"], "two rows"),
    ],
)
def test_a_second_row_of_the_header_leaves_the_columns_numbers(either, tmp_path, head, names, said):
    (tmp_path / "t.csv").write_text(head + "".join(f"s{row % 3},{row},{row / 4}\n" for row in range(40)))
    columns, notes = profiled(either, tmp_path / "t.csv")
    assert list(columns) == names
    assert [(each["type"], each["rows"]["total"]) for each in columns.values()] == [
        ("text", 40),
        ("integer", 40),
        ("float", 40),
    ]
    assert said in notes


def test_a_first_row_with_one_stray_cell_is_data(either, tmp_path):
    (tmp_path / "t.csv").write_text("site,depth\ns0,pending\n" + "".join(f"s{row % 3},{row}\n" for row in range(40)))
    assert profiled(either, tmp_path / "t.csv")[0]["depth"]["rows"]["total"] == 41


def test_a_sheet_of_notes_needs_no_flag(either, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported on Monday."])
    sheet = book.create_sheet("orders")
    for row in [("id", "price"), *((each, each / 2) for each in range(30))]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert list(profiled(either, tmp_path / "t.xlsx")[0]) == ["id", "price"]


def test_na_is_missing_with_a_note_unless_it_is_kept(either, tmp_path):
    (tmp_path / "t.csv").write_text("region,n\n" + "NA,1\nEU,2\n" * 20)
    column = profiled(either, tmp_path / "t.csv")[0]["region"]
    assert (labels(column), column["missing_share"]) == ({"EU"}, 0.5)
    assert "--keep-na" in column["notes"][0]
    assert labels(profiled(either, tmp_path / "t.csv", "--keep-na")[0]["region"]) == {"EU", "NA"}


def test_another_currency_is_a_finding(either, tmp_path):
    for name, sign in (("old", "$"), ("new", "€")):
        (tmp_path / f"{name}.csv").write_text("price\n" + "".join(f"{sign}{row % 50}.50\n" for row in range(500)))
    result = either("drift", tmp_path / "new.csv", "--baseline-source", tmp_path / "old.csv").result
    assert (result["verdict"], result["evidence"][0]["kind"]) == ("reject", "unit")


def test_json_has_numbers_in_strings_and_blanks_among_numbers(either, tmp_path):
    rows = [{"quoted": str(row), "blank": row if row % 4 else ""} for row in range(100)]
    (tmp_path / "t.json").write_text("\n".join(map(json.dumps, rows)))
    columns = profiled(either, tmp_path / "t.json")[0]
    assert {name: (each["type"], each["missing_share"]) for name, each in columns.items()} == {
        "quoted": ("integer", 0),
        "blank": ("integer", 0.25),
    }


@pytest.mark.parametrize(
    "head",
    [
        "name,age,score\nAlice,unknown,pending",
        "month,a,b\nJan,#DIV/0!,#VALUE!",
        ",a,b\nAnn,7,unknown",
        "item,a,b\nshirt,M,1",
    ],
)
def test_odd_cells_in_the_first_row_make_no_header(command, tmp_path, head):
    (tmp_path / "t.csv").write_text(head + "".join(f"\nx{row},{row},{row}" for row in range(40)))
    columns = command("profile", tmp_path / "t.csv", "--json").result["columns"]
    assert [(each["column"], each["rows"]["total"]) for each in columns[-2:]] == [
        (name, 41) for name in head.split("\n")[0].split(",")[1:]
    ]


def test_long_labels_lose_their_spaces_in_csv_as_short_ones_do(either, tmp_path):
    table = pa.table({"text": [f"{row % 3}{'x' * (62 + row % 3 * 9)}  " for row in range(3000)], "n": range(3000)})
    pq.write_table(table, tmp_path / "t.parquet")
    table.to_pandas().to_csv(tmp_path / "t.csv", index=False)
    for new, old in (("t.csv", "t.parquet"), ("t.parquet", "t.csv")):
        assert either("drift", tmp_path / new, "--baseline-source", tmp_path / old).results[0]["verdict"] == "accept"


def test_old_groups_that_were_apart_stay_apart():
    def table(versions):
        return pa.table({"version": versions * 3000, "x": [len(each) for each in versions] * 3000})

    results = drift(table(["3.9", "3.10"]), baseline=table(["3.1", "3.9", "3.10"]), group_by="version", seed=1)
    assert {each.group["version"]: each.verdict for each in results} == {
        "3.9": "accept",
        "3.10": "accept",
        "3.1": "inconclusive",
    }


def test_both_engines_shorten_long_labels_alike(spark):
    labels = [
        f"{before}{letter * size}{after}"
        for letter in "x😀"
        for size in (63, 64, 65, 300)
        for before in ("", " ", "\t ")
        for after in ("", "\u00a0")
    ]
    table = pa.table({"text": labels * 20})
    here, there = (
        profile(each, seed=1).to_dict()["columns"][0] for each in (table, spark.createDataFrame(table.to_pylist()))
    )
    assert {*here["learning"]["values"], *here["testing"]["values"]} == {
        *there["learning"]["values"],
        *there["testing"]["values"],
    }
