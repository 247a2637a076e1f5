"""`profile` and `monitor` beside those of the release, and beside a plain query. Writes to docs/speed.md.

python -m benchmarks.release [--folder DIR]
"""

from __future__ import annotations

import argparse
import contextlib
import datetime as dt
import importlib
import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_histtest._cli.main import main as command
from spark_histtest._monitor.periods import WINDOW

from .meter import in_turn, measure, session
from .nights import START, nycflights
from .support import DOCS, lineitem, publish, table

RELEASE = "1cc0e31"
Command = Callable[[list[str]], int]


def released_command(folder: Path) -> Command:
    """Under another package name, so that both can take turns in one process and on one session."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "spark_histtest"], cwd=DOCS.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in (each for each in files if each.name.endswith(".py")):
            path = folder / member.name.replace("spark_histtest", "released_histtest")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read().replace(b"spark_histtest", b"released_histtest"))
    sys.path.append(str(folder))
    return importlib.import_module("released_histtest._cli.main").main


def quietly(run: Command, *words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        assert run([*map(str, words), "--quiet"]) == 0


def _full_history(run: Command, source: Path, folder: Path) -> list[object]:
    """The arguments of a night whose window holds the same table in every period."""
    quietly(run, "monitor", source, "--history", folder, "--period", START, "--engine", "local")
    for number in range(1, WINDOW):
        shutil.copy(folder / f"{START}.json", folder / f"{START + dt.timedelta(number)}.json")
    return ["monitor", source, "--history", folder, "--period", START + dt.timedelta(WINDOW)]


def _plain_query(spark: SparkSession, source: Path) -> None:
    frame = spark.read.csv(str(source), header=True) if source.suffix == ".csv" else spark.read.parquet(str(source))
    frame.agg(*(each(name) for name in frame.columns for each in (F.min, F.max, F.count, F.count_distinct))).collect()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="keeps the tables for another run")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, session() as spark:
        scratch, lines = Path(name), []
        commands = [command, released_command(scratch)]
        (flights := scratch / "flights.csv").write_bytes(zipfile.ZipFile(nycflights("flights")).read("flights.csv"))
        for title, source in {"the flights": flights, "`lineitem`": lineitem(arguments.folder or scratch, 1)}.items():
            nights = [_full_history(run, source, scratch / f"{source.stem}-{at}") for at, run in enumerate(commands)]
            asked = [(run, ["profile", source]) for run in commands] + list(zip(commands, nights, strict=True))
            for engine in ("local", "spark"):
                actions = [partial(quietly, run, *words, "--engine", engine) for run, words in asked]
                profile, old_profile, monitor, old_monitor = (
                    each.seconds for each in in_turn(spark, actions, arguments.rounds)
                )
                query = measure(spark, partial(_plain_query, spark, source), 1).seconds if engine == "spark" else None
                ratios = (f"{each:.2f}" for each in (profile / old_profile, monitor / old_monitor))
                lines.append([title, engine, f"{profile:.1f} s", *ratios, f"{query / profile:.1f}" if query else ""])
                print(lines[-1], flush=True)
    header = ["table", "engine", "`profile`", "against the release", "`monitor`, likewise", "the query / `profile`"]
    publish("speed.md", "release", table(header, lines))


if __name__ == "__main__":
    main()
