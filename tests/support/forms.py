"""One table in every form: as each library saves it in each format, and as each kind of frame."""

import datetime as dt
from decimal import Decimal

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

OLD_ARROW = int(pa.__version__.split(".")[0]) < 16  # which lacks views of strings, and checksums
ROWS = 900
LABELS = ["NA", "None", "null", "a,b", 'say "hi"', "Zürich", "東京", "<b>", "x y", "007", "True", "n/a", "O'Neil"]
KEYS = ["small", "flag", "ratio", "day", "hour", "price", "code", "kind", "clock", "wait"]  # each has few values


def random_table(seed):
    rng = np.random.default_rng(seed)

    def column(values, kind=None):
        return pa.array(values, kind, mask=rng.random(ROWS) < rng.choice([0, 0.1]))

    def few(values, kind):
        return column(np.array(values, object)[rng.integers(0, len(values), ROWS)], kind)

    start = int(rng.integers(10**9, 2 * 10**9)) // 3600 * 3600
    moments = (start + rng.integers(0, 10**6, ROWS)) * 10**6 + rng.integers(0, 10**6, ROWS) * rng.integers(0, 2)
    days = [dt.date(2024, 2, 28) + dt.timedelta(each) for each in range(3)]
    return pa.table(
        {
            "x": pa.array(rng.integers(0, 50, ROWS)),
            "small": few([-1, 0, 7], pa.int8()),
            "large": column(rng.integers(-(2**40), 2**40, ROWS)),
            "flag": few([True, False], pa.bool_()),
            "ratio": few([0.1, 1.0, 2.5e-5], pa.float32()),
            "single": column(rng.normal(0, 1, ROWS).astype(np.float32)),
            "double": column(rng.lognormal(0, 3, ROWS)),
            "price": few([Decimal("0.10"), Decimal("19.99"), Decimal("5.00")], pa.decimal128(20, 2)),
            "day": few(days, pa.date32()),
            "midnight": few([dt.datetime.combine(each, dt.time()) for each in days], pa.timestamp("us")),
            "hour": few([(start + 3600 * each) * 10**6 for each in range(3)], pa.timestamp("us", "UTC")),
            "instant": column(moments, pa.timestamp("us", "UTC")),
            "local": column(moments, pa.timestamp("us")),
            "clock": few([dt.time(0, 0), dt.time(9, 30), dt.time(23, 59, 59)], pa.time64("us")),
            "wait": few([dt.timedelta(seconds=each) for each in (90, 3600, 100_000)], pa.duration("us")),
            "code": few(["007", "010", "120"], pa.string()),
            "kind": few(["a,b", "Zürich", rng.choice(["NA", "x y", "<b>"])], pa.string()),
            "label": few([*rng.choice(LABELS, 6).tolist(), "plain"], pa.string()),
        }
    )


def moved(table):
    return table.set_column(0, "x", pa.array(table["x"].to_numpy() + 100))


def _without(table, *names):
    return table.drop_columns([name for name in names if name in table.column_names])


def _without_zones(table):
    return table.cast(
        pa.schema((each.name, pa.timestamp("us") if "tz=" in str(each.type) else each.type) for each in table.schema)
    )


def _workbook(table, path):
    book = openpyxl.Workbook()
    book.active.append(table.column_names)
    for row in _without_zones(table).to_pylist():
        book.active.append(list(row.values()))
    book.save(path)


def _copy(table, path, options):
    with duckdb.connect() as connection:
        connection.register("rows", table)
        connection.execute(f"COPY rows TO '{path}' ({options})")


def _polars(table):
    return pl.from_arrow(table)


# A writer is spared only the columns that it refuses.
FILES = {
    "pandas.csv": lambda table, path: table.to_pandas().to_csv(path, index=False),
    "pandas.parquet": lambda table, path: table.to_pandas().to_parquet(path),
    "pandas.feather": lambda table, path: table.to_pandas().to_feather(path),
    "pandas.orc": lambda table, path: _without(table, "clock", "wait").to_pandas().to_orc(path),
    "pandas.json": lambda table, path: table.to_pandas().to_json(path, orient="records", lines=True, date_format="iso"),
    "pandas.xlsx": lambda table, path: _without_zones(table).to_pandas().to_excel(path, index=False),
    "polars.csv": lambda table, path: _polars(_without(table, "wait")).write_csv(path),
    "polars.parquet": lambda table, path: _polars(table).write_parquet(path),
    "polars.arrow": lambda table, path: _polars(table).write_ipc(
        path, compat_level=pl.CompatLevel.oldest() if OLD_ARROW else None
    ),
    "polars.json": lambda table, path: _polars(table).write_ndjson(path),
    "duckdb.csv": lambda table, path: _copy(table, path, "FORMAT csv"),
    "duckdb.parquet": lambda table, path: _copy(_without(table, "wait"), path, "FORMAT parquet"),
    "duckdb.json": lambda table, path: _copy(table, path, "FORMAT json"),
    "openpyxl.xlsx": _workbook,
}
FRAMES = {
    "arrow": lambda table: table,
    "pandas": lambda table: table.to_pandas(),
    "pandas on arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": _polars,
    "duckdb": lambda table: duckdb.connect().from_arrow(table),
}
SPARK_FILES = ["spark.csv", "spark.parquet", "spark.orc", "spark.json"]


def spark_frame(spark, table, folder):
    path = folder / f"for_spark_{len(list(folder.iterdir()))}.parquet"
    pq.write_table(_without(table, "clock"), path)
    frame = spark.read.parquet(str(path))
    return frame.withColumn(
        "wait",
        (frame["wait"].cast("decimal(20,0)") / 10**6).cast("interval second").cast("interval day to second"),
    )


def in_form(form, table, folder, spark=None):
    """A path, or a frame."""
    if form in FRAMES:
        return FRAMES[form](table)
    if form == "spark":
        return spark_frame(spark, table, folder)
    path = folder / f"{len(list(folder.iterdir()))}_{form}"
    if form in FILES:
        FILES[form](table, path)
    else:
        spark_frame(spark, table, folder).coalesce(1).write.option("header", True).option("escape", '"').save(
            str(path), path.suffix[1:]
        )
    return path


def columns_of(form, table):
    lacks = {"pandas.orc": ["clock", "wait"], "polars.csv": ["wait"], "duckdb.parquet": ["wait"]}
    return _without(table, *lacks.get(form, ["clock"] if form.startswith("spark") else [])).column_names
