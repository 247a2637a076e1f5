"""Columns of public tables, each of 10,000 rows or more, on which `select` is tried."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from . import real_tables
from .nights import nycflights


def _orders() -> pa.Table:
    """Of TPC-H, with 1.5 million rows."""
    folder = real_tables.FOLDER / "tpch"
    if not folder.exists():
        subprocess.run(["tpchgen-cli", "parquet", "-s", "1", "--tables", "orders", "--output-dir", folder], check=True)
    return pq.read_table(folder / "orders.parquet")


def _whole(periods: real_tables.Periods) -> pd.DataFrame:
    return pd.concat(periods.values(), ignore_index=True)


_TABLES = {
    "flights": (
        lambda: pd.read_csv(nycflights("flights"), parse_dates=["time_hour"]),
        ["dep_delay", "arr_delay", "air_time", "distance", "sched_dep_time", "dep_time", "flight", "time_hour"],
    ),
    "TPC-H": (_orders, ["o_custkey", "o_orderkey", "o_totalprice", "o_orderdate"]),
    "shop": (lambda: _whole(real_tables.shop()), ["Quantity", "UnitPrice", "CustomerID", "InvoiceDate"]),
    "diamonds": (real_tables.diamonds, ["price", "carat", "depth", "x"]),
    "earthquakes": (real_tables.earthquakes, ["time", "latitude", "depth", "mag"]),
    "bikes": (lambda: _whole(real_tables.bikes()), ["tripduration", "starttime", "bikeid", "birth year"]),
    "air": (lambda: _whole(real_tables.air()), ["PM2.5", "TEMP", "CO", "WSPM"]),
}


def real_columns() -> Iterator[tuple[str, pa.Table]]:
    """The name of a table, with one of its columns as a table of its own. Times are in microseconds, as in Spark."""
    for name, (read, columns) in _TABLES.items():
        rows = read()
        for column in columns:
            values = rows[column] if isinstance(rows, pa.Table) else pa.array(rows[column])
            if pa.types.is_timestamp(values.type):
                values = values.cast(pa.timestamp("us", values.type.tz))
            yield name, pa.table({column: values})
