"""Measures the tables of docs/speed.md, and writes them there. Every figure is a ratio within one run.

python -m benchmarks.speed [PART ...] [--rows 200000000] [--folder DIR]
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_histtest import drift, histogram_test, histogram_test_many, monitor, profile, select_histogram
from spark_histtest.generators import paired_perturbation, planted_histogram

from .meter import Cost, in_turn, jvm_peak, measure, session
from .support import lineitem, publish, table, wide_table

N, K = 10**9, 20
DAYS, DAY = 116, 86_400  # about 10^7 seconds
PLANTED = planted_histogram(N, K, seed=1)
FAR = paired_perturbation(N, 0.11, base=PLANTED)


class Tables:
    """Parquet tables, written when they are first asked for."""

    def __init__(self, spark: SparkSession, folder: Path, rows: int) -> None:
        self.spark, self.folder, self.rows = spark, folder, rows

    def get(self, name: str, make: Callable[[], DataFrame], partitions: list[str] | None = None) -> DataFrame:
        if not (self.folder / name / "_SUCCESS").exists():
            make().write.parquet(str(self.folder / name), "overwrite", partitions)
        return self.spark.read.parquet(str(self.folder / name))

    def planted(self, share: int = 1) -> DataFrame:
        rows = self.rows // share
        return self.get(f"planted-{rows}", lambda: PLANTED.dataframe(self.spark, rows, seed=1))


def _test(frame: DataFrame, **options: object) -> Callable[[], object]:
    """With a new seed each time, as users have: Spark then compiles its sampler anew."""
    seeds = itertools.count()
    return lambda: histogram_test(frame, "value", **{"k": K, "seed": next(seeds)} | options)


def _scan(frame: DataFrame, aggregate: Callable[[str], Column] = F.max) -> Callable[[], object]:
    return lambda: frame.agg(*map(aggregate, frame.columns)).collect()


def _said(cost: Cost) -> str:
    return f"{cost.answer.verdict}, {cost.answer.samples / 1e6:.1f}M" if hasattr(cost.answer, "verdict") else ""


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.1f}"


def core(tables: Tables) -> None:
    spark, planted = tables.spark, tables.planted()
    far = tables.get(f"far-{tables.rows}", lambda: FAR.dataframe(spark, tables.rows, seed=1))
    evens = tables.get(f"evens-{tables.rows}", lambda: planted.selectExpr("value div 2 * 2 AS value"))
    seeds = itertools.count()
    quick = {
        "`max(column)`": _scan(planted),
        "`histogram_test`, planted": _test(planted),
        "`histogram_test`, far": _test(far),
        "`histogram_test`, even values": _test(evens),
        "`select_histogram`": lambda: select_histogram(planted, "value", seed=next(seeds)),
    }
    costs = dict(zip(quick, in_turn(spark, list(quick.values()), 5), strict=True)) | {
        "`histogram_numeric`": measure(spark, planted.agg(F.histogram_numeric("value", F.lit(K))).collect, 1),
        "`approxQuantile`": measure(
            spark, lambda: planted.approxQuantile("value", [i / K for i in range(K)], 0.001), 1
        ),
        "`groupBy().count()`": measure(spark, planted.groupBy("value").count().agg(F.max("count")).collect, 1),
    }
    bare = costs["`max(column)`"].seconds
    rows = [
        [
            name,
            f"{c.seconds / bare:.1f}",
            f"{c.rows_read / tables.rows:.0f}",
            *map(_megabytes, (c.shuffled, c.to_driver)),
            _said(c),
        ]
        for name, c in costs.items()
    ]
    header = ["", "time / scan", "passes", "shuffled, MB", "to the driver, MB", "result"]
    publish("speed.md", "core", f"{table(header, rows)}\n\nThe bare scan of {tables.rows:,} rows took {bare:.1f} s.")


def further_rows(tables: Tables) -> None:
    """The same test on five times the rows."""
    spark, sizes = tables.spark, (tables.rows, 5 * tables.rows)
    frames = [tables.get(f"planted-{rows}", partial(PLANTED.dataframe, spark, rows, seed=1)) for rows in sizes]
    costs = in_turn(spark, [action for frame in frames for action in (_scan(frame), _test(frame))], 3)
    scans, tests = costs[::2], costs[1::2]
    rows = [
        [f"{size:,}", f"{scan.seconds:.1f} s", f"{test.seconds / scan.seconds:.2f}", _said(test)]
        for size, scan, test in zip(sizes, scans, tests, strict=True)
    ]
    further = (tests[1].seconds - tests[0].seconds) / (scans[1].seconds - scans[0].seconds)
    listed = table(["rows", "bare scan", "the test / scan", "result"], rows)
    publish("speed.md", "further-rows", f"{listed}\n\nA further row costs {further:.2f} times its scan.")


def growth(tables: Tables) -> None:
    whole, tenth = tables.planted(), tables.planted(10)
    tests = {
        "as above": _test(whole),
        "a tenth of the rows": _test(tenth),
        "epsilon = 0.028": _test(whole, epsilon=0.028),
        "k = 1,000": _test(whole, k=1000),
    }
    bare, *found = in_turn(tables.spark, [_scan(whole), *tests.values()], 3)
    costs, base, scan = dict(zip(tests, found, strict=True)), found[0], bare.seconds
    rows = [
        [
            name,
            f"{c.seconds / scan:.1f}",
            f"{c.seconds / c.answer.samples / (base.seconds / base.answer.samples):.2f}",
            _megabytes(c.python_peak),
            _said(c),
        ]
        for name, c in costs.items()
    ]
    publish(
        "speed.md",
        "growth",
        table(["", "time / scan", "time a sample, against the first row", "driver's Python, MB", "result"], rows),
    )


def shapes(tables: Tables) -> None:
    spark, plain, size = tables.spark, tables.planted(10), tables.rows // 10
    half = F.when(F.rand(1) < 0.5, N // 3).otherwise(F.col("value")).alias("value")
    frames = {
        "plain": plain,
        "one value holds half the rows": tables.get(f"half-{size}", lambda: plain.select(half)),
        "sorted": tables.get(f"sorted-{size}", lambda: plain.sort("value")),
        "3,000 small files": tables.get(f"small-{size}", lambda: plain.repartition(3000)),
        "2,000 empty partitions": plain.union(spark.range(0, 2000, 1, 2000).where("id < 0")),
    }
    costs = {name: in_turn(spark, [_test(frame, k=K + 2), _scan(frame)], 1) for name, frame in frames.items()}
    base = costs["plain"][0]
    rows = [
        [
            name,
            f"{c.seconds / base.seconds:.1f}",
            f"{scan.seconds / base.seconds:.2f}",
            f"{c.longest_task / base.seconds:.2f}",
        ]
        for name, (c, scan) in costs.items()
    ]
    publish(
        "speed.md",
        "shapes",
        table([f"{size:,} rows", "test", "its bare scan", "the test's longest task"], rows),
    )


def inputs(tables: Tables) -> None:
    """Filters and other types, each against the bare scan of the same query."""
    spark, value, size = tables.spark, F.col("value"), tables.rows // 2

    def make() -> DataFrame:
        return planted_histogram(10**7, K, seed=1).dataframe(spark, size, seed=1).select(
            value,
            (value / 100).alias("double"),
            (value / 100).cast("decimal(12,2)").alias("decimal"),
            F.timestamp_seconds(value).alias("timestamp"),
            (F.rand(1) < 0.75).alias("flag"),
            F.pmod(F.spark_partition_id(), F.lit(4)).alias("day"),
        )  # fmt: skip

    def by_day() -> DataFrame:
        day = F.floor(F.col("id") / (size // DAYS))
        second = day * DAY + F.floor(F.rand(1) * DAY)
        return spark.range(0, size, 1, DAYS).select(day.alias("day"), F.timestamp_seconds(second).alias("value"))

    spark.conf.set("spark.sql.parquet.outputTimestampType", "TIMESTAMP_MICROS")
    typed = tables.get(f"typed-{size}", make, ["day"])
    frames = {
        "a partition filter": typed.where("day > 0").select(value),
        "a row filter": typed.where("flag").select(value),
    }
    frames |= {f"{name}s": typed.select(F.col(name).alias("value")) for name in ("double", "decimal", "timestamp")}
    frames["timestamps, partitioned by their day"] = tables.get(f"days-{size}", by_day, ["day"]).select(value)
    rows = []
    for name, frame in frames.items():
        cost, bare = in_turn(spark, [_test(frame), _scan(frame)])
        rows.append([name, f"{cost.seconds / bare.seconds:.1f}", cost.answer.verdict])
    publish("speed.md", "inputs", table([f"{size:,} rows, n = 10^7", "time / its scan", "verdict"], rows))


def whole_table(tables: Tables) -> None:
    spark, rows, base = tables.spark, [], None
    for scale in (1, 4):
        frame = spark.read.parquet(str(lineitem(tables.folder, scale)))
        base = base or profile(frame, seed=1)
        bare, read, cost = in_turn(
            spark, [_scan(frame), _scan(frame, F.count), partial(drift, frame, baseline=base, seed=1)], 3
        )
        ratios = (f"{cost.seconds / each.seconds:.1f}" for each in (bare, read))
        rows.append(
            [f"{cost.answer[0].rows['total']:,}", *ratios, _megabytes(cost.to_driver), _megabytes(cost.python_peak)]
        )
    header = [
        "rows",
        "time / `max` of each column",
        "time / `count` of each",
        "to the driver, MB",
        "driver's Python, MB",
    ]
    publish("speed.md", "drift", table(header, rows))


def first_night(tables: Tables) -> None:
    """`lineitem`, dealt into 36 partitions of a day each."""
    spark, day = tables.spark, F.date_add(F.lit("2026-01-01").cast("date"), (F.col("l_orderkey") % 37 % 36).cast("int"))
    source = str(lineitem(tables.folder, 1))
    frame = tables.get("lineitem-by-day", lambda: spark.read.parquet(source).withColumn("day", day), ["day"])
    night, once = in_turn(spark, [partial(monitor, frame, period_by="day"), partial(profile, frame)], 5)
    ratio = night.seconds / once.seconds
    text = f"With `lineitem` in 36 daily partitions, a first night on Spark takes {ratio:.1f} times one `profile`."
    publish("speed.md", "first-night-on-spark", text)


def profiles(tables: Tables) -> None:
    pq.write_table(wide_table(300, 100_000), path := tables.folder / "wide.parquet")
    frame = tables.spark.read.parquet(str(path))
    frame.select(frame.columns[:10]).summary().collect()
    ours, theirs = (
        in_turn(tables.spark, [partial(profile, frame, seed=1)], 1)[0],
        measure(tables.spark, lambda: frame.summary().collect(), 1),
    )
    ratio = ours.seconds / theirs.seconds
    text = f"On 300 columns of 100,000 rows, `profile` takes {ratio:.2f} times as long as Spark's `summary()`."
    publish("speed.md", "summary", text)


def many(tables: Tables) -> None:
    spark, names = tables.spark, [f"c{index}" for index in range(10)]

    def make(rows: int) -> DataFrame:
        columns = (F.pmod(F.xxhash64("id", F.lit(name)), F.lit(1000)).alias(name) for name in names)
        return spark.range(0, rows, 1, 8).select(*columns, F.pmod(F.hash("id"), F.lit(1000)).alias("g"))

    def row(label: str, frame: DataFrame, rounds: int) -> list[object]:
        seeds = itertools.count()

        def test(columns: object, **options: object) -> Callable[[], object]:
            return lambda: histogram_test_many(frame, columns, k=1, epsilon=0.2, seed=next(seeds), **options)

        actions = [_scan(frame.select(names)), test("c0"), test(names), test("c0", group_by="g")]
        bare, one, *costs = in_turn(spark, actions, rounds)
        shown = (f"{cost.seconds / one.seconds:.1f}" for cost in costs)
        return [label, f"{one.seconds:.1f} s", *shown, f"{costs[0].seconds / bare.seconds:.1f}"]

    lines, folder = make(tables.rows // 20), tables.folder / f"lines-{tables.rows // 20}"
    if not (folder / "_SUCCESS").exists():
        lines.write.json(str(folder), mode="overwrite")
    rows = [
        row(f"JSON Lines, {tables.rows // 20:,} rows", spark.read.json(str(folder), lines.schema), 1),
        row(f"Parquet, {tables.rows:,} rows", tables.get(f"wide-{tables.rows}", lambda: make(tables.rows)), 3),
    ]
    publish(
        "speed.md",
        "many",
        table(["table", "one column", "10 columns / one", "1,000 groups / one", "10 columns / their scan"], rows),
    )


def local() -> None:
    from . import peers  # its libraries would swell the driver's memory in the other parts

    ours, theirs = peers.timing()
    publish(
        "speed.md",
        "local",
        f"In one process, on a million values, `select` takes {ours / theirs:.2f} times as long as khisto.",
    )


def vast() -> None:
    """In a JVM of its own, so it must be the process's first session."""
    small = {"spark.driver.memory": "1g", "spark.driver.maxResultSize": "64m", "spark.executor.memory": "3g"}
    with session("local-cluster[2,1,3072]", **small) as spark:
        frame = planted_histogram(10**12, K, seed=1).dataframe(spark, 170_000_000)
        spark.range(10).count()
        idle = jvm_peak(spark)
        cost = measure(spark, _test(frame, epsilon=0.12, max_samples=170_000_000), 1)
        peak = jvm_peak(spark)
    text = (
        f"{_said(cost)} samples; {_megabytes(cost.to_driver)} MB reached the driver, whose Python peaked at"
        f" {_megabytes(cost.python_peak)} MB and its JVM at {_megabytes(peak)} MB"
        f" ({_megabytes(idle)} MB before the test)."
    )
    publish("speed.md", "vast", f"Result: {text}")


ON_TABLES = {
    "core": core,
    "further-rows": further_rows,
    "growth": growth,
    "shapes": shapes,
    "inputs": inputs,
    "many": many,
    "drift": whole_table,
    "first-night": first_night,
    "profiles": profiles,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(ON_TABLES)}, local, vast")
    parser.add_argument("--rows", type=int, default=200_000_000)
    parser.add_argument("--folder", type=Path, help="keeps the tables (about 16 GB) for another run")
    arguments = parser.parse_args()
    parts = arguments.parts or [*ON_TABLES, "local", "vast"]
    if unknown := set(parts) - {*ON_TABLES, "local", "vast"}:
        parser.error(f"there is no part {unknown.pop()!r}")
    if "vast" in parts:
        apart = multiprocessing.get_context("spawn").Process(target=vast)
        apart.start()
        apart.join()
        if apart.exitcode:
            raise SystemExit("the run with a small driver failed")
    if chosen := [part for name, part in ON_TABLES.items() if name in parts]:
        with tempfile.TemporaryDirectory() as scratch, session() as spark:
            for part in chosen:
                part(Tables(spark, arguments.folder or Path(scratch), arguments.rows))
    if "local" in parts:
        local()


if __name__ == "__main__":
    main()
