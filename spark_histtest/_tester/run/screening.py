"""Screening: trying the test on a small sample before a large one is gathered.

A fault with a shape is often proved from far fewer rows than an accept needs. The three functions here say yes or no:
whether screening is allowed, whether a pilot sample makes it promising, and whether its result ends the run.
Screening has its own share of delta. It ends a run only with a lower bound above epsilon, and any other result of it
is discarded. `plan.py` and `scans.py` screen tables, and the local engine screens samplers.
"""

from __future__ import annotations

from spark_histtest._choices import Method, Target
from spark_histtest._results.model import REJECT, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.steps import Steps
from spark_histtest._tester import shares
from spark_histtest._tester.run.subject import Subject, numbering_of
from spark_histtest._tester.shapes.shape_tests import ShapeTests
from spark_histtest._tester.shapes.witness import any_histogram

PILOT_DRAWS = 1 << 14  # this many draws show a shape that is some 0.05 above epsilon
_FEWEST_DRAWS = 500  # a smaller pilot sample is not searched
_DRAWS_PER_SQUARED_PIECE = 16  # coarse faults are sought only if the pilot sample has this many times k^2 draws


def may_screen(subject: Subject, settings: Settings) -> bool:
    """Whether the question allows screening: the adaptive tester, no baseline, and no request for the target table."""
    return (
        subject.baseline is None
        and settings.method in (Method.AUTO, Method.ADAPTIVE)
        and settings.target != Target.TABLE
    )


def is_worth_screening(subject: Subject, settings: Settings, draws: Offsets) -> bool:
    """Whether quick shape tests on a pilot sample suggest a distance above epsilon. This is a hint, and no claim."""
    if len(draws) < _FEWEST_DRAWS:
        return False
    null = any_histogram(subject.axis, settings.k)
    alpha = shares.SCREENING * settings.delta
    shape_tests = ShapeTests(draws[:PILOT_DRAWS], null, Steps.uniform(subject.axis), alpha)
    if shape_tests.periodic(numbering_of(subject), thorough=False).lower > settings.epsilon:
        return True
    # The rounds find coarse faults early by themselves, but only once a table's whole sample has been gathered.
    has_enough_draws = len(draws) >= _DRAWS_PER_SQUARED_PIECE * settings.k**2
    return has_enough_draws and shape_tests.coarse().lower > settings.epsilon


def is_proved(result: Record) -> bool:
    """Whether the result of a screening proves a distance above epsilon, and so ends the run."""
    return result.verdict == REJECT and result.distance.lower > result.epsilon
