"""`select` on real columns beside Spark's own histogram and quantiles, and its certificates against a known truth."""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import functions as F

from spark_histtest import Histogram, Result, select_histogram

from .meter import session
from .real_columns import real_columns
from .support import in_parallel, publish, rate, table

_BINS = 100  # of `histogram_numeric`, and the quantiles that `approxQuantile` is asked for
_ROUNDING = 4e-16  # relative: by this much a float may differ from the decimal that it stands for
_RELATIVE_ERROR = 0.001  # of `approxQuantile`


class _Errors(NamedTuple):
    """How well one summary of a column serves, and what it took."""

    of_range: float  # the worst error in the share of any range
    has_99th: bool  # whether its 99th percentile lies between the true 98.5th and 99.5th
    seconds: float


def _timed(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def _as_numbers(column: pa.ChunkedArray) -> np.ndarray:
    """The values without nulls, in order, as floats. Times are in their own unit since 1970."""
    values = column.drop_null()
    if pa.types.is_temporal(values.type):
        values = values.cast(pa.int32() if pa.types.is_date(values.type) else pa.int64())
    return np.sort(values.cast(pa.float64()).to_numpy())


def _errors(ordered: np.ndarray, cdf: Callable[[np.ndarray], np.ndarray], percentile: float, seconds: float) -> _Errors:
    """A range ends at a value or just below one, so its worst error is the spread of the errors at those points."""
    values = np.unique(ordered)
    just_below = values - np.minimum(np.diff(values, prepend=-np.inf), 1) / 2
    points = np.r_[values, just_below]
    gaps = cdf(points) - np.searchsorted(ordered, points, side="right") / len(ordered)
    low, high = np.quantile(ordered, [0.985, 0.995], method="inverted_cdf")
    return _Errors(float(np.ptp(np.r_[0, gaps])), bool(low - 1e-9 <= percentile <= high + 1e-9), seconds)


def _ends_and_masses(histogram: Histogram, kind: pa.DataType) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lows, highs, masses = zip(*histogram.pieces, strict=True)
    kind = pa.float64() if pa.types.is_floating(kind) else kind
    return _as_numbers(pa.chunked_array([lows], kind)), _as_numbers(pa.chunked_array([highs], kind)), np.array(masses)


def _our_errors(result: Result, ordered: np.ndarray, kind: pa.DataType, seconds: float) -> _Errors:
    assert result.equi_depth is not None
    lows, highs, masses = _ends_and_masses(result.equi_depth, kind)
    step = np.append(lows[1:] - highs[:-1], 0).max() or 1e-12  # from one possible value to the next

    def cdf(points: np.ndarray) -> np.ndarray:
        piece = np.maximum(np.searchsorted(lows, points + _ROUNDING * np.abs(points), side="right") - 1, 0)
        values_up_to = np.floor((points - lows[piece]) / step + 1e-6) + 1
        part = np.clip(values_up_to / (np.rint((highs - lows)[piece] / step) + 1), 0, 1)
        return (np.cumsum(masses) - masses)[piece] + masses[piece] * part

    own_kind = pa.float64() if pa.types.is_floating(kind) else kind
    (percentile,) = _as_numbers(pa.chunked_array([[result.equi_depth.quantile(0.99)]], own_kind))
    return _errors(ordered, cdf, percentile, seconds)


def _worst_mass(result: Result, ordered: np.ndarray, kind: pa.DataType) -> float:
    """The largest gap between a piece's mass and its share of the rows, in standard errors of the rows fitted on."""
    assert result.histogram is not None
    lows, _, masses = _ends_and_masses(result.histogram, kind)
    rows_below = np.searchsorted(ordered, lows[1:] - _ROUNDING * np.abs(lows[1:]))
    shares = np.diff(np.r_[0, rows_below, len(ordered)]) / len(ordered)
    rows = min(result.to_dict().get("fitted_on", result.samples), len(ordered))
    return float((np.abs(masses - shares) / np.sqrt((shares * (1 - shares) + 1 / rows) / rows)).max())


def _sparks_errors(frame: Any, ordered: np.ndarray) -> tuple[_Errors, _Errors]:
    """Of `histogram_numeric`, with half of a bin on each side of its centre, and of `approxQuantile`."""
    bins, seconds = _timed(lambda: frame.agg(F.histogram_numeric("x", F.lit(_BINS))).first()[0])
    centres, counts = np.array([(each.x, each.y) for each in bins]).T
    knots = np.r_[ordered[0], centres, ordered[-1]]
    levels = np.r_[0, (np.cumsum(counts) - counts / 2) / counts.sum(), 1]
    of_bins = _errors(ordered, lambda at: np.interp(at, knots, levels), np.interp(0.99, levels, knots), seconds)

    shares = np.linspace(0, 1, _BINS + 1)
    quantiles, seconds = _timed(lambda: frame.approxQuantile("x", shares.tolist(), _RELATIVE_ERROR))
    return of_bins, _errors(ordered, lambda at: np.interp(at, quantiles, shares), quantiles[-2], seconds)


def _summary(name: str, errors: list[_Errors]) -> list[str]:
    of_range, has_99th, seconds = map(np.array, zip(*errors, strict=True))
    columns = [f"{np.median(of_range):.4f}", f"{of_range.max():.4f}", f"{has_99th.sum()}/{len(errors)}"]
    return [name, *columns, f"{np.median(seconds):.2f}"]


def real(scale: float) -> None:
    rows, ours, of_bins, of_quantiles = [], [], [], []
    with session() as spark, tempfile.TemporaryDirectory() as folder:
        for number, (name, column) in enumerate(real_columns()):
            (column_name,), kind = column.column_names, column.schema[0].type
            ordered = _as_numbers(column[0])
            if pa.types.is_floating(kind):  # 0.8999999999999999 and 0.9 are one value
                ordered = ordered.round(12)
            shuffled = np.random.default_rng(0).permutation(ordered)  # Spark's two take numbers alone
            pq.write_table(column, f"{folder}/{number}.parquet")
            pq.write_table(pa.table({"x": shuffled}), f"{folder}/{number}-numbers.parquet")
            frame = spark.read.parquet(f"{folder}/{number}.parquet")
            result, seconds = _timed(lambda: select_histogram(frame, column_name, seed=1))  # noqa: B023
            ours.append(_our_errors(result, ordered, kind, seconds))
            bins, quantiles = _sparks_errors(spark.read.parquet(f"{folder}/{number}-numbers.parquet"), ordered)
            of_bins.append(bins)
            of_quantiles.append(quantiles)

            fitted = result.certified or {"k": result.k, "resolution": result.domain["resolution"]}
            is_certified = result.verdict == "accept" or result.certified
            pieces = [fitted["k"], fitted["resolution"]] if is_certified else ["none", result.reason]
            worst_mass = f"{_worst_mass(result, ordered, kind):.1f}"
            rows.append([f"{name}: `{column_name}`", f"{len(ordered):,}", result.verdict, *pieces, worst_mass])
    header = ["column", "rows", "verdict", "pieces", "in steps of", "worst mass"]
    publish("accuracy/select.md", "select-real", table(header, rows))
    header = ["summary", "worst range: median", "worst column", "99th percentile right", "median seconds"]
    names = ("`select`'s `equi_depth`", "`histogram_numeric`", "`approxQuantile`")
    publish(
        "accuracy/select.md", "select-quantiles", table(header, map(_summary, names, (ours, of_bins, of_quantiles)))
    )


def _source(family: str, rng: np.random.Generator) -> np.ndarray:
    """The probabilities of a source that no 100 pieces fit value by value."""
    n = int(10 ** rng.uniform(3, 5))
    places = np.arange(n)
    shapes = [np.exp(-(((places - n / 2) / (n / 6)) ** 2)), (1 + places / (n / 100)) ** -1.5, np.ones(n)]
    shape = shapes[rng.integers(len(shapes))]
    if family == "combs":
        weights = np.where(places % rng.integers(2, 30) == 0, 1, rng.uniform(0, 0.2))
    elif family == "spikes":
        weights = rng.exponential(1, n) ** rng.uniform(1, 3)
    else:  # each scale adds as much unevenness, so that some resolution is always just over epsilon
        size = rng.uniform(0.08, 0.25)
        weights = math.prod(1 + size * rng.choice([-1, 1], n)[places >> level] for level in range(8))
    return shape * weights / (shape * weights).sum()


def _certificate_is_wrong(family: str, seed: int) -> tuple[bool, bool] | None:
    """Whether the certificate is false, and whether `distance.upper` is. None if the run has no certificate."""
    rng = np.random.default_rng(seed)
    p = _source(family, rng)
    values = rng.choice(len(p), int(10 ** rng.uniform(4, 5.5)), p=p)
    result = select_histogram(values, domain=(0, len(p) - 1), target="source", seed=seed)
    if result.certified is None:
        return None
    assert result.histogram is not None
    lows, highs, masses = map(np.array, zip(*result.histogram.pieces, strict=True))
    error = np.repeat(masses / (highs - lows + 1), highs - lows + 1) - p
    in_blocks = np.add.reduceat(error, np.arange(0, len(p), int(result.certified["resolution"])))
    return np.abs(in_blocks).sum() / 2 > result.certified["upper"], np.abs(error).sum() / 2 > result.distance.upper


def certificates(scale: float) -> None:
    rows, runs = [], max(int(120 * scale), 2)
    for family in ("combs", "spikes", "uneven at every scale"):
        found = [each for each in in_parallel(_certificate_is_wrong, [(family, seed) for seed in range(runs)]) if each]
        wrong, missed = map(sum, zip(*found, strict=True))
        rows.append([family, f"{len(found)}/{runs}", rate(wrong, len(found)), f"{missed}/{len(found)}"])
    header = ["source", "runs with a certificate", "false certificates", "`distance.upper` false of that fit"]
    publish("accuracy/select.md", "select-certificates", table(header, rows))
