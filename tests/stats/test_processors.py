"""A seed gives the same answer whichever instructions numpy sorts with."""

import os
import subprocess
import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spark_histtest._stats.arrays import positions_of_smallest

PROGRAM = """
import numpy as np
from spark_histtest import histogram_test

rng = np.random.default_rng(0)
comb = 5 * rng.integers(0, 400, 100_000) + (rng.random(100_000) < 0.3) * rng.integers(0, 5, 100_000)
print([(piece.low, piece.high) for piece in histogram_test(comb, k=10, seed=1).histogram.pieces])
"""


@given(st.lists(st.integers(0, 3), min_size=1, max_size=40), st.data())
def test_the_smallest_values_are_those_of_a_stable_sort(values, data):
    count = data.draw(st.integers(1, len(values)))
    expected = np.argsort(values, kind="stable")[:count]
    assert sorted(positions_of_smallest(np.array(values, float), count)) == sorted(expected)


def test_the_fit_is_the_same_without_vector_instructions():
    def fit(disabled):
        environment = os.environ | {"NPY_DISABLE_CPU_FEATURES": " ".join(disabled)}
        return subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment)

    assert fit(np.show_config("dicts")["SIMD Extensions"].get("found", [])) == fit([])
