"""The sample of hashes that counts distinct values and repeats."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_histtest._table.hash_sample import HashSample, hashes_of


@given(st.lists(st.text(max_size=40), unique=True, min_size=1))
def test_texts_have_their_own_hashes_wherever_they_stand(texts):
    texts = list(dict.fromkeys([*texts, *(f"{each}\0" for each in texts)]))
    together = hashes_of(pa.array(["before", *texts], pa.large_string())[1:], 1).tolist()
    assert together == [hashes_of(pa.array([each], pa.large_string()), 1)[0] for each in texts]
    assert len(set(together)) == len(texts)


@pytest.mark.parametrize("values", [50, 30_000, 10**9])
def test_a_hash_sample_does_not_depend_on_the_batches(values):
    rng = np.random.default_rng(0)
    hashes, group = hashes_of(pa.array(rng.integers(0, values, 300_000)), 0), rng.integers(0, 2, 300_000)
    whole, in_batches, totals = HashSample(), HashSample(), np.bincount(group)
    whole.add(hashes, None, group, totals)
    for stop in range(20_000, 300_001, 20_000):
        rows = slice(stop - 20_000, stop)
        in_batches.add(hashes[rows], None, group[rows], np.bincount(group[:stop]))
    for number, (rate, (copies, how_many), _) in enumerate(in_batches.frequencies(totals)):
        assert rate == whole.frequencies(totals)[number].rate
        counts = np.unique(hashes[(group == number) & (hashes < rate * 2.0**64)], return_counts=True)[1]
        assert np.array_equal(np.repeat(copies, how_many), np.sort(counts))
