"""Whole processes on one machine, without Java. Writes its tables to docs/speed.md.

python -m benchmarks.laptop [PART ...] [--folder DIR]
"""

from __future__ import annotations

import argparse
import compileall
import contextlib
import datetime as dt
import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from spark_histtest import histogram_test
from spark_histtest._cli.main import main as command
from spark_histtest._monitor.periods import WINDOW

from .nights import nycflights, simulated
from .support import DOCS, peer_python, publish, table, wide_table

NO_JAVA = {"PATH": "", "JAVA_HOME": "/nowhere"}
_OFFLINE = {"WHYLOGS_NO_ANALYTICS": "1"}
# In KB. A child's `ru_maxrss` would begin at its parent's.
_PEAK = r"""peak = int(re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1])"""
_PROFILED = f"""
import json, re, sys, time
from spark_histtest._cli import check, main
start = time.perf_counter()
main.main(["profile", sys.argv[1], "--seed", "1", "-q"])
{_PEAK}
print(json.dumps([time.perf_counter() - start, peak]))
"""
_READ = "import sys, pyarrow.parquet as pq; pq.read_table(sys.argv[1], columns=[sys.argv[2]])"
_TIMED = f"""
import json, re, sys, time
import pyarrow.parquet as pq
from spark_histtest._cli import check, main
path, column = sys.argv[1:]
start = time.perf_counter()
main.main(["test", path, "-c", column, "-k", "1", "--engine", "local", "--seed", "1", "--json", "-q"])
ours = time.perf_counter() - start
{_PEAK}
start = time.perf_counter()
pq.read_table(path, columns=[column])
print(json.dumps([ours, time.perf_counter() - start, peak]))
"""


def _seconds(words: list[object], repeats: int, changes: dict[str, str], python: str = sys.executable) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([python, *map(str, words)], check=True, capture_output=True, env=os.environ | changes)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def _orders(rows: int) -> pa.Table:
    rng = np.random.default_rng(0)
    return pa.table(
        {
            "customer": rng.integers(0, 10_000, rows),
            "amount": rng.lognormal(3, 0.6, rows).round(2),
            "day": rng.integers(19_000, 20_000, rows).astype("datetime64[D]"),
            "region": rng.choice(["north", "south", "east, far"], rows),
        }
    )


def start(folder: Path) -> None:
    path, ratios = folder / "small.csv", []
    _orders(100_000).to_pandas().to_csv(path, index=False)
    for column in ("customer", "amount", "day"):
        pandas = _seconds(["-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", path], 7, NO_JAVA)
        ours = _seconds(["-m", "spark_histtest", "test", path, "-c", column, "-k", 1, "--seed", 1], 7, NO_JAVA)
        ratios.append(ours / pandas)
    text = f"takes {min(ratios):.1f} to {max(ratios):.1f} times as long as reading it with pandas {pd.__version__}."
    publish("speed.md", "start", f"`test` on a column of a CSV of 100,000 rows {text}")


def parquet(folder: Path) -> None:
    rows = []
    for millions in (20, 200):
        path, rng = folder / f"{millions}.parquet", np.random.default_rng(0)
        with pq.ParquetWriter(path, pa.schema({"small": pa.int64(), "large": pa.int64()})) as writer:
            for _ in range(millions):
                writer.write_table(
                    pa.table({"small": rng.integers(0, 10**6, 10**6), "large": rng.integers(0, 10**9, 10**6)})
                )
        repeats = 5 if millions < 100 else 1
        for column, size in (("small", "10^6"), ("large", "10^9")):
            runs = [subprocess.check_output([sys.executable, "-c", _TIMED, path, column]) for _ in range(repeats)]
            ours, arrow, peak = (
                statistics.median(each)
                for each in zip(*(json.loads(run.splitlines()[-1]) for run in runs), strict=True)
            )
            whole = _seconds(
                ["-m", "spark_histtest", "test", path, "-c", column, "-k", 1, "--engine", "local"], repeats, NO_JAVA
            )
            whole /= _seconds(["-c", _READ, path, column], repeats, NO_JAVA)
            rows.append([f"{millions} million", size, f"{ours / arrow:.1f}", f"{whole:.1f}", f"{peak / 1000:,.0f}"])
        path.unlink()
    publish("speed.md", "parquet", table(["rows", "n", "the calls", "whole processes", "peak memory, MB"], rows))


def engines(folder: Path) -> None:
    """At about the sizes where `--engine auto` changes its mind."""
    rows = []
    for kind, size in (("parquet", 120_000_000), ("csv", 15_000_000), ("json", 900_000)):
        path = folder / f"large.{kind}"
        if kind == "parquet":
            pq.write_table(pa.table({"customer": np.random.default_rng(0).integers(-(2**62), 2**62, size)}), path)
        elif kind == "csv":
            csv.write_csv(_orders(size), path)
        else:
            _orders(size).to_pandas().to_json(path, orient="records", lines=True, date_format="iso")
        words = ["-m", "spark_histtest", "test", path, "-c", "customer", "-k", 1, "--max-samples", "2e6", "--engine"]
        local, spark = (_seconds([*words, engine], 1, {}) for engine in ("local", "spark"))
        rows.append([kind, f"{path.stat().st_size / 1e6:,.0f}", f"{local / spark:.2f}"])
        path.unlink()
    publish("speed.md", "engines", table(["format", "MB", "local / Spark"], rows))


def profiles(folder: Path) -> None:
    flights, wide = folder / "flights.csv", folder / "wide.parquet"
    flights.write_bytes(zipfile.ZipFile(nycflights("flights")).read("flights.csv"))
    pq.write_table(wide_table(300, 100_000), wide)
    rows = []
    for name, path, reader, repeats in (
        ("the flights, CSV", flights, "csv", 5),
        ("300 columns, Parquet", wide, "parquet", 3),
    ):
        read = f"import sys, pandas; rows = pandas.read_{reader}(sys.argv[1]); "
        pandas = _seconds(["-c", f"{read}rows.describe()", path], repeats, NO_JAVA)
        ours = _seconds(["-m", "spark_histtest", "profile", path, "--seed", 1], repeats, NO_JAVA)
        whylogs = _seconds(
            ["-c", f"{read}import whylogs; whylogs.log(rows).view()", path], 1, _OFFLINE, peer_python("whylogs")
        )
        rows.append([name, f"{ours:.1f} s", f"{ours / pandas:.1f}", f"{whylogs / pandas:.1f}"])
    publish("speed.md", "profiles", table(["table", "`profile`", "against pandas", "whylogs against pandas"], rows))


def growth(folder: Path) -> None:
    costs = []
    for columns, rows in ((20, 100_000), (20, 10**6), (200, 100_000)):
        pq.write_table(wide_table(columns, rows), path := folder / "growing.parquet")
        said = subprocess.check_output(
            [sys.executable, "-c", _PROFILED, path], env=os.environ | {"HISTTEST_WORKERS": "1"}
        )
        costs.append(np.array(json.loads(said.splitlines()[-1])))
    lines = [
        [name, *(f"{each:.1f}" for each in cost / costs[0])]
        for name, cost in zip(("rows", "columns"), costs[1:], strict=True)
    ]
    publish("speed.md", "profile-growth", table(["ten times the", "time", "peak memory"], lines))


def nightly(folder: Path) -> None:
    today, history = folder / "today.parquet", folder / "history"
    for day, rows in simulated(100_000, 2, 0, WINDOW + 1):
        rows.to_parquet(today)
        night = ["monitor", str(today), "--history", str(history), "--period", str(day), "--quiet"]
        with contextlib.redirect_stdout(io.StringIO()):
            command(night)
    ours = _seconds(["-m", "spark_histtest", *night], 5, NO_JAVA)
    baseline = history / f"{day - dt.timedelta(1)}.json"
    once = _seconds(["-m", "spark_histtest", "drift", today, "--baseline", baseline], 5, NO_JAVA)
    text = (
        f"With a full window, on 100,000 rows of 20 columns, `monitor` takes {ours / once:.1f} times as long as `drift`"
    )
    publish("speed.md", "nightly", f"{text} against one profile.")


def first_night(folder: Path) -> None:
    (flights := folder / "flights.csv").write_bytes(zipfile.ZipFile(nycflights("flights")).read("flights.csv"))
    night = ["monitor", flights, "--period-by", "time_hour", "--period", "2013-02-08"]
    ours, once = (_seconds(["-m", "spark_histtest", *words], 3, NO_JAVA) for words in (night, ["profile", flights]))
    text = f"A first night on the flights, with no history, takes {ours / once:.1f} times as long as their `profile`."
    publish("speed.md", "first-night", text)


def screening(folder: Path) -> None:
    def evens(size: int, rng: np.random.Generator) -> np.ndarray:
        return 2 * rng.integers(0, 10**9 // 2, size)

    draws = max(histogram_test(evens, k=1, domain=(0, 10**9 - 1), seed=seed).samples for seed in range(10))
    publish(
        "speed.md",
        "screening",
        f"A sampler of even values, at n = 10^9, is rejected from {draws:,} draws: the most of ten seeds.",
    )


PARTS = {
    "start": start,
    "profiles": profiles,
    "growth": growth,
    "nightly": nightly,
    "first-night": first_night,
    "screening": screening,
    "parquet": parquet,
    "engines": engines,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--folder", type=Path, help="for files of up to 3 GB")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    compileall.compile_dir(DOCS.parent / "spark_histtest", quiet=1)  # as an installed package is
    with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
        for name in arguments.parts or PARTS:
            PARTS[name](Path(scratch))


if __name__ == "__main__":
    main()
