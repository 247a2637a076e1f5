"""Measures `sample_files`: its speed, for docs/speed.md, and its error rates, for docs/accuracy/tester.md.

python -m benchmarks.files [speed] [growth] [sorted] [rates] [--folder DIR]
"""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_histtest import histogram_test
from spark_histtest._cli.main import main as command_line

from .layouts import LAYOUTS
from .meter import session
from .support import in_parallel, publish, rate, table

N, K, ROWS = 10**5, 10, 500_000
DISTINCT_FILES, FILES = 200, 20_000
CUTS = np.sort(np.random.default_rng(0).choice(N // 1000, K - 1, replace=False) + 1) * 1000
EDGES = np.array([0, *CUTS, N])
MASSES = np.random.default_rng(1).dirichlet(np.full(K, 4))
CONCENTRATION = 30  # of the Dirichlet distribution of a file's masses: a file is some 0.2 from the table
RUNS = 200


def own_masses(file: int) -> np.ndarray:
    rng = np.random.default_rng([2, file])
    piece = rng.choice(K, ROWS, p=rng.dirichlet(CONCENTRATION * MASSES))
    return rng.integers(EDGES[piece], EDGES[piece + 1])


def comb(file: int) -> np.ndarray:
    """The same, with 30% of the rows rounded down to even values: 0.15 from the histogram."""
    values = own_masses(file)
    return values - (values % 2) * (np.random.default_rng([3, file]).random(ROWS) < 0.3)


def by_value(file: int) -> np.ndarray:
    quantiles = (file + np.sort(np.random.default_rng([4, file]).random(ROWS))) / DISTINCT_FILES
    return np.interp(quantiles, np.append(0, np.cumsum(MASSES)), EDGES).astype(np.int64)


def linked(folder: Path, values_of: Callable[[int], np.ndarray], files: int) -> Path:
    """A table of so many hard links to `DISTINCT_FILES` files."""
    originals, links = folder / values_of.__name__, folder / f"{values_of.__name__}-{files}"
    if not originals.exists():
        originals.mkdir(parents=True)
        for file in range(DISTINCT_FILES):
            pq.write_table(pa.table({"value": values_of(file)}), originals / f"{file}.parquet")
    if not links.exists():
        links.mkdir()
        for link in range(files):
            os.link(originals / f"{link * DISTINCT_FILES // files}.parquet", links / f"part-{link:05}.parquet")
    return links


class Timed(NamedTuple):
    seconds: float
    result: Any

    @property
    def said(self) -> list[str]:
        files = self.result.get("files")
        return [self.result["verdict"], f"{files['read']:,}" if files else "all"]


def timed(action: Callable[[], Any]) -> Timed:
    start = time.perf_counter()
    result = action()
    return Timed(time.perf_counter() - start, result)


def by_command(path: Path, *flags: str) -> Timed:
    """In the running session, from the listing to the result."""

    def run() -> Any:
        words = ["test", str(path), "-c", "value", "-k", str(K), "--engine", "spark", "--json", "--quiet", *flags]
        with contextlib.redirect_stdout(io.StringIO()) as out:
            command_line(words)
        return json.loads(out.getvalue())

    return timed(run)


def speed(spark: SparkSession, folder: Path) -> None:
    rows = []
    for name, values_of in (("a histogram", own_masses), ("a comb", comb)):
        path = linked(folder, values_of, FILES)
        scan = timed(lambda path=path: spark.read.parquet(str(path)).agg(F.max("value")).collect()).seconds
        runs = {
            "the command": by_command(path, "--sample-files"),
            "`histogram_test`": timed(
                lambda path=path: histogram_test(
                    spark.read.parquet(str(path)), "value", k=K, sample_files=True
                ).to_dict()
            ),
        }
        rows += [[name, how, f"{scan:.0f} s", f"{run.seconds / scan:.2f}", *run.said] for how, run in runs.items()]
    publish("speed.md", "files", table(["table", "by", "bare scan", "time / scan", "verdict", "files read"], rows))


def growth(spark: SparkSession, folder: Path) -> None:
    rows = []
    for files in (2000, 2500, 5000, 50_000):
        path = linked(folder, own_masses, files)
        sampled = by_command(path, "--sample-files")
        ratio = f"{sampled.seconds / by_command(path).seconds:.2f}" if files <= FILES else ""
        rows.append([f"{files:,}", *sampled.said, f"{sampled.seconds:.0f} s", ratio])
    publish("speed.md", "files-growth", table(["files", "verdict", "files read", "time", "against no flag"], rows))


def sorted_table(spark: SparkSession, folder: Path) -> None:
    path = linked(folder, by_value, FILES)
    first = by_command(path, "--sample-files")
    without_flag = [by_command(path), by_command(path)]
    last = by_command(path, "--sample-files")
    assert first.result["files"]["read"] == FILES
    ratio = (first.seconds + last.seconds) / sum(run.seconds for run in without_flag)
    text = f"A sorted table is read in full. In two runs each, the flag made that take {ratio:.2f} times as long."
    publish("speed.md", "files-sorted", text)


def _outcome(name: str, seed: int) -> tuple[bool, bool]:
    """Whether the sampled files gave the verdict, and whether it is wrong."""
    layout = LAYOUTS[name]
    result = layout.run(seed)
    return result.is_from_sampled_files, result.verdict == ("accept" if layout.is_far else "reject")


def rates() -> None:
    rows = []
    for name, layout in LAYOUTS.items():
        from_files, wrong = np.array(in_parallel(_outcome, [(name, seed) for seed in range(RUNS)])).sum(axis=0)
        rows.append(["over ε" if layout.is_far else "a histogram", name, f"{from_files / RUNS:.0%}", rate(wrong, RUNS)])
    header = ["truth", "layout", "settled by sampled files", "wrong verdicts"]
    publish("accuracy/tester.md", "files-rates", table(header, rows))


ON_SPARK = {"speed": speed, "growth": growth, "sorted": sorted_table}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(ON_SPARK)}, rates")
    parser.add_argument("--folder", type=Path, help="keeps the tables (about 1 GB) for another run")
    arguments = parser.parse_args()
    parts = arguments.parts or [*ON_SPARK, "rates"]
    if unknown := set(parts) - {*ON_SPARK, "rates"}:
        parser.error(f"there is no part {unknown.pop()!r}")
    if "rates" in parts:
        rates()
    if chosen := [part for name, part in ON_SPARK.items() if name in parts]:
        with tempfile.TemporaryDirectory() as scratch, session() as spark:
            folder = arguments.folder or Path(scratch)
            by_command(linked(folder, own_masses, 3000), "--sample-files")  # warms the JVM up
            for part in chosen:
                part(spark, folder)


if __name__ == "__main__":
    main()
