"""Rules of the adaptive tester that no error bound needs, each on a case that shows what it is for."""

import re

import numpy as np
import pytest

from spark_histtest import histogram_test
from spark_histtest.generators import gaps


@pytest.mark.parametrize("seed", range(3))
def test_holes_of_a_quarter_of_epsilon_are_accepted(seed):
    """Their chi-square is that of a far column, so the tester must wait for more draws."""
    source = gaps(10_000, 80, 1)
    result = histogram_test(source, k=1, epsilon=0.05, domain=source.domain, seed=seed)
    assert result.verdict == "accept"


@pytest.mark.parametrize("seed", range(3))
def test_a_step_is_named_at_its_place_and_not_at_a_power_of_two(seed):
    width, masses = 20_000, np.array([3, 1, 3, 1, 3]) / 11

    def draw(size, rng):
        return width * rng.choice(len(masses), size, p=masses) + rng.integers(0, width, size)

    result = histogram_test(draw, k=1, epsilon=0.2, domain=(0, width * len(masses) - 1), seed=seed)
    sentences = " ".join(each["text"] for each in result.to_dict()["evidence"])
    places = [int(place) for place in re.findall(r"lie below (\d+)", sentences)]
    assert places
    for place in places:
        assert abs(place - width * round(place / width)) < width / 20
