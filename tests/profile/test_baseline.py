"""A profile stands for its table."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_histtest import Profile, drift, profile
from tests.support.columns import TYPES, WITHOUT_SHRINKING, sources
from tests.support.stored import computed_day


def stored(table):
    return Profile.from_json(profile(table, seed=0).to_json())


@pytest.mark.parametrize("kind", TYPES)
@settings(phases=WITHOUT_SHRINKING, max_examples=6)
@given(data=st.data())
def test_a_profile_and_its_table_give_brackets_that_overlap(kind, data):
    source, other = data.draw(sources(kind)), data.draw(sources(kind))
    table, own_profile = source(0), stored(source(0))
    (itself,) = drift(table, baseline=own_profile, seed=1)
    assert (itself.verdict != "reject", itself.distance.lower) == (True, 0)
    for today in (source(1), other(1)):
        first, second = (drift(today, baseline=each, seed=1)[0].distance for each in (table, own_profile))
        assert max(first.lower, second.lower) <= min(first.upper, second.upper)


def test_computed_floats_are_accepted_as_against_the_table():
    old, new = computed_day(0, 50_000), computed_day(1, 50_000)
    for baseline in (old, stored(old)):
        results = drift(new, ["usage", "change"], baseline=baseline, seed=1)
        assert [(each.verdict, each.distance.lower) for each in results] == [("accept", 0)] * 2
