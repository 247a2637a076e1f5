"""Many small files and a history on a real HDFS, beside Spark's own reading. Writes the table in docs/speed.md.

python -m benchmarks.lakes [FILES ...]
"""

from __future__ import annotations

import contextlib
import datetime as dt
import io
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_histtest import profile
from spark_histtest._cli.history import HistoryFolder
from spark_histtest._cli.main import main
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._monitor.periods import WINDOW
from tests.integration.hdfs import hdfs

from .support import publish, table, wide_table

_ROWS_PER_FILE, _VALUES, _FILES_PER_DAY = 1000, 10**6, 20
_TURNS = 2
_WRITERS = 64  # each waits 0.4 s for its file to be closed
_TODAY = dt.date(2026, 3, 1)


def _in_turn(*works: Callable[[], Any]) -> list[float]:
    """The median seconds of each, after one turn that warms them up."""

    def seconds(work: Callable[[], Any]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    turns = [list(map(seconds, works)) for _ in range(1 + _TURNS)]
    return list(map(statistics.median, zip(*turns[1:], strict=True)))


def _copy(spark: Any, folder: Path, url: str) -> str:
    place = spark._jvm.org.apache.hadoop.fs.Path
    system = place(url + "/").getFileSystem(spark._jsc.hadoopConfiguration())

    def copy(file: Path) -> None:
        system.copyFromLocalFile(place(f"file:{file}"), place(f"{url}/{file.relative_to(folder.parent)}"))

    with ThreadPoolExecutor(_WRITERS) as threads:
        list(threads.map(copy, (each for each in folder.rglob("*") if each.is_file())))
    return f"{url}/{folder.name}"


def _small_files(spark: SparkSession, home: Path, url: str, files: int, is_partitioned: bool) -> list[str]:
    rng, folder = np.random.default_rng(0), home / f"table-{files}-{is_partitioned}"
    for number in range(files):
        part = folder / f"day={number // _FILES_PER_DAY}" if is_partitioned else folder
        part.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({"v": rng.integers(0, _VALUES, _ROWS_PER_FILE)}), part / f"{number}.parquet")
    source = _copy(spark, folder, url)
    shutil.rmtree(folder)

    def test() -> None:
        with contextlib.redirect_stdout(io.StringIO()) as said:
            main(["test", source, "--column", "v", "-k", "1", "--seed", "1", "--quiet"])
        assert said.getvalue().startswith("accept")

    own, ours = _in_turn(lambda: spark.read.parquet(source).agg(F.max("v")).collect(), test)
    layout = f"in {files // _FILES_PER_DAY:,} partitions" if is_partitioned else "in one folder"
    return [
        f"`test` on {files:,} files {layout}",
        f"{ours:.1f} s",
        f"Spark's listing and scan: {own:.1f} s",
        f"{ours / own:.2f}",
    ]


def _history(spark: SparkSession, home: Path, url: str) -> list[str]:
    folder, stored = home / "history", profile(wide_table(20, 50_000), seed=0).to_json()
    folder.mkdir()
    for back in range(1, WINDOW + 1):
        (folder / f"{_TODAY - dt.timedelta(back)}.json").write_text(stored)

    def read(place: str) -> None:
        history = HistoryFolder(storage_of(spark, place), place).stored
        window = history.profiles(history.periods)
        assert len(window) == WINDOW

    remote = _copy(spark, folder, url)
    local, ours = _in_turn(lambda: read(str(folder)), lambda: read(remote))
    what = f"reading a history of {WINDOW} profiles, {WINDOW * len(stored) / 1e6:.0f} MB"
    return [what, f"{ours:.2f} s", f"from a local disk: {local:.2f} s", f"{ours / local:.2f}"]


def run(sizes: list[int]) -> None:
    settings = {"spark.driver.memory": "2g", "spark.ui.enabled": "false", "spark.log.level": "ERROR"}
    settings |= {"spark.driver.host": "127.0.0.1", "spark.ui.showConsoleProgress": "false"}
    spark = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    with tempfile.TemporaryDirectory() as folder, hdfs(Path(folder)) as server:
        rows = [_history(spark, Path(folder), server.url)]
        for files in sizes:
            for is_partitioned in (False, True)[: 1 + (files == sizes[0])]:
                rows.append(_small_files(spark, Path(folder), server.url, files, is_partitioned))
                print(rows[-1], flush=True)
    spark.stop()
    publish("speed.md", "hdfs", table(["on HDFS", "time", "beside", "ratio"], rows))


if __name__ == "__main__":
    run([int(each) for each in sys.argv[1:]] or [1000, 10_000])
