"""A first look, on a few rows: a fault with a shape is often proved long before an accept could be.

The look has its own share of delta, and ends a run only with a lower bound above epsilon. Otherwise it is forgotten.
"""

from __future__ import annotations

import math

from spark_histtest._choices import Method, Target
from spark_histtest._results.model import REJECT, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.steps import Steps
from spark_histtest._tester import shares
from spark_histtest._tester.run.subject import Subject, numbering_of
from spark_histtest._tester.shapes.shape_tests import ShapeTests
from spark_histtest._tester.shapes.witness import any_histogram

PILOT_DRAWS = 1 << 14  # they show a shape that is some 0.05 above epsilon
_FEWEST_DRAWS = 500


def may_screen(subject: Subject, settings: Settings) -> bool:
    return (
        subject.baseline is None
        and settings.method in (Method.AUTO, Method.ADAPTIVE)
        and settings.target != Target.TABLE
    )


def is_worth_screening(subject: Subject, settings: Settings, draws: Offsets) -> bool:
    """Whether the look is worth taking. This claims nothing, and is quick."""
    if len(draws) < _FEWEST_DRAWS:
        return False
    null, alpha = any_histogram(subject.axis, settings.k), shares.SCREENING * settings.delta
    shape_tests = ShapeTests(draws[:PILOT_DRAWS], null, Steps.uniform(subject.axis), alpha)
    if shape_tests.periodic(numbering_of(subject), thorough=False).lower > settings.epsilon:
        return True
    # The rounds find coarse faults early by themselves, but only once a table's whole sample has been gathered.
    return settings.k <= math.isqrt(len(draws)) // 4 and shape_tests.coarse().lower > settings.epsilon


def is_proved(result: Record) -> bool:
    return result.verdict == REJECT and result.distance.lower > result.epsilon
