"""Long random stories of faults, played against `histtest monitor` and its history."""

import numpy as np
import pytest

from tests.support.stories import Lake, play


@pytest.mark.parametrize("seed", range(100, 112))
def test_every_night_with_a_fault_alarms_and_no_repair_does(command, tmp_path, seed):
    lake = Lake(command, tmp_path, days=40, is_partitioned=bool(seed % 2))
    play(lake, np.random.default_rng(seed), episodes=4, longest=60)
