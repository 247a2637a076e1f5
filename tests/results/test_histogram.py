import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_histtest import Histogram, HisttestError, histogram_test
from tests.support.helpers import dense


@st.composite
def histograms(draw):
    parts = draw(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 5), st.integers(1, 9)), min_size=1, max_size=5))
    pieces, at = [], 0
    for gap, length, weight in parts:
        pieces.append((at + gap, at + gap + length - 1, weight / sum(part[2] for part in parts)))
        at += gap + length
    return Histogram(pieces)


@given(histograms(), st.integers(0, 45), st.integers(0, 10))
def test_mass_cdf_and_quantile_agree_with_the_listed_probabilities(histogram, low, length):
    p = dense(histogram, 60)
    assert histogram.mass(low, low + length) == pytest.approx(p[low : low + length + 1].sum())
    assert histogram.cdf(low) == pytest.approx(p[: low + 1].sum())
    if p[low]:
        assert histogram.quantile(histogram.cdf(low)) == low


@given(histograms())
def test_json_goes_both_ways(histogram):
    assert Histogram.from_json(histogram.to_json()) == histogram


def test_samples_follow_the_pieces_beyond_2_to_the_53():
    base = 2**60 + 1
    values = Histogram([(base, base + 1, 0.8), (base + 4, base + 4, 0.2)]).sample(50_000, 0)
    assert np.bincount(values - base) / 50_000 == pytest.approx([0.4, 0.4, 0, 0, 0.2], abs=0.01)


def test_a_histogram_speaks_in_its_columns_units():
    days = np.arange("2024-01-01", "2024-01-11", dtype="datetime64[D]")
    histogram = Histogram.from_json(histogram_test(days, k=1, method="exact").to_json())
    assert histogram.pieces == ((dt.date(2024, 1, 1), dt.date(2024, 1, 10), 1.0),)
    assert histogram.mass("2024-01-02", dt.date(2024, 1, 4)) == pytest.approx(0.3)
    assert histogram.quantile(0.5) == dt.date(2024, 1, 5)
    assert set(histogram.sample(500, 0)) == set(days)


@pytest.mark.parametrize(
    "pieces", [[], [(0, 5, 0.5)], [(0, 5, 0.5), (5, 9, 0.5)], [(3, 1, 1.0)], [(0, 1, 2), (2, 3, -1)]]
)
def test_pieces_that_are_no_distribution_are_refused(pieces):
    with pytest.raises(HisttestError, match="pieces must be"):
        Histogram(pieces)
