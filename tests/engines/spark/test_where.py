"""Spark's `filter(finding.where)` selects the share of the rows that the finding states."""

import datetime as dt
import hashlib
import ipaddress
import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from spark_histtest import Histogram, compare, histogram_test, histogram_test_many

ROWS = 6000
U = np.uint64
rng = np.random.default_rng(0)
FLAT = rng.integers(0, 3000, ROWS)
HASHES = rng.integers(0, 2**64, ROWS, dtype=U)
NUMBERS = {
    "period": np.where(rng.random(ROWS) < 0.7, FLAT // 7 * 7, FLAT),
    "spikes": np.where(rng.random(ROWS) < 0.5, rng.choice(rng.integers(0, 3000, 12), ROWS), FLAT),
    "mass": np.where(rng.random(ROWS) < 0.4, 1000 + FLAT // 10, FLAT),
}
START = dt.datetime(2026, 3, 8, 1, 30)  # the clocks of New York change half an hour later


def minutes(numbers):
    return [START + dt.timedelta(minutes=number) for number in numbers.tolist()]


def text(write):
    return lambda numbers: pa.array([write(number) for number in numbers.tolist()])


def time_text(form):
    return lambda numbers: pa.array([moment.strftime(form) for moment in minutes(numbers)])


TYPES = {  # how whole numbers become a column, and the `parse` that it needs
    "short": (lambda x: pa.array(x - 1500, pa.int16()), None),
    "least longs": (lambda x: pa.array(x - 2**62 - 2**62), None),
    "double": (lambda x: pa.array(x * 0.01 - 7), None),
    "float": (lambda x: pa.array((x / 10).astype(np.float32)), None),
    "continuous": (lambda x: pa.array((x // 7 * 7 % 350 + x // 350 * 700 + rng.random(ROWS)) / 3), None),
    "decimal": (lambda x: pa.array([Decimal(int(n) - 99) / 100 for n in x], pa.decimal128(12, 4)), None),
    "date": (lambda x: pa.array(x.astype("datetime64[D]") - 900), None),
    "timestamp": (lambda x: pa.array(minutes(x), pa.timestamp("us", "UTC")), None),
    "timestamp_ntz": (lambda x: pa.array(minutes(x), pa.timestamp("us")), None),
    "plain text": (text(lambda n: f" {n / 10 - 50:.1f}"), None),
    "money": (text(lambda n: f"(${-10 * (n - 900):,}.00)" if n < 900 else f"${10 * (n - 900):,}.00"), None),
    "decimal comma": (text(lambda n: f"{n - 1000:,}.5".translate({44: ".", 46: ","})), "decimal-comma"),
    "ISO text": (time_text("%Y-%m-%dT%H:%M:%S+02:00"), None),
    "day first": (time_text("%d/%m/%Y %H:%M"), "day-first"),
    "am and pm": (time_text("%b %d, %Y %I:%M:%S %p"), None),
    "short years": (text(lambda n: f"{dt.date(1996, 1, 1) + dt.timedelta(n):%m/%d/%y}"), "years-from:1950,month-first"),
    "clock": (text(lambda n: f"{n // 60}:{n % 60:02}"), None),
    "address": (text(lambda n: str(ipaddress.IPv4Address(3 * 2**30 + n))), "ipv4"),
    "hex": (text(lambda n: f"0xAB{n:04X}-ff"), "hex:4@2"),
    "bytes": (text(lambda n: n.to_bytes(2, "big")), "hex:4"),
}


@pytest.fixture(params=[("America/New_York", "true"), ("Asia/Kolkata", "false")], ids=["ANSI", "lenient"])
def session(spark, request):
    other = spark.newSession()
    other.conf.set("spark.sql.session.timeZone", request.param[0])
    other.conf.set("spark.sql.ansi.enabled", request.param[1])
    return other


def frame_of(spark, table, folder):
    pq.write_table(table, folder / "table.parquet")
    return spark.read.parquet(str(folder / "table.parquet"))


def assert_shares(frame, results):
    """Each condition selects its finding's share of the rows with a value, and each first finding has one."""
    assert all(result.evidence[0]["where"] for result in results)
    findings = [(result, finding) for result in results for finding in result.evidence[:3] if finding["where"]]
    counts = frame.agg(*(F.count_if(F.expr(finding["where"])) for _, finding in findings)).first()
    for (result, finding), count in zip(findings, counts, strict=True):
        rows = result.rows
        of = rows["total"]
        if finding["kind"] != "missing":
            of -= rows["null"] + rows["not_finite"] + rows.get("missing", 0)
        if "inside the domain" in finding["text"]:
            of -= rows["outside"]
        share = finding["observed"]
        error = 0 if finding["draws"] == of else 4 * math.sqrt((share * (1 - share) + 1 / of) / finding["draws"])
        assert count / of == pytest.approx(share, abs=error + 1e-9), (result.column, dict(finding))


@pytest.fixture(scope="module")
def of_every_type():
    columns, results = {}, []
    for kind, numbers in NUMBERS.items():
        for name, (make, parse) in TYPES.items():
            column = f"{name} {kind}"
            columns[column] = make(numbers)
            results.append(histogram_test(pa.table({column: columns[column]}), column, k=1, parse=parse, seed=1))
    return pa.table(columns), results


def test_for_every_type_of_column(session, of_every_type, tmp_path):
    table, results = of_every_type
    assert set(NUMBERS) <= {result.evidence[0]["kind"] for result in results}
    assert_shares(frame_of(session, table, tmp_path), results)


def test_for_every_pattern_of_bits_and_residues(spark, tmp_path):
    is_favoured = rng.random(256) < 0.2
    window = rng.choice(np.flatnonzero(is_favoured), ROWS).astype(U)
    words = {
        "the top bit": HASHES | U(2**63),
        "a pair": HASHES & ~U(1 << 40) | (HASHES >> U(3) & U(1)) << U(40),
        "a window": HASHES & ~U(255 << 56) | window << U(56),
        "doubles": HASHES.astype(float).astype(U),
        "a lattice": HASHES // U(3 * 2**20) * U(3 * 2**20),
        "scattered": HASHES // U(101) * U(101) + rng.choice(rng.permutation(101)[:30], ROWS).astype(U),
    }
    columns, results = {}, []
    for name, values in words.items():
        forms = {
            "unsigned": (pa.array(values), (0, 2**64 - 1), None),
            "signed": (pa.array(values.view(np.int64)), (-(2**63), 2**63 - 1), None),
            "digest": (
                text(lambda n: n.to_bytes(8, "big") + hashlib.md5().digest())(values),
                ("0", "f" * 16),
                "hex:16",
            ),
        }
        for form, (array, domain, parse) in forms.items():
            column = f"{form} {name}"
            columns[column] = array
            table = pa.table({column: array})
            results.append(histogram_test(table, column, k=1, domain=domain, parse=parse, seed=1))
    assert_shares(frame_of(spark, pa.table(columns), tmp_path), results)


def test_rows_outside_missing_or_infinite_are_selected_only_by_their_own_findings(spark, tmp_path):
    values = (FLAT // 4 * 4 - 600) / 10
    values[:300], values[300:400], values[400:500] = 44.4, np.nan, np.inf
    table = pa.table({"x": pa.array(values, mask=np.arange(ROWS) >= ROWS - 900), "n": FLAT - 600})
    old = histogram_test(pa.table({"x": FLAT / 10}), "x", k=1, epsilon=0.3, seed=1)
    results = [
        histogram_test(table, "x", k=1, domain=(0, 239.9), missing=[44.4], seed=1),
        histogram_test(table, "x", k=1, domain=(0, 239.9), outside="ignore", seed=1),
        compare(table, "x", baseline=old, seed=1),
        compare(table, "n", baseline=Histogram([(0, 2399, 1.0)]), seed=1),
    ]
    assert [result.evidence[0]["kind"] for result in results[1:3]] == ["period", "missing"]
    assert all("outside" in [finding["kind"] for finding in results[index].evidence] for index in (0, 3))
    assert_shares(frame_of(spark, table, tmp_path), results)


@pytest.mark.parametrize("engine", ["local", "spark"])
def test_odd_names_and_groups_stay_names_and_text(spark, tmp_path, engine):
    name, label = "a.b` OR '1'='1' -- ${env:HOME}\\", "x' OR ${env:HOME} \\"
    is_first = np.arange(ROWS) % 2 == 0
    table = pa.table({
        "s": pa.StructArray.from_arrays([pa.array(NUMBERS["period"])], [name]),
        "select": pa.array([label if first else None for first in is_first]),
        "at": pa.array([START] * ROWS, pa.timestamp("us", "UTC")),
        "flag": is_first,
    })  # fmt: skip
    frame = frame_of(spark, table, tmp_path)
    data = table if engine == "local" else frame
    results = histogram_test_many(data, [f"s.{name}"], k=1, group_by=["select", "at", "flag"], seed=1)
    assert len(results) == 2
    assert_shares(frame, results)


def test_spark_s_own_types_and_a_csv_file_however_spark_reads_it(spark, command, tmp_path):
    numbers = spark.createDataFrame([(int(number),) for number in NUMBERS["period"]], "n int")
    frame = numbers.selectExpr("make_dt_interval(0, 0, n) AS wait", "n < 500 AS flag")
    assert_shares(frame, histogram_test_many(frame, ["wait", "flag"], k=1, seed=1))

    table = pa.table({name: TYPES[name][0](NUMBERS["period"]) for name in ("double", "date", "timestamp")})
    pyarrow.csv.write_csv(table, tmp_path / "t.csv")
    said = command("test", tmp_path / "t.csv", "-c", "date", "-k", 1, "--seed", 1).out
    where = said.split("  where     ")[1].splitlines()[0]
    in_teeth = int((NUMBERS["period"] % 7 == 0).sum())
    for infers in (True, False):
        assert (
            spark.read.csv(str(tmp_path / "t.csv"), header=True, inferSchema=infers).filter(where).count() == in_teeth
        )
