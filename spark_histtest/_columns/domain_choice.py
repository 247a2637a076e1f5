"""Chooses a column's domain from its statistics and the user's `domain` and `resolution`.

`_tester/run/plan.py` builds a `DomainChoice` for each column. Its method `domain` returns the `Domain`, with notes
that tell the user what was chosen. `bucketing.py` decides the grid and the resolution. This module adds the ends, and
deals with outliers so far away that the offsets would not fit 64 bits.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from spark_histtest._columns.bucketing import MAX_FLOAT_SPAN, Bucketing, BucketingChoice
from spark_histtest._columns.bulk import Bulk, bulk_of
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.domain import Domain, round_width
from spark_histtest._columns.grid import spacing
from spark_histtest._columns.statistics import Extent
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.steps import MAX_SIZE

# When far values are left out, this many buckets are kept on either side of the median. That is well below the limit of
# 2**62, which leaves room for a finer resolution to be chosen afterwards.
_KEPT_BUCKETS = 2**56
_FEWEST_ROWS_FOR_OUTLIERS = 100  # in a smaller column, even the far values take part in inferring the grid


def read_bounds(column: ColumnType, domain: tuple[Any, Any] | None) -> Bounds | None:
    """The user's argument `domain`, a pair (low, high), in the column's keys; None if it was not given."""
    if domain is None:
        return None
    low, high = (column.units.key(end, "domain's end") for end in domain)
    if low > high:
        raise ArgumentError(f"domain must be (low, high) with low <= high, got {domain!r}; swap the ends")
    return low, high


@dataclass(frozen=True)
class DomainChoice:
    """What is known of a column when its domain is chosen. Where `bounds` is None, the column's own ends are used."""

    column: ColumnType
    extent: Extent
    resolution: Any  # the user's, or None
    buckets: int  # about the most that the rows can support
    rows: int

    def domain(self, bounds: Bounds | None) -> tuple[Domain, list[str]]:
        """The domain, and notes on what was chosen. Raises `ArgumentError` if it would have too many buckets."""
        ends = bounds or self._ends
        bucketing = self._bucketing(bounds)
        if self.column.is_float and not self._can_span(bucketing, ends):
            bucketing = self._bucketing_for_whole_range(ends)
        domain = self._with_ends(bucketing, ends, are_data_ends=bounds is None)
        self._check_size(domain)
        notes = list(bucketing.notes) if domain.size > 1 or domain.grain == domain.step else []
        if domain.size > 1 and domain.axis.last != 1 and self.resolution is not None:
            notes.append(
                f"The last bucket has {domain.axis.last:.3g} of the others' width, and is judged by that width."
            )
        return domain, notes

    def without_far_values(self) -> Bounds | None:
        """Bounds around the bulk, if no domain at the bulk's resolution could span the far values too; else None."""
        if not len(self.extent.examples) or self.column.units.has_clock:
            return None
        bucketing = self._bucketing(None)
        reach = Fraction(_KEPT_BUCKETS * bucketing.step)
        if self.column.is_float:
            # On a grid it is the keys that must fit an int64, and not only the buckets.
            reach_in_keys = Fraction(_KEPT_BUCKETS) if bucketing.grain else reach
            reach = reach_in_keys / bucketing.units.per_unit
        centre = Fraction(self._bulk.centre)
        low, high = centre - reach, centre + reach
        bulk_low, bulk_high = self._bulk.values[[0, -1]].tolist()
        keeps_the_bulk = low <= bulk_low and bulk_high <= high
        return (low, high) if keeps_the_bulk and not self._can_span(bucketing, self._ends) else None

    def occupied(self, bounds: Bounds | None) -> float:
        """An estimate of the share of the domain that holds the mass. The fewer buckets do, the fewer draws suffice."""
        low, high = bounds or self._ends
        width = self._bulk.width if len(self.extent.examples) else self._ends[1] - self._ends[0]
        return float(min(width, high - low) / (high - low)) if high > low else 1.0

    @property
    def _ends(self) -> Bounds:
        """The column's least and greatest value. A float means the decimal that it prints as."""
        return Fraction(str(self.extent.low)), Fraction(str(self.extent.high))

    @functools.cached_property
    def _bulk(self) -> Bulk:
        if len(self.extent.examples):
            return bulk_of(self.extent.examples)
        return bulk_of(np.unique(np.array([self.extent.low, self.extent.high], object)))

    @property
    def _rules(self) -> BucketingChoice:
        return BucketingChoice(self.column, self.resolution, self.buckets)

    def _bucketing(self, bounds: Bounds | None) -> Bucketing:
        """The grid and resolution that suit the bulk of the values."""
        bulk = self._bulk
        examples = self.extent.examples
        values = bulk.values if self.rows >= _FEWEST_ROWS_FOR_OUTLIERS or not len(examples) else examples
        if not bulk.width:
            low, high = bounds or self._ends
            bulk = replace(bulk, width=high - low)
        if self.column.is_float:
            return self._rules.for_floats(values.astype(float), bulk)
        if not len(examples):  # the type fixes the grid, so there are no values to infer it from
            return self._rules.for_keys(examples, bulk)
        return self._rules.for_keys(values, bulk)

    def _bucketing_for_whole_range(self, ends: Bounds) -> Bucketing:
        """The fallback for floats whose ends are too far apart: continuous buckets, as if the bulk filled the range."""
        low, high = ends
        magnitude = float(max(high, -low))
        return self._rules.continuous(Bulk(values=np.array([magnitude]), width=high - low), bits=64)

    def _can_span(self, bucketing: Bucketing, ends: Bounds) -> bool:
        """Whether every value between the ends can be given an offset without overflow."""
        if not self.column.is_float:
            return ends[1] - ends[0] < MAX_SIZE * bucketing.step
        low, high = (end * bucketing.units.per_unit for end in ends)
        if bucketing.grain:
            return max(-low, high) < MAX_FLOAT_SPAN
        return high - low < MAX_FLOAT_SPAN * bucketing.step

    def _with_ends(self, bucketing: Bucketing, ends: Bounds, are_data_ends: bool) -> Domain:
        """The domain with this bucketing, whose ends are rounded to the grid.

        The data's own ends go to the grid points that their values are mapped to. A user's ends are moved inwards.
        """
        grain = max(bucketing.grain, 1)
        to_keys = bucketing.units.per_unit if self.column.is_float else 1
        low, high = ((end * to_keys - bucketing.anchor) / grain for end in ends)
        if not are_data_ends:
            first, last = math.ceil(low), math.floor(high)
        elif self.column.is_float:
            first, last = round(low), round(high)
        else:
            first, last = math.floor(low), math.floor(high)
        low_key = bucketing.anchor + grain * first
        high_key = bucketing.anchor + grain * max(first, last)
        domain = Domain(bucketing.units, low_key, high_key, bucketing.step, bucketing.grain)
        if bucketing.coarse_bits is None or low_key == high_key:
            return domain
        just_above = math.nextafter(float(ends[1]), math.inf)
        to_next_float = Fraction(spacing(abs(just_above), bucketing.coarse_bits)) * to_keys
        return replace(domain, spacing=min(round(to_next_float), bucketing.step))

    def _check_size(self, domain: Domain) -> None:
        """Raises `ArgumentError`, and suggests a resolution, if the domain has more buckets than offsets can number."""
        most_buckets = MAX_FLOAT_SPAN if self.column.is_float else MAX_SIZE
        if domain.size > most_buckets:
            units = domain.units
            least = round_width(units, Fraction(domain.high - domain.low + 1, MAX_FLOAT_SPAN), max(domain.grain, 1))
            raise ArgumentError(
                f"the domain {domain.text(domain.low)}..{domain.text(domain.high)} holds more than 2^64 values; narrow"
                f" `domain`, or pass a resolution of at least {units.width_text(least)}"
            )
