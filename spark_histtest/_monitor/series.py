"""A time series of metrics, and the variance-stabilising transform on whose scale it is forecast and scored.

On that scale a metric's sampling noise is about constant, so that all series can be treated alike. Shares take the
arcsine of the square root, counts and sizes take the logarithm, and delays stay as they are. The transform also knows
the metric's sampling distribution, and so gives its standard error and the z-score of a residual.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Mask

_TINY = 1e-300  # stands for 0 inside a logarithm
_MIN_STANDARD_ERROR = 1e-9  # stands for 0 as a divisor
_MIN_EXPECTED_ROWS = 0.5  # where no rows are expected, a few rows must still have a finite z-score
_MIN_MEASURABLE_ROWS = 3  # that a metric must usually count, for chance to move it in most periods
_WINSORISED = 2  # the periods that are clipped on each side of a rare share: today, and one bad period


class Transform(ABC):
    """A variance-stabilising transform, with the sampling noise of the metrics that it is for.

    Arrays have a row for each metric and a column for each period. An argument named `metrics` is untransformed, and
    all others are on the transformed scale.
    """

    unit: str  # what the untransformed metric is, as a result stores it

    @abstractmethod
    def forward(self, metrics: Floats) -> Floats: ...

    @abstractmethod
    def inverse(self, transformed: Floats) -> Floats: ...

    @abstractmethod
    def standard_error(self, expected: Floats) -> Floats:
        """The standard deviation of the transformed metric from sampling alone, if rows are independent."""

    def z_scores(self, actual: Floats, expected: Floats) -> Floats:
        """The absolute residuals, in standard errors."""
        return np.abs(actual - expected) / self.standard_error(expected)

    def effect_size(self, actual: Floats, expected: Floats) -> Floats:
        """The size of a change as the table's owner would measure it: a difference of shares, a log ratio, or hours."""
        return np.abs(actual - expected)

    def shifted(self, transformed: Floats, effect_size: float) -> Floats:
        """The transformed values after a change of this signed effect size."""
        return transformed + effect_size

    def rare_event_level(self, actual: Floats) -> Floats | None:
        """A level that suits metrics that are mostly 0, whose median says too little. Only shares have one."""
        return None

    def has_measurable_noise(self, metrics: Floats) -> Mask:
        """For each metric, whether its spread can show how far the rows are from independent."""
        return np.zeros(len(metrics), bool)


def _relative_entropy(actual: Floats, expected: Floats) -> Floats:
    """The term `actual * log(actual / expected)` of a G statistic, for untransformed counts or shares."""
    return actual * np.log(np.maximum(actual, _TINY) / np.maximum(expected, _TINY))


@dataclass(frozen=True, eq=False)
class ShareTransform(Transform):
    """The arcsine of the square root, for binomial proportions."""

    rows: Floats  # the denominator of the shares in each period
    unit = "share"

    def forward(self, metrics: Floats) -> Floats:
        return np.arcsin(np.sqrt(np.clip(metrics, 0, 1)))

    def inverse(self, transformed: Floats) -> Floats:
        return np.sin(np.clip(transformed, 0, np.pi / 2)) ** 2

    def standard_error(self, expected: Floats) -> Floats:
        return 0.5 / np.sqrt(self.rows)

    def z_scores(self, actual: Floats, expected: Floats) -> Floats:
        """The square root of the G statistic between each period and all the others, which have the expected share.

        Unlike the normal approximation, it holds up where counts are small.
        """
        period_share = self.inverse(actual)
        others_share = self.inverse(expected)
        weight = self.rows / self.rows.sum()
        pooled = weight * period_share + (1 - weight) * others_share

        def divergence(share: Floats) -> Floats:
            """The Kullback-Leibler divergence of a share from the pooled one."""
            return _relative_entropy(share, pooled) + _relative_entropy(1 - share, 1 - pooled)

        mean_divergence = weight * divergence(period_share) + (1 - weight) * divergence(others_share)
        g_statistic = 2 * self.rows.sum() * mean_divergence
        return np.sqrt(np.maximum(g_statistic, 0))

    def effect_size(self, actual: Floats, expected: Floats) -> Floats:
        return np.abs(self.inverse(actual) - self.inverse(expected))

    def shifted(self, transformed: Floats, effect_size: float) -> Floats:
        return self.forward(self.inverse(transformed) + effect_size)

    def rare_event_level(self, actual: Floats) -> Floats:
        """The winsorised mean of each share, with the periods weighted by their rows."""
        shares = self.inverse(actual)
        ranked = np.sort(shares, axis=1)
        winsorised = np.clip(shares, ranked[:, [_WINSORISED]], ranked[:, [-1 - _WINSORISED]])
        return self.forward(winsorised @ self.rows / self.rows.sum())[:, None]

    def has_measurable_noise(self, metrics: Floats) -> Mask:
        minority_rows = np.minimum(metrics, 1 - metrics) * self.rows
        return np.median(minority_rows, axis=1) >= _MIN_MEASURABLE_ROWS


class CountTransform(Transform):
    """The transform log(1 + x), for numbers of rows. Their sampling noise is taken to be Poisson."""

    unit = "rows"

    def forward(self, metrics: Floats) -> Floats:
        return np.log1p(metrics)

    def inverse(self, transformed: Floats) -> Floats:
        return np.expm1(np.maximum(transformed, 0))

    def standard_error(self, expected: Floats) -> Floats:
        return np.exp(-np.maximum(expected, 0) / 2)

    def has_measurable_noise(self, metrics: Floats) -> Mask:
        return np.median(metrics, axis=1) >= _MIN_MEASURABLE_ROWS

    def z_scores(self, actual: Floats, expected: Floats) -> Floats:
        """The square root of the Poisson deviance."""
        count = self.inverse(actual)
        expected_count = np.maximum(self.inverse(expected), _MIN_EXPECTED_ROWS)
        deviance = 2 * (_relative_entropy(count, expected_count) - count + expected_count)
        return np.sqrt(np.maximum(deviance, 0))


@dataclass(frozen=True, eq=False)
class SizeTransform(Transform):
    """The logarithm, for positive sizes such as a geometric mean."""

    log_errors: Floats  # the standard error of the size's logarithm in each period
    unit: str = "size"

    def forward(self, metrics: Floats) -> Floats:
        return np.log(metrics)

    def inverse(self, transformed: Floats) -> Floats:
        largest_exponent = np.log(np.finfo(float).max) - 1  # so that the result does not overflow
        return np.exp(np.minimum(transformed, largest_exponent))

    def standard_error(self, expected: Floats) -> Floats:
        return np.maximum(self.log_errors, _MIN_STANDARD_ERROR)


@dataclass(frozen=True, eq=False)
class DelayTransform(Transform):
    """The identity, for delays in hours. Their spread at the usual number of rows all counts as between periods."""

    errors: Floats  # the standard error that each period has besides, for having fewer rows
    unit = "hours"

    def forward(self, metrics: Floats) -> Floats:
        return metrics

    def inverse(self, transformed: Floats) -> Floats:
        return transformed

    def standard_error(self, expected: Floats) -> Floats:
        return np.maximum(self.errors, _MIN_STANDARD_ERROR)


class MetricDescription(NamedTuple):
    """What a metric measures, for the evidence of an alarm."""

    name: str  # the subject of a sentence, such as "Values above 100"
    low: str | None = None  # with `high`, the range of values that it counts
    high: str | None = None
    labels: tuple[str, ...] | None = None  # the labels that it counts, or examples of them


@dataclass(frozen=True, eq=False)
class Series:
    """A multivariate time series of related metrics, such as the share of each common label of a column."""

    kind: str  # becomes the `kind` of an alarm's evidence, such as "rows", "missing" or "value"
    positions: Indices  # the periods of the window in which the metrics exist; today is the last
    metrics: Floats  # the untransformed values: a row for each metric, and a column for each of those periods
    transform: Transform
    min_change: float  # the smallest change that is worth an alarm, as `Transform.effect_size` measures it
    describe: Callable[[int], MetricDescription]  # takes a metric's row number
    # Whether it counts what a fault does row by row, as with missing values. The design effect then does not apply.
    is_defect: bool = False
    # Whether it may be exactly the same in every period, as the repeats of a key are. No variation is then assumed.
    may_be_constant: bool = False
