"""The statistical settings of a run: k, epsilon, delta, the method and so on.

They are validated before any data are read, and are immutable, so the rest of the package trusts them.
"""

from __future__ import annotations

import secrets
from dataclasses import dataclass, replace
from typing import Any

from spark_histtest._arguments import Method, Outside, Target, Task, fraction, one_of, whole_number
from spark_histtest._columns.missing import check_missing
from spark_histtest._columns.text.spellings import check_parse
from spark_histtest._errors import ArgumentError

METHODS = tuple(method.value for method in Method)
TARGETS = tuple(target.value for target in Target)
OUTSIDE_CHOICES = tuple(choice.value for choice in Outside)
DELTA_SCOPES = ("each", "all")
MAX_K = 2000  # the dynamic programme takes time and memory in proportion to k^2
MAX_SAMPLES = 4 * 10**9  # counts are packed in 32 bits
DEFAULT_MAX_SAMPLES = 10**8
DEFAULT_MAX_K = 100
_LEAST_EPSILON = 1e-9
_LEAST_DELTA = 1e-30
_SEED_BITS = 32  # of the seed that is drawn if the user gives none


@dataclass(frozen=True)
class Settings:
    """The validated arguments of one run."""

    task: Task
    k: int  # the number of pieces; for `select`, the largest that is tried
    epsilon: float  # the distance that matters
    delta: float  # the error probability
    domain: tuple[Any, Any] | None  # (low, high) as the user wrote them; None to take them from the data
    outside: Outside  # what becomes of the rows beyond a domain that the user gave
    resolution: Any  # a bucket's width as the user wrote it; None to choose it from the data
    method: Method
    target: Target
    max_samples: int
    seed: int
    parse: str | None  # how a text column is to be read
    delta_scope: str  # whether delta is for "each" result, or for "all" results together
    missing: tuple[str, ...]  # values that stand for no value, such as -99
    sample_files: bool  # whether a random sample of the table's files may stand for all of them
    tolerance: float = 0.0  # `drift` rejects only if more than this share of the rows is proved to have moved
    is_part_of_run: bool = False  # whether other results come from elsewhere, and delta is divided already

    def among(self, results: int) -> tuple[Settings, tuple[str, ...]]:
        """The settings for each result of a run that has several, and a note for the user on what delta covers.

        If delta is for all the results together, each gets an equal part of it: the Bonferroni correction.
        """
        if results == 1 or self.is_part_of_run:
            return self, ()
        if self.delta_scope == "all":
            settings = replace(self, delta=self.delta / results)
            scope = "of all the results together"
        else:
            settings = self
            scope = "of each result by itself"
        note = f"The run has {results:,} results; delta = {self.delta:g} is the error probability {scope}."
        return settings, (note,)


def check_k(k: Any, name: str = "k") -> int:
    """A number of pieces as an int, or an `ArgumentError` that calls the argument `name`."""
    return whole_number(name, k, 1, MAX_K)


def check_accuracy(epsilon: Any, delta: Any) -> tuple[float, float]:
    """Epsilon and delta as floats, or an `ArgumentError` if either is out of range."""
    if fraction("epsilon", epsilon) < _LEAST_EPSILON:
        raise ArgumentError(f"epsilon must be at least 1e-9, got {epsilon!r}; raise it")
    if fraction("delta", delta) < _LEAST_DELTA:
        raise ArgumentError(f"delta must be at least 1e-30, got {delta!r}; raise it")
    return float(epsilon), float(delta)


def check_settings(
    task: Task,
    k: Any,
    *,
    epsilon: Any = 0.1,
    delta: Any = 0.05,
    domain: Any = None,
    outside: Any = Outside.COUNT,
    resolution: Any = None,
    method: Any = Method.AUTO,
    target: Any = Target.AUTO,
    max_samples: Any = None,
    seed: Any = None,
    parse: Any = None,
    delta_scope: Any = "each",
    missing: Any = None,
    sample_files: Any = False,
    tolerance: Any = 0,
) -> Settings:
    """The user's arguments as `Settings`, or an `ArgumentError` for the first that is wrong.

    Of `domain` only the form is checked, and `resolution` not at all: what they may be depends on the column's type.
    """
    if domain is not None and not _is_pair(domain):
        raise ArgumentError(f"domain must be a pair (low, high), got {domain!r}")
    if sample_files not in (True, False):
        raise ArgumentError(f"sample_files must be True or False, got {sample_files!r}; the number of files is chosen")
    method, target = _check_method_and_target(task, method, target)
    checked_tolerance = fraction("tolerance", tolerance, closed=True)
    checked_epsilon, checked_delta = check_accuracy(epsilon, delta)
    if checked_tolerance > checked_epsilon:
        raise ArgumentError(f"tolerance must be at most epsilon, {epsilon!r}, got {tolerance!r}; raise epsilon too")
    if max_samples is None:
        max_samples = DEFAULT_MAX_SAMPLES
    return Settings(
        task=task,
        k=check_k(k, "max_k" if task == Task.SELECT else "k"),
        epsilon=checked_epsilon,
        delta=checked_delta,
        domain=None if domain is None else tuple(domain),
        outside=_check_outside(task, outside),
        resolution=resolution,
        method=method,
        target=target,
        max_samples=whole_number("max_samples", max_samples, 1, MAX_SAMPLES),
        seed=secrets.randbits(_SEED_BITS) if seed is None else whole_number("seed", seed, 0),
        parse=check_parse(parse),
        delta_scope=one_of("delta_scope", delta_scope, DELTA_SCOPES),
        missing=check_missing(missing),
        sample_files=bool(sample_files),
        tolerance=checked_tolerance,
    )


def _is_pair(value: Any) -> bool:
    return not isinstance(value, (str, dict, set)) and hasattr(value, "__len__") and len(value) == 2


def _check_outside(task: Task, outside: Any) -> Outside:
    choice = Outside(one_of("outside", outside, OUTSIDE_CHOICES))
    if task == Task.COMPARE and choice == Outside.IGNORE:
        raise ArgumentError("compare counts the rows outside its baseline's domain; leave them out with --where")
    return choice


def _check_method_and_target(task: Task, method: Any, target: Any) -> tuple[Method, Target]:
    """Both as enums, if they suit each other and the task. The exact method always has the table as its target."""
    method = Method(one_of("method", method, METHODS))
    target = Target(one_of("target", target, TARGETS))
    if method == Method.EXACT and target == Target.SOURCE:
        raise ArgumentError(
            "method 'exact' counts the table and cannot speak of target 'source'; use target 'table', or method"
            " 'adaptive'"
        )
    if method == Method.PAPER and task == Task.COMPARE:
        raise ArgumentError("method 'paper' cannot compare with a baseline; use 'adaptive' or 'exact'")
    if method == Method.EXACT:
        target = Target.TABLE
    return method, target
