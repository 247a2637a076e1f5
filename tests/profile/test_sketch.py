"""The sketch of a column's quantiles."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues


@given(st.lists(st.lists(st.integers(0, 60), min_size=1, max_size=200), min_size=1, max_size=3), st.integers(1, 30))
def test_a_pooled_sketch_is_never_off_by_more_than_it_says(samples, most):
    whole = [Sketch.of(WeightedValues(*np.unique(each, return_counts=True)), 0) for each in samples]
    true, sketch, points = (
        Sketch.pooled(whole).exact,
        Sketch.pooled([each.thinned(most) for each in whole]),
        np.arange(62),
    )
    assert np.abs(sketch.points.below(points) - true.below(points)).max() <= sketch.slack
    for kept in (sketch, Sketch.pooled([each.most_frequent(most) for each in whole])):
        beyond = true.at(points) - kept.exact.at(points)
        assert np.all((beyond >= 0) & (beyond <= kept.unsure(points)))
