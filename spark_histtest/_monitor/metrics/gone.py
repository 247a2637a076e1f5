"""Labels and codes that every earlier period has, and that today lacks.

A share that falls to 0 may be a small change by the measure of its swings, and yet a sure sign that a source is lost.
So it has a rule of its own: the label is gone if chance would hardly leave it without a row, even at a low share.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spark_histtest._drift.samples.common_type import family, value_text
from spark_histtest._monitor.metrics.column import ColumnHistory
from spark_histtest._stats.arrays import Floats, Indices, Values

_LOW_SHARE = 0.25  # the quantile of a label's shares at which its rows are expected
_MAX_CODES = 20  # a column of numbers with more different values than this holds measures, and not codes


class GoneLabel(NamedTuple):
    """A label that today lacks."""

    value: object
    text: str
    shares: Floats  # in each earlier period


class UsualLabels(NamedTuple):
    """The labels that most periods have, with their shares: a row for each label, and a column for each period."""

    column: ColumnHistory
    values: Values
    shares: Floats

    @classmethod
    def of(cls, column: ColumnHistory, min_share: float) -> UsualLabels | None:
        """None for a column that has no such labels to lose."""
        sketches = column.sketches
        most_values = np.median([len(sketch.points.values) for sketch in sketches])
        if family(column.type) == "moment" or (column.is_ordered and most_values > _MAX_CODES):
            return None
        values = np.unique(np.concatenate([sketch.exact.values for sketch in (sketches[0], sketches[-2])]))
        shares = np.array([sketch.exact.at(values) / sketch.present for sketch in sketches]).T
        is_usual = np.median(shares, axis=1) >= max(min_share, np.finfo(float).tiny)
        return cls(column, values[is_usual], shares[is_usual])

    @property
    def positions_with_a_loss(self) -> Indices:
        """The periods that lack one of the labels."""
        return self.column.positions[(self.shares == 0).any(axis=0)]

    def gone_today(self, design_effect: float, delta: float) -> list[GoneLabel]:
        """The labels that are gone, the commonest first."""
        today, earlier = self.column.sketches[-1], self.shares[:, :-1]
        if not len(self.values):
            return []
        expected_rows = np.quantile(earlier, _LOW_SHARE, axis=1) * today.present
        # A count with this mean is 0 with probability exp(-mean), if its rows are independent. If they come in
        # clusters, it is negative binomial, and each row is worth only this much.
        worth = math.log(design_effect) / (design_effect - 1) if design_effect > 1 else 1.0
        is_beyond_chance = expected_rows * worth > -math.log(delta)
        is_lost = (self.shares[:, -1] == 0) & (earlier > 0).all(axis=1)
        gone = [
            GoneLabel(self.values[index], value_text(self.values[index], self.column.type), earlier[index])
            for index in np.flatnonzero(is_lost & is_beyond_chance)
        ]
        return [] if today.unlisted else sorted(gone, key=lambda label: -label.shares.mean())
