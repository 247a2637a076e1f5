"""The question that was asked, checked once."""

from __future__ import annotations

import secrets
from dataclasses import dataclass, replace
from typing import Any

from spark_histtest._checks import fraction, one_of, whole_number
from spark_histtest._choices import Method, Target, Task
from spark_histtest._columns.missing import check_missing
from spark_histtest._columns.text.parse import check_parse
from spark_histtest._errors import ArgumentError

METHODS = tuple(each.value for each in Method)
TARGETS = tuple(each.value for each in Target)
DELTA_SCOPES = ("each", "all")
MAX_K = 2000  # the dynamic programme takes time and memory in proportion to k^2
MAX_SAMPLES = 4 * 10**9  # counts are packed in 32 bits
DEFAULT_MAX_SAMPLES = 10**8
DEFAULT_MAX_K = 100


@dataclass(frozen=True)
class Settings:
    task: Task
    k: int  # for "select", the most
    epsilon: float
    delta: float
    domain: tuple[Any, Any] | None
    resolution: Any
    method: Method
    target: Target
    max_samples: int
    seed: int
    parse: str | None
    delta_scope: str
    missing: tuple[str, ...]
    tolerance: float = 0.0  # for "drift"

    def among(self, results: int) -> tuple[Settings, tuple[str, ...]]:
        """The settings for one of several results, and a note on what its delta covers."""
        if results == 1:
            return self, ()
        together = self.delta_scope == "all"
        scope = "of all the results together" if together else "of each result by itself"
        note = f"The run has {results:,} results; delta = {self.delta:g} is the error probability {scope}."
        return replace(self, delta=self.delta / results) if together else self, (note,)


def check_k(k: Any, name: str = "k") -> int:
    return whole_number(name, k, 1, MAX_K)


def check_accuracy(epsilon: Any, delta: Any) -> tuple[float, float]:
    if fraction("epsilon", epsilon) < 1e-9:
        raise ArgumentError(f"epsilon must be at least 1e-9, got {epsilon!r}; raise it")
    if fraction("delta", delta) < 1e-30:
        raise ArgumentError(f"delta must be at least 1e-30, got {delta!r}; raise it")
    return float(epsilon), float(delta)


def check_settings(
    task: Task,
    k: Any,
    *,
    epsilon: Any = 0.1,
    delta: Any = 0.05,
    domain: Any = None,
    resolution: Any = None,
    method: Any = "auto",
    target: Any = "auto",
    max_samples: Any = None,
    seed: Any = None,
    parse: Any = None,
    delta_scope: Any = "each",
    missing: Any = None,
    tolerance: Any = 0,
) -> Settings:
    if domain is not None and (
        isinstance(domain, (str, dict, set)) or not hasattr(domain, "__len__") or len(domain) != 2
    ):
        raise ArgumentError(f"domain must be a pair (low, high), got {domain!r}")
    method = Method(one_of("method", method, METHODS))
    target = Target(one_of("target", target, TARGETS))
    if (method, target) == (Method.EXACT, Target.SOURCE):
        raise ArgumentError(
            "method 'exact' counts the table and cannot speak of target 'source'; use target 'table', or method"
            " 'adaptive'"
        )
    if (method, task) == (Method.PAPER, Task.COMPARE):
        raise ArgumentError("method 'paper' cannot compare with a baseline; use 'adaptive' or 'exact'")
    if fraction("tolerance", tolerance, closed=True) > check_accuracy(epsilon, delta)[0]:
        raise ArgumentError(f"tolerance must be at most epsilon, {epsilon!r}, got {tolerance!r}; raise epsilon too")
    return Settings(
        task,
        check_k(k, "max_k" if task == Task.SELECT else "k"),
        *check_accuracy(epsilon, delta),
        None if domain is None else tuple(domain),
        resolution,
        method,
        Target.TABLE if method == Method.EXACT else target,
        DEFAULT_MAX_SAMPLES if max_samples is None else whole_number("max_samples", max_samples, 1, MAX_SAMPLES),
        secrets.randbits(32) if seed is None else whole_number("seed", seed, 0),
        check_parse(parse),
        one_of("delta_scope", delta_scope, DELTA_SCOPES),
        check_missing(missing),
        float(tolerance),
    )
