"""Public tables for the benchmarks. They are fetched from GitHub, and kept in `FOLDER`."""

from __future__ import annotations

import datetime as dt
import io
import os
import tempfile
import urllib.error
import urllib.request
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

Periods = dict[dt.date, pd.DataFrame]
FOLDER = Path(os.environ.get("HISTTEST_REAL_TABLES") or Path(tempfile.gettempdir()) / "histtest-real-tables")
_STATIONS = (
    *("Aotizhongxin", "Changping", "Dingling", "Dongsi", "Guanyuan", "Gucheng", "Huairou", "Nongzhanguan", "Shunyi"),
    *("Tiantan", "Wanliu", "Wanshouxigong"),
)


def _read(table: str, place: str, names: Iterable[str], **options: object) -> pd.DataFrame:
    """A file that GitHub does not have, as for a day on which the shop was closed, is kept as an empty one."""
    parts = []
    for name in names:
        if not (path := FOLDER / table / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(_fetched(f"https://raw.githubusercontent.com/{place}/{name}"))
        if content := path.read_bytes():
            parts.append(pd.read_csv(io.BytesIO(content), **options))
    return pd.concat(parts, ignore_index=True)


def _fetched(url: str) -> bytes:
    try:
        with urllib.request.urlopen(url) as reply:
            return reply.read()
    except urllib.error.HTTPError as error:
        if error.code == 404:
            return b""
        raise


def _by_day(frame: pd.DataFrame, times: str) -> Periods:
    return {day: rows.reset_index(drop=True) for day, rows in frame.groupby(frame[times].dt.date)}


def shop() -> Periods:
    """The lines of a shop's orders (UCI Online Retail), on the days from January to June 2011 on which it was open."""
    names = (f"{day:%Y-%m-%d}.csv" for day in pd.date_range("2011-01-04", "2011-06-30"))
    place = "databricks/Spark-The-Definitive-Guide/HEAD/data/retail-data/by-day"
    rows = _read("shop", place, names, dtype={"InvoiceNo": str, "StockCode": str}, parse_dates=["InvoiceDate"])
    return _by_day(rows, "InvoiceDate")


def bikes() -> Periods:
    """Citi Bike's trips in Jersey City, from November 2017 to January 2018."""
    names = (f"JC-{month}-citibike-tripdata.csv" for month in (201711, 201712, 201801))
    rows = _read("bikes", "Airedyver/tableau_city_bike_analysis/HEAD", names)
    times = {name: pd.to_datetime(rows[name], format="mixed") for name in ("starttime", "stoptime")}
    return _by_day(rows.assign(**times), "starttime")


def air() -> Periods:
    """Hourly readings of 12 stations (UCI Beijing Multi-Site Air Quality), from January to March 2015."""
    rows = _read("air", "RungkadS/Proyek-Data/HEAD/data", (f"PRSA_Data_{at}_20130301-20170228.csv" for at in _STATIONS))
    rows = rows[(rows["year"] == 2015) & (rows["month"] <= 3)]
    return _by_day(rows.assign(time=pd.to_datetime(rows[["year", "month", "day", "hour"]])), "time")


def covid() -> Periods:
    """Italy's cumulative cases by province (Protezione Civile), from 15 August to the end of 2020."""
    names = (f"dpc-covid19-ita-province-{day:%Y%m%d}.csv" for day in pd.date_range("2020-08-15", "2020-12-31"))
    options = {"parse_dates": ["data"], "keep_default_na": False, "na_values": [""]}  # NA is Naples
    rows = _read("covid", "pcm-dpc/COVID-19/HEAD/dati-province", names, **options)
    return _by_day(rows.drop(columns=[name for name in rows.columns if "nuts" in name]), "data")


def diamonds() -> pd.DataFrame:
    """The prices and sizes of 54,000 diamonds (ggplot2, by way of seaborn)."""
    return _read("diamonds", "mwaskom/seaborn-data/HEAD", ["diamonds.csv"])


def earthquakes() -> pd.DataFrame:
    """The earthquakes of 2018 (Northern California Seismic System)."""
    return _read("earthquakes", "NCEDC/NCSS-catalogs/HEAD/EHP_CSV", ["2018.ehpcsv"], parse_dates=["time"])
