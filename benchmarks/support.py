"""What the benchmarks share: parallel runs, confidence intervals and the tables in docs/."""

from __future__ import annotations

import multiprocessing
import os
import re
import subprocess
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

DOCS = Path(__file__).parent.parent / "docs"


def in_parallel(function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
    with multiprocessing.Pool() as pool:
        return pool.starmap(function, arguments, chunksize=1)


def peer_python(name: str) -> str:
    """For a tool whose pins need an environment of its own. `make benchmarks` sets them up."""
    return os.environ.get(f"{name.upper()}_PYTHON") or str(DOCS.parent / f".venv-{name}" / "bin" / "python")


def rate(count: int, runs: int) -> str:
    """A count with the 95% Clopper-Pearson interval of its rate."""
    from scipy.stats import binomtest

    if not runs:
        return "-"
    low, high = binomtest(count, runs).proportion_ci()
    return f"{count}/{runs} ({100 * low:.2g}-{100 * high:.3g}%)"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, name: str, text: str) -> None:
    """Print a table, and put it between its markers in a page of docs/."""
    print(f"\n{name}\n\n{text}\n", flush=True)
    path = DOCS / page
    pattern = re.compile(f"(<!-- {name} -->).*?(<!-- /{name} -->)", re.DOTALL)
    updated, found = pattern.subn(lambda match: f"{match[1]}\n{text}\n{match[2]}", path.read_text(encoding="utf-8"))
    if not found:
        raise SystemExit(f"{path} has no markers for {name}")
    path.write_text(updated, encoding="utf-8")


def lineitem(folder: Path, scale: int) -> Path:
    """Of TPC-H, with 6 million rows at scale 1."""
    own = folder / f"tpch-{scale}"
    if not own.exists():
        words = ["tpchgen-cli", "parquet", "-s", str(scale), "--tables", "lineitem", "--output-dir", str(own)]
        subprocess.run(words, check=True)
    return own / "lineitem.parquet"


def wide_table(columns: int, rows: int) -> pa.Table:
    """Of five kinds of column in turn."""
    rng = np.random.default_rng(0)
    kinds = [
        lambda: rng.normal(0, 1, rows),
        lambda: rng.integers(0, 1000, rows),
        lambda: rng.lognormal(3, 1, rows).round(2),
        lambda: rng.choice(["north", "south", "east", "west"], rows),
        lambda: rng.integers(0, 10**9, rows),
    ]
    return pa.table({f"c{at}": kinds[at % len(kinds)]() for at in range(columns)})
