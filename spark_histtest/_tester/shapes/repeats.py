"""Rows that repeat another far more often than independent draws would."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.preview import Repeats
from spark_histtest._stats.steps import Axis
from spark_histtest._tester.outcome import Finding
from spark_histtest._tester.shapes.ranges import local_level

# Choices of what is worth saying; the bets have rejected already.
_TIMES_EXPECTED, _SIGMAS = 1.5, 5
_ONE_VALUE = 0.5  # of the repeats: if one value has more, it is a spike


def name_repeats(repeats: Repeats, draws: Offsets, axis: Axis) -> Finding | None:
    level = local_level(np.sort(draws), axis).normalised()
    rows, values = repeats.rows * level.mass, axis.lengths(level.starts)
    expected = float(np.maximum(rows + values * np.expm1(-rows / values), 0).sum())
    if repeats.repeated <= _TIMES_EXPECTED * expected + _SIGMAS * math.sqrt(expected):
        return None
    if repeats.most > 1 + _ONE_VALUE * repeats.repeated > 2:
        return None
    shares = repeats.repeated / repeats.rows, expected / repeats.rows
    return Finding("repeats", 0, axis.size - 1, 1, *shares, repeats.rows, repeats.example, count=repeats.most)
