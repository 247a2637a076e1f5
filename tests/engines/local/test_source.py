"""Reading a table in batches."""

import numpy as np
import pyarrow as pa

from spark_histtest import histogram_test_many
from spark_histtest._engines.local import source

RNG = np.random.default_rng(0)
TABLE = pa.table({"v": RNG.integers(0, 5000, 60_000) / 100, "shop": RNG.choice(["b", "a"], 60_000)})


def test_a_table_too_large_to_keep_is_read_again_with_the_same_result(monkeypatch):
    monkeypatch.setattr(source, "BATCH_ROWS", 7000)
    kept = histogram_test_many(TABLE, "v", group_by="shop", k=1, max_samples=20_000, seed=1)
    monkeypatch.setattr(source, "_KEPT_BYTES", 0)
    assert histogram_test_many(TABLE, "v", group_by="shop", k=1, max_samples=20_000, seed=1) == kept
