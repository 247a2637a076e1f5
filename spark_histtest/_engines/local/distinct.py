"""One row of each key, chosen at random. Memory follows the number of keys."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from spark_histtest._engines.local.groups import row_codes
from spark_histtest._io.formats.readers import BATCH_ROWS


def one_of_each(
    batches: Iterable[list[pa.Array]], key: int, groups: Sequence[int], name: str, rng: np.random.Generator
) -> list[list[pa.Array]]:
    """`key` and `groups` are positions in a batch. A row without a key is its own."""
    held: list[list[pa.Array]] = []
    for batch in batches:
        held.append([*batch, pa.array(rng.random(len(batch[key])))])  # the row with the lowest of these stays
        if sum(len(each[key]) for each in held[1:]) > max(len(held[0][key]), BATCH_ROWS):
            held = [_reduced(held, key, groups, name)]
    return [_reduced(held, key, groups, name)[:-1]] if held else []


def _reduced(held: list[list[pa.Array]], key: int, groups: Sequence[int], name: str) -> list[pa.Array]:
    columns = [pa.concat_arrays(parts) for parts in zip(*held, strict=True)]
    codes = row_codes([columns[at] for at in (key, *groups)], [name] * (1 + len(groups)))
    chance, lowest = columns[-1].to_numpy(), np.ones(len(codes))
    np.minimum.at(lowest, codes, chance)
    kept = pa.array((chance == lowest[codes]) | columns[key].is_null().to_numpy(zero_copy_only=False))
    return [column.filter(kept) for column in columns]
