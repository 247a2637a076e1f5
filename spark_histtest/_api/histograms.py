"""The public functions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from spark_histtest._api.inputs import Column, Missing, Names, Sampler, Table, Value, Width, as_names
from spark_histtest._checks import whole_number
from spark_histtest._choices import Task
from spark_histtest._columns.arrays import to_arrow
from spark_histtest._engines.choice import is_spark, run_on, selection_of, table_source
from spark_histtest._engines.local.sampler import run_sampler
from spark_histtest._engines.local.source import MemorySource, frame_source
from spark_histtest._errors import ArgumentError
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.result import Result
from spark_histtest._settings import DEFAULT_MAX_K, Settings, check_accuracy, check_k, check_settings
from spark_histtest._stats.steps import MAX_SIZE
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import forecast
from spark_histtest._tester.paper import amplify
from spark_histtest._tester.run.baselines import Baselines, Stored


def histogram_test(
    data: Table | Column | Sampler,
    column: str | None = None,
    *,
    k: int,
    epsilon: float = 0.1,
    delta: float = 0.05,
    domain: Sequence[Value] | None = None,
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | Column | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | Column | None = None,
) -> Result:
    """Is the column flat on each of at most `k` intervals?

    `accept` claims that it is within `epsilon` (total variation) of the result's histogram; `reject`, that
    it is no k-histogram. Either is wrong with probability at most `delta`. `inconclusive` claims nothing,
    and says what would settle the question.

    Args:
        data: a Spark, pandas or polars DataFrame or an Arrow table, with `column`; a 1-D array or Series; or a
            sampler `draw(size, rng)` of integers, which needs `domain`.
        domain: `(low, high)`, both inclusive, in the column's units. By default, its minimum and maximum.
        resolution: the width of one domain value, such as `0.01` or `"1d"`.
        method: `adaptive`, `paper`, `exact`, or `auto`: adaptive, or exact where that is free.
        target: `table`, its own frequencies; `source`, the process behind its rows; or `auto`.
        max_samples: the most draws to use; 100 million by default.
        seed: makes the run repeatable. The result always names the one that was used.
        weight: the column (for an array, the array) that says how many rows each row stands for.
        parse: how to read text: `ipv4`, `hex`, `hex:DIGITS@START`, or the choice that an error asks for.
        missing: values that stand for "no value", such as `[-99]`. They are left out and counted.
        distinct_by: the column (for an array, the array) of keys, of each of which one row is tested.

    Example:
        >>> import numpy as np
        >>> evens = 2 * np.random.default_rng(0).integers(0, 500_000, 400_000)
        >>> histogram_test(evens, k=1, seed=0).verdict  # every 100-bin histogram of it looks flat
        'reject'
    """
    settings = check_settings(
        Task.TEST, k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method, target=target,
        max_samples=max_samples, seed=seed, parse=parse, missing=missing,
    )  # fmt: skip
    return _one(data, column, weight, distinct_by, settings, None)


def select_histogram(
    data: Table | Column | Sampler,
    column: str | None = None,
    *,
    max_k: int = DEFAULT_MAX_K,
    epsilon: float = 0.1,
    delta: float = 0.05,
    domain: Sequence[Value] | None = None,
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | Column | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | Column | None = None,
) -> Result:
    """The smallest k up to `max_k` that is accepted, with its histogram. `delta` covers every k tried.

    If none is accepted, the result says so and holds the best fit with `max_k` pieces. The other
    arguments are those of `histogram_test`.
    """
    settings = check_settings(
        Task.SELECT, max_k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method,
        target=target, max_samples=max_samples, seed=seed, parse=parse, missing=missing,
    )  # fmt: skip
    return _one(data, column, weight, distinct_by, settings, None)


def compare(
    data: Table | Column | Sampler,
    column: str | None = None,
    *,
    baseline: Result | Histogram | Mapping[str, Any],
    epsilon: float = 0.1,
    delta: float = 0.05,
    domain: Sequence[Value] | None = None,
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | Column | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | Column | None = None,
) -> Result:
    """Has the column drifted from a stored result, or does it differ from a histogram?

    `accept` claims that it is within `epsilon` of the baseline's histogram. `reject` claims that it differs
    from the data behind a result, or from a bare `Histogram` itself. Rows outside the baseline's domain
    count as drift. The domain and resolution are the baseline's; the other arguments are those of
    `histogram_test`.
    """
    settings = check_settings(
        Task.COMPARE, 1, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method,
        target=target, max_samples=max_samples, seed=seed, parse=parse, missing=missing,
    )  # fmt: skip
    return _one(data, column, weight, distinct_by, settings, _read_baseline(baseline))


def histogram_test_many(
    data: Table,
    columns: Names,
    *,
    k: int,
    group_by: Names = (),
    epsilon: float = 0.1,
    delta: float = 0.05,
    delta_scope: str = "each",
    domain: Sequence[Value] | None = None,
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | None = None,
) -> list[Result]:
    """`histogram_test` for each column and group of a DataFrame or an Arrow table, on one shared scan.

    `delta` is for each result by itself or, with `delta_scope="all"`, for all of them together. The groups
    of a column share its domain. A group with too few rows is inconclusive and does not stop the rest.
    """
    settings = check_settings(
        Task.TEST, k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method, target=target,
        max_samples=max_samples, seed=seed, parse=parse, missing=missing, delta_scope=delta_scope,
    )  # fmt: skip
    return _many(data, columns, group_by, weight, distinct_by, settings)


def select_histogram_many(
    data: Table,
    columns: Names,
    *,
    max_k: int = DEFAULT_MAX_K,
    group_by: Names = (),
    epsilon: float = 0.1,
    delta: float = 0.05,
    delta_scope: str = "each",
    domain: Sequence[Value] | None = None,
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | None = None,
) -> list[Result]:
    """`select_histogram` for each column and group, as `histogram_test_many` does `histogram_test`."""
    settings = check_settings(
        Task.SELECT, max_k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method,
        target=target, max_samples=max_samples, seed=seed, parse=parse, missing=missing, delta_scope=delta_scope,
    )  # fmt: skip
    return _many(data, columns, group_by, weight, distinct_by, settings)


def _many(
    data: Table, columns: Names, group_by: Names, weight: str | None, distinct_by: str | None, settings: Settings
) -> list[Result]:
    if not (names := as_names(columns)):
        raise ArgumentError("columns is empty; name at least one")
    selection = selection_of(names, as_names(group_by), weight, distinct_by, settings, None)
    return [Result._of(each) for each in run_on(table_source(data), selection, settings, None)]


def plan(n: int, k: int, epsilon: float = 0.1, delta: float = 0.05) -> dict[str, int]:
    """The samples that the `adaptive` and `paper` methods expect to need on a domain of `n` values.

    These are typical figures for a column whose mass is spread over the whole domain. `yardstick` is the
    paper's bound with constant 1. The exact method reads every row, so it has no figure.
    """
    n, k, (epsilon, delta) = whole_number("n", n, 1, MAX_SIZE), check_k(k), check_accuracy(epsilon, delta)
    return {
        "adaptive": math.ceil(forecast.expected_draws(n, k, epsilon, shares.ROUNDS * delta)),
        "paper": math.ceil(amplify.expected_draws(n, k, epsilon, delta)),
        "yardstick": math.ceil(forecast.yardstick(n, k, epsilon)),
    }


def _read_baseline(baseline: Any) -> Baselines:
    if isinstance(baseline, Histogram):
        return Baselines([(None, None, Stored.of_histogram(baseline))])
    if isinstance(baseline, (Result, Mapping)):
        return Baselines.of_stored([baseline.to_dict() if isinstance(baseline, Result) else baseline])
    raise ArgumentError(
        f"baseline must be a result or a Histogram, got {type(baseline).__name__}; open stored JSON with"
        " Result.from_json"
    )


def _one(
    data: Any, column: Any, weight: Any, distinct_by: Any, settings: Settings, baselines: Baselines | None
) -> Result:
    if callable(data) and not hasattr(data, "__arrow_c_stream__"):
        if weight is not None or distinct_by is not None or settings.missing:
            raise ArgumentError("weight, distinct_by and missing do not apply to a sampler; leave them out")
        stored = baselines.any_of(column) if baselines else None
        return Result._of(replace(run_sampler(data, column, settings, stored), engine="local"))
    if is_spark(data):
        selection = selection_of([column], [], weight, distinct_by, settings, baselines)
        return Result._of(run_on(data, selection, settings, baselines)[0])
    source, name = frame_source(data), column
    if source is None:  # one array
        name = column if column is not None else getattr(data, "name", None)
        name = None if name in (None, "") else str(name)
        column = name or "data"
        source = MemorySource([(column, to_arrow(data, "data"))])
    weight, distinct_by = source.name_of(weight, "weight"), source.name_of(distinct_by, "key")
    selection = selection_of([column], [], weight, distinct_by, settings, baselines)
    return Result._of(replace(run_on(source, selection, settings, baselines)[0], column=name))
