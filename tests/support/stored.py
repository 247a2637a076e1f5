"""The files in tests/stored, and the tables behind them. Each release's file was written by that release."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

STORED = Path(__file__).parent.parent / "stored"


def wide_day(seed, rows=30_000):
    """Too many values for a profile to list."""
    rng = np.random.default_rng(seed)
    return pa.table(
        {
            "number": rng.integers(0, 10**6, rows),
            "sku": np.char.add("sku-", rng.integers(10**4, 10**4 + 6000, rows).astype(str)),
            "token": np.char.add("u", rng.integers(0, 2**60, rows).astype(str)),
        }
    )


def computed_day(seed, rows=12_000):
    """Meter readings less their start, whose last digits vary; and a field beside a column of the same name."""
    rng = np.random.default_rng(seed)
    start = rng.uniform(0, 1000, rows).round(1)
    return pa.table(
        {
            "usage": (start + rng.gamma(2, 30, rows)).round(1) - start,
            "change": (start + rng.choice([0.1, 0.2, 0.3], rows)).round(1) - start,
            "addr": pa.StructArray.from_arrays([pa.array(rng.integers(0, 10, rows))], ["no"]),
            "addr.no": rng.integers(0, 3, rows),
        }
    )


def night_of_orders(number, rows=200):
    """The table of the stored histories, whose night 0 is 2 March 2026."""
    rng = np.random.default_rng(number)
    return pa.table(
        {
            "order": number * rows + np.arange(rows),
            "amount": rng.lognormal(3, 0.5, rows).round(2),
            "depot": rng.choice(["north", "south", "west"], rows),
        }
    )


def day(seed, rows=20_000):
    """A column of each kind."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "amount": rng.normal(size=rows),
            "count": rng.poisson(3, rows),
            "fee": np.where(rng.random(rows) < 0.9, 0, rng.lognormal(size=rows).round(2)),
            "shop": np.char.add("shop ", np.minimum(rng.zipf(1.5, rows), 9000).astype(str)),
            "paid": rng.random(rows) < 0.7,
            "when": pd.to_datetime(rng.integers(0, 10**9, rows), unit="s"),
            "token": [rng.bytes(8).hex() for _ in range(rows)],
        }
    )


def stored(name):
    content = (STORED / name).read_bytes()
    return gzip.decompress(content) if name.endswith(".gz") else content
