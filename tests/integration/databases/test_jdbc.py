"""A database's table has the values of its Parquet copy, whatever the time zone of the JVM."""

import datetime as dt
import re
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.helpers import jvm_in_zone

ROWS = range(1200)
# Ten minutes apart, through the hour that New York skips in spring and the one that it repeats in autumn.
CLOCKS = [
    dt.datetime(2026, *((3, 8), (11, 1))[row % 2], 0, 0, 0, 250_000) + dt.timedelta(minutes=5 * (row % 96))
    for row in ROWS
]
COLUMNS = {  # the types in PostgreSQL and in MariaDB, and the values
    "small": ("smallint", "smallint", [row % 7 - 3 for row in ROWS]),
    "rating": ("smallint", "tinyint(1)", [row % 5 + 1 for row in ROWS]),
    "octet": ("smallint", "tinyint unsigned", [row % 256 for row in ROWS]),
    "word": ("integer", "smallint unsigned", [65535 - row % 9 for row in ROWS]),
    "year": ("integer", "year", [2000 + row % 20 for row in ROWS]),
    "count": ("bigint", "int unsigned", [2**32 - 1 - row % 9 for row in ROWS]),
    "long": ("bigint", "bigint", [2**62 + row % 11 for row in ROWS]),
    "hash": ("numeric(20)", "bigint unsigned", [Decimal(2**64 - 1 - row % 13) for row in ROWS]),
    "price": ("numeric(9,2)", "decimal(9,2)", [Decimal(row % 50) / 4 for row in ROWS]),
    "single": ("real", "float", [1234567 + row % 40 / 8 for row in ROWS]),
    "double": ("double precision", "double", [row % 40 / 10 for row in ROWS]),
    "flag": ("boolean", "boolean", [row % 3 == 0 for row in ROWS]),
    'Odd "na`me': ("text", "text", [("Zürich", "東京", None)[row % 3] for row in ROWS]),
    "kind": ("varchar(9)", "enum('a','b')", ["ab"[row % 2] for row in ROWS]),
    "id": ("uuid", "uuid", [str(uuid.UUID(int=row % 5 + 1)) for row in ROWS]),
    "digest": ("bytea", "varbinary(2)", [bytes([200, row % 5]) for row in ROWS]),
    "day": ("date", "date", [dt.date(2026, 3, 1 + row % 14) for row in ROWS]),
    "hour": ("time", "time", [dt.time(row % 24, 30) for row in ROWS]),
    "clock": ("timestamp", "datetime(6)", CLOCKS),
    "instant": ("timestamptz", "timestamp(6) null", [clock.replace(tzinfo=dt.timezone.utc) for clock in CLOCKS]),
}


def literal(value, is_mysql):
    if isinstance(value, bytes):
        return f"X'{value.hex()}'" if is_mysql else f"'\\x{value.hex()}'"
    if value is None or isinstance(value, bool):
        return {None: "NULL"}.get(value, str(value))
    return f"'{value}'".replace("+00:00", "" if is_mysql else "+00")


@pytest.fixture(scope="module", params=["postgresql", "mariadb"])
def database(request):
    database, is_mysql = request.getfixturevalue(request.param), request.param == "mariadb"
    quote = "`" if is_mysql else '"'
    columns = ", ".join(
        f"{quote}{name.replace(quote, 2 * quote)}{quote} {spec[is_mysql]}" for name, spec in COLUMNS.items()
    )
    rows = ", ".join(f"({', '.join(literal(spec[2][row], is_mysql) for spec in COLUMNS.values())})" for row in ROWS)
    charset = "CHARSET utf8mb4" if is_mysql else ""
    in_utc = "SET time_zone = '+00:00';" if is_mysql else ""
    database.run(f"{in_utc} CREATE TABLE every_type ({columns}) {charset}; INSERT INTO every_type VALUES {rows};")
    return database


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
def test_every_common_type_agrees_with_its_parquet_copy(histtest, spark, database, tmp_path, zone):
    pq.write_table(pa.table({name: spec[2] for name, spec in COLUMNS.items()}), copy := tmp_path / "copy.parquet")
    with jvm_in_zone(spark, zone):
        results = histtest(
            "drift",
            copy,
            "--baseline-source",
            database.url,
            "--baseline-option",
            "dbtable=every_type",
            "--baseline-option",
            "sessionInitStatement=SELECT 1",
        ).results
        table = database.url, "--option", "query=SELECT * FROM every_type"
        for column in ("clock", "instant"):
            found = histtest("test", *table, "-c", column, "-k", 1, "--where", f"hour({column}) = 2").result
            assert found["rows"]["total"] == sum(clock.hour == 2 for clock in CLOCKS)
        ratings = histtest("test", *table, "-c", "rating", "-k", 1).result["domain"]
    assert (ratings["low"], ratings["high"]) == ("1", "5")
    assert [each["column"] for each in results] == list(COLUMNS)
    assert [
        (each["column"], each["reason"]) for each in results if each["verdict"] == "reject" or each["distance"]["lower"]
    ] == []


def test_a_mistyped_table_is_one_line(histtest, database):
    assert "ordrs" in histtest("profile", database.url, "--option", "dbtable=ordrs").error


@pytest.mark.parametrize(("value", "cause"), [("NaN", "holds NaN"), ("1e30", "too many digits")])
def test_a_number_that_spark_cannot_hold_is_one_line(histtest, postgresql, value, cause):
    assert cause in histtest("profile", postgresql.url, "--option", f"query=SELECT '{value}'::numeric AS v").error


def test_an_infinite_timestamp_is_read_or_names_the_option_that_reads_it(histtest, postgresql):
    table = "profile", postgresql.url, "--option", "query=SELECT 'infinity'::timestamp AS v"
    said = histtest(*table)
    assert said.status == 0 or "preferTimestampNTZ=false" in said.error
    assert histtest(*table, "--option", "preferTimestampNTZ=false").result["columns"][0]["rows"]["total"] == 1


def test_a_table_larger_than_the_heap_is_fetched_a_part_at_a_time(histtest, postgresql):
    query = "SELECT repeat('x', 4000) || i AS note FROM generate_series(1, 200000) i"
    said = histtest(
        "test", postgresql.url, "--option", f"query={query}", "--where", "length(note) < 0", "-c", "note", "-k", 1
    )
    assert "no rows" in said.error


@pytest.mark.parametrize(
    ("expression", "words", "zone"),
    [
        ("to_char(day, 'YYYY-MM-DD')", [], "UTC"),
        ("to_char(day, 'YYYYMMDD')::int", [], "UTC"),
        ("day::date", ["--missing", "9999-12-31"], "UTC"),
        ("day::timestamp", [], "America/New_York"),
    ],
    ids=["text", "a number", "with --missing", "a timestamp"],
)
def test_a_night_pulls_no_old_rows(histtest, spark, postgresql, expression, words, zone):
    """Of 425 days, the window has 36. The queries in the server's log are run again, to count their rows."""
    days = "generate_series(date '2025-01-01', date '2026-03-01', '1 day') day, generate_series(1, 20) i"
    postgresql.run(f"DROP TABLE IF EXISTS days; CREATE TABLE days AS SELECT {expression} AS placed, i FROM {days}")
    postgresql.run("ALTER SYSTEM SET log_statement = 'all'; SELECT pg_reload_conf();")
    before = len(postgresql.log.read_text())
    with jvm_in_zone(spark, zone):
        night = "--option", "dbtable=days", "--period-by", "placed", "--period", "2026-03-01", *words
        assert histtest("monitor", postgresql.url, *night).results[0]["rows"]["total"] == 20
    queries = re.findall(r"execute [^:]*: (SELECT .* days.*)", postgresql.log.read_text()[before:])
    rows_sent = [int(postgresql.run(f"SELECT count(*) FROM ({query}) sent")) for query in queries]
    assert 20 * 36 <= max(rows_sent) <= 20 * 41


def test_a_database_that_takes_quoted_names_for_text_is_refused(histtest, spark, mariadb):
    """MariaDB stands in for it, under a name for which Spark has no dialect."""
    mariadb.run("CREATE TABLE towns AS SELECT 'Bern' AS town")
    assert (
        "no dialect for jdbc:hive2" in histtest("profile", "jdbc:hive2://127.0.0.1:1/d", "--option", "dbtable=t").error
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spark_histtest._engines.spark.sources.jdbc._MYSQL", ())
        assert "no dialect for jdbc:mariadb" in histtest("profile", mariadb.url, "--option", "dbtable=towns").error
