"""The tables behind the stored profiles in this folder. Each release's file was written by that release."""

import numpy as np
import pyarrow as pa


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
