"""Public tables for the benchmarks. They are fetched from GitHub, and kept in `FOLDER`."""

from __future__ import annotations

import datetime as dt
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
_FIRST_MONTHS = 4
_TAXI_FILES = (
    "3457476459798221630-84571615-2d04-466c-93a3-a2d123b1485b-146",
    "6737119538224793715-cd90326b-ab84-4bba-aea3-590a3efad2eb-149",
    "7369040652349253775-55a08cd7-e7e7-42bb-b933-15f17a65da9a-152",
    "1539046973275026753-0e2f3f86-69e1-4ef5-bd64-526e549caeab-155",
)


def _file(table: str, place: str, name: str) -> Path:
    """A file that GitHub does not have, as for a day on which the shop was closed, is kept as an empty one."""
    if not (path := FOLDER / table / name).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_fetched(f"https://raw.githubusercontent.com/{place}/{name}"))
    return path


def _read(table: str, place: str, names: Iterable[str], **options: object) -> pd.DataFrame:
    paths = [_file(table, place, name) for name in names]
    return pd.concat([pd.read_csv(path, **options) for path in paths if path.stat().st_size], ignore_index=True)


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


def taxis() -> Periods:
    """The trips of New York's green taxis (NYC TLC), from January to April 2021."""
    place = "Puneeth0106/NYC-Green-Taxi-Data-Engineering-Project/HEAD/Datasets/trip_data_green_delta/year=2021"
    names = (f"month={month:02}/part-00000-tid-{tid}-1-c000.snappy.parquet" for month, tid in enumerate(_TAXI_FILES, 1))
    rows = pd.concat([pd.read_parquet(_file("taxis", place, name), partitioning=None) for name in names])
    return _by_day(_in_first_months(rows, "lpep_pickup_datetime", 2021), "lpep_pickup_datetime")


def earthquakes_by_day() -> Periods:
    """Those of January to April."""
    rows = earthquakes().assign(updated=lambda rows: pd.to_datetime(rows["updated"]))
    return _by_day(_in_first_months(rows, "time", 2018), "time")


def complaints() -> Periods:
    """Complaints to New York's city council (by way of Kieran Healy's nycomplaints), from January to April 2018."""
    import pyreadr

    (rows,) = pyreadr.read_r(_file("complaints", "kjhealy/nycomplaints/HEAD/data", "nycomplaints.rda")).values()
    return _by_day(
        _in_first_months(rows.assign(opendate=pd.to_datetime(rows["opendate"])), "opendate", 2018), "opendate"
    )


def _in_first_months(rows: pd.DataFrame, times: str, year: int) -> pd.DataFrame:
    return rows[(rows[times].dt.year == year) & (rows[times].dt.month <= _FIRST_MONTHS)]


def diamonds() -> pd.DataFrame:
    """The prices and sizes of 54,000 diamonds (ggplot2, by way of seaborn)."""
    return _read("diamonds", "mwaskom/seaborn-data/HEAD", ["diamonds.csv"])


def earthquakes() -> pd.DataFrame:
    """The earthquakes of 2018 (Northern California Seismic System)."""
    return _read("earthquakes", "NCEDC/NCSS-catalogs/HEAD/EHP_CSV", ["2018.ehpcsv"], parse_dates=["time"])
