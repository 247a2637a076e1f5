"""The public functions that test a column against k-histograms, and `plan`, which estimates their sample sizes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from spark_histtest._api.inputs import (
    AnyTable,
    Column,
    Missing,
    Names,
    Sampler,
    Value,
    Width,
    as_names,
    is_spark,
    run_tester,
    selection_of,
    table_source,
)
from spark_histtest._arguments import Task, whole_number
from spark_histtest._columns.arrays import to_arrow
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
from spark_histtest._tester.run.baselines import Baselines, StoredBaseline


def histogram_test(
    data: AnyTable | Column | Sampler,
    column: str | None = None,
    *,
    k: int,
    epsilon: float = 0.1,
    delta: float = 0.05,
    domain: Sequence[Value] | None = None,
    outside: str = "count",
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | Column | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | Column | None = None,
    sample_files: bool = False,
) -> Result:
    """Test whether a column is a k-histogram: whether its distribution is flat on each of at most `k` intervals.

    Args:
        data: a Spark, pandas or polars DataFrame or an Arrow table, with `column`; a 1-D array or Series; or a
            sampler `draw(size, rng)` of integers, which needs `domain`.
        column: the name of the column to test.
        k: the most pieces that the histogram may have. With 1, the test is for a uniform distribution.
        epsilon: the total variation distance from a k-histogram that an accepted column may have.
        delta: the probability of a wrong verdict.
        domain: `(low, high)`, both inclusive, in the column's units. By default, its minimum and maximum.
        outside: `count` adds the rows beyond a given `domain` to the distance, and `ignore` tests only those inside.
        resolution: the width of one domain value, such as `0.01` or `"1d"`.
        method: `adaptive`, `paper`, `exact` or `auto`. `auto` is adaptive, unless an exact count costs no more.
        target: the distribution that is tested: `table` for the table's own frequencies, `source` for the process
            behind its rows, or `auto`.
        max_samples: the most draws to use; 100 million by default.
        seed: makes the run repeatable. The result always names the one that was used.
        weight: the column (for an array, the array) that says how many rows each row stands for.
        parse: how to read text: `ipv4`, `hex`, `hex:DIGITS@START`, or the choice that an error asks for.
        missing: values that stand for "no value", such as `[-99]`. They are left out and counted.
        distinct_by: the column (for an array, the array) of keys. One row is tested for each key.
        sample_files: read only a random sample of the Parquet files behind a Spark DataFrame, where that can settle
            the question. The claims stay the same, and a note says why if all were read.

    Returns:
        A result whose verdict is `accept`, `reject` or `inconclusive`. `accept` claims that the column is within
        `epsilon` of the result's histogram, and `reject` that it is no k-histogram. Either is wrong with probability at
        most `delta`. `inconclusive` claims nothing, and says what would settle the question.

    Example:
        >>> import numpy as np
        >>> evens = 2 * np.random.default_rng(0).integers(0, 500_000, 400_000)
        >>> histogram_test(evens, k=1, seed=0).verdict  # every 100-bin histogram of it looks flat
        'reject'
    """
    settings = check_settings(
        Task.TEST, k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method, target=target,
        max_samples=max_samples, seed=seed, parse=parse, missing=missing, outside=outside,
        sample_files=sample_files,
    )  # fmt: skip
    return _run_on_one_column(data, column, weight, distinct_by, settings, None)


def select_histogram(
    data: AnyTable | Column | Sampler,
    column: str | None = None,
    *,
    max_k: int = DEFAULT_MAX_K,
    epsilon: float = 0.1,
    delta: float = 0.05,
    domain: Sequence[Value] | None = None,
    outside: str = "count",
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | Column | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | Column | None = None,
    sample_files: bool = False,
) -> Result:
    """Find the smallest k, up to `max_k`, for which the column is accepted as a k-histogram.

    The result holds that k and its histogram. If no k fits value by value, `certified` has the finest resolution at
    which a few pieces do, and `histogram` is that fit. For quantiles and the share of a range, use the result's
    `equi_depth`. `delta` covers all that is tried together. The other arguments are those of `histogram_test`.
    """
    settings = check_settings(
        Task.SELECT, max_k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method,
        target=target, max_samples=max_samples, seed=seed, parse=parse, missing=missing, outside=outside,
        sample_files=sample_files,
    )  # fmt: skip
    return _run_on_one_column(data, column, weight, distinct_by, settings, None)


def compare(
    data: AnyTable | Column | Sampler,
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
    sample_files: bool = False,
) -> Result:
    """Test whether a column still fits a `baseline`: an earlier result, its dict, or a `Histogram`.

    `accept` claims that the column is within `epsilon` of the baseline's histogram. `reject` claims that it differs
    from the data behind the earlier result or, if the baseline is a bare `Histogram`, from that histogram. Rows outside
    the baseline's domain count as drift. The domain and resolution are the baseline's, and others are refused. The
    remaining arguments are those of `histogram_test`.
    """
    settings = check_settings(
        Task.COMPARE, 1, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method,
        target=target, max_samples=max_samples, seed=seed, parse=parse, missing=missing, sample_files=sample_files,
    )  # fmt: skip
    return _run_on_one_column(data, column, weight, distinct_by, settings, _checked_baseline(baseline))


def histogram_test_many(
    data: AnyTable,
    columns: Names,
    *,
    k: int,
    group_by: Names = (),
    epsilon: float = 0.1,
    delta: float = 0.05,
    delta_scope: str = "each",
    domain: Sequence[Value] | None = None,
    outside: str = "count",
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | None = None,
    sample_files: bool = False,
) -> list[Result]:
    """Run `histogram_test` on several columns and groups of a DataFrame or an Arrow table, which share one scan.

    It returns a result for each of the `columns` in each group of `group_by`. `delta` is for each result by itself or,
    with `delta_scope="all"`, for all of them together. The groups of a column share its domain. A group with too few
    rows is inconclusive, and does not stop the rest.
    """
    settings = check_settings(
        Task.TEST, k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method, target=target,
        max_samples=max_samples, seed=seed, parse=parse, missing=missing, outside=outside,
        delta_scope=delta_scope, sample_files=sample_files,
    )  # fmt: skip
    return _run_on_many_columns(data, columns, group_by, weight, distinct_by, settings)


def select_histogram_many(
    data: AnyTable,
    columns: Names,
    *,
    max_k: int = DEFAULT_MAX_K,
    group_by: Names = (),
    epsilon: float = 0.1,
    delta: float = 0.05,
    delta_scope: str = "each",
    domain: Sequence[Value] | None = None,
    outside: str = "count",
    resolution: Width | None = None,
    method: str = "auto",
    target: str = "auto",
    max_samples: int | None = None,
    seed: int | None = None,
    weight: str | None = None,
    parse: str | None = None,
    missing: Missing | None = None,
    distinct_by: str | None = None,
    sample_files: bool = False,
) -> list[Result]:
    """Run `select_histogram` on several columns and groups, which share one scan, and return a result for each.

    `group_by` and `delta_scope` work as in `histogram_test_many`.
    """
    settings = check_settings(
        Task.SELECT, max_k, epsilon=epsilon, delta=delta, domain=domain, resolution=resolution, method=method,
        target=target, max_samples=max_samples, seed=seed, parse=parse, missing=missing, outside=outside,
        delta_scope=delta_scope, sample_files=sample_files,
    )  # fmt: skip
    return _run_on_many_columns(data, columns, group_by, weight, distinct_by, settings)


def plan(n: int, k: int, epsilon: float = 0.1, delta: float = 0.05) -> dict[str, int]:
    """Estimate how many draws a test for `k` pieces needs, on a domain of `n` values. No data are read.

    The result has an estimate for each of the methods `adaptive` and `paper`, which is typical of a column whose mass
    is spread over the whole domain. Its third entry, `yardstick`, is the paper's bound with the constant 1. The exact
    method reads every row, so it has no entry.
    """
    n = whole_number("n", n, 1, MAX_SIZE)
    k = check_k(k)
    epsilon, delta = check_accuracy(epsilon, delta)
    return {
        "adaptive": math.ceil(forecast.expected_draws(n, k, epsilon, shares.ALL_ROUNDS * delta)),
        "paper": math.ceil(amplify.expected_draws(n, k, epsilon, delta)),
        "yardstick": math.ceil(forecast.sample_complexity(n, k, epsilon)),
    }


def _checked_baseline(baseline: Any) -> Baselines:
    """The `baseline` of `compare`, as the tester takes it."""
    if isinstance(baseline, Histogram):
        return Baselines([(None, None, StoredBaseline.of_histogram(baseline))])
    if isinstance(baseline, (Result, Mapping)):
        return Baselines.of_stored([baseline.to_dict() if isinstance(baseline, Result) else baseline])
    raise ArgumentError(
        f"baseline must be a result or a Histogram, got {type(baseline).__name__}; open stored JSON with"
        " Result.from_json"
    )


def _run_on_many_columns(
    data: AnyTable, columns: Names, group_by: Names, weight: str | None, distinct_by: str | None, settings: Settings
) -> list[Result]:
    """Run the task of `settings` on each column and group of a table."""
    names = as_names(columns)
    if not names:
        raise ArgumentError("columns is empty; name at least one")
    selection = selection_of(names, as_names(group_by), weight, distinct_by, settings, None)
    return [Result._of(record) for record in run_tester(table_source(data), selection, settings, None)]


def _run_on_one_column(
    data: Any, column: Any, weight: Any, distinct_by: Any, settings: Settings, baselines: Baselines | None
) -> Result:
    """Run the task of `settings` on a sampler, on a column of a Spark DataFrame, or on data in this process."""
    is_sampler = callable(data) and not hasattr(data, "__arrow_c_stream__")
    if is_sampler:
        if weight is not None or distinct_by is not None or settings.missing:
            raise ArgumentError("weight, distinct_by and missing do not apply to a sampler; leave them out")
        if settings.sample_files:
            raise ArgumentError("sample_files does not apply to a sampler, which has no files; leave it out")
        baseline = baselines.any_of(column) if baselines else None
        return Result._of(replace(run_sampler(data, column, settings, baseline), engine="local"))
    if is_spark(data):
        selection = selection_of([column], [], weight, distinct_by, settings, baselines)
        return Result._of(run_tester(data, selection, settings, baselines)[0])

    source = frame_source(data)
    name_in_result = column
    if source is None:  # a bare array, which becomes a table of one column
        name_in_result = _array_name(data, column)
        column = name_in_result or "data"
        source = MemorySource([(column, to_arrow(data, "data"))])
    weight = source.name_of(weight, "weight")
    distinct_by = source.name_of(distinct_by, "key")
    selection = selection_of([column], [], weight, distinct_by, settings, baselines)
    record = run_tester(source, selection, settings, baselines)[0]
    if name_in_result is None:  # no condition can name the column
        record = replace(record, evidence=tuple(replace(finding, where=None) for finding in record.evidence))
    return Result._of(replace(record, column=name_in_result))


def _array_name(array: Any, column: Any) -> str | None:
    """What a result calls a bare array: `column` if that is given, or else the name of a Series, or else None."""
    name = column if column is not None else getattr(array, "name", None)
    return None if name in (None, "") else str(name)
