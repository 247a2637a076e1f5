"""Labels and codes that the earlier periods have, and that today lacks.

A share that falls to 0 may be a small change by the measure of its swings, and yet a sure sign that a source is lost.
So it has a rule of its own: the label is gone if chance would hardly leave it without a row, at any of the shares that
it has had.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.metrics.column import MAX_CODES, ColumnHistory
from spark_histtest._profile.samples.common_type import value_text
from spark_histtest._profile.summaries.fingerprints import FULL_BITS, fingerprints_of
from spark_histtest._profile.summaries.summary import fingerprints_in
from spark_histtest._stats.arrays import Floats, Indices, Values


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
        if column.is_ordered:
            earlier_values = np.unique(np.concatenate([old.points.values for old in sketches[:-1]]))
            if len(earlier_values) > MAX_CODES:
                return None
        values = np.unique(np.concatenate([sketch.exact.values for sketch in (sketches[0], sketches[-2])]))
        shares = np.array([sketch.exact.at(values) / sketch.present for sketch in sketches]).T
        is_usual = np.median(shares, axis=1) >= max(min_share, np.finfo(float).tiny)
        return cls(column, values[is_usual], shares[is_usual])

    @property
    def positions_with_a_loss(self) -> Indices:
        """The periods that lack one of the labels."""
        return self.column.positions[(self.shares == 0).any(axis=0)]

    def gone_today(self, delta: float) -> list[GoneLabel]:
        """The labels that are gone, the commonest first.

        At the share s, none of n rows has a label with probability exp(-s n). That is averaged over the earlier
        periods' shares. A period with fewer rows than today counts less, since it may have lacked the label by chance.
        """
        earlier_rows, rows = self.column.rows[:-1], self.column.rows[-1]
        earlier = self.shares[:, :-1]
        weights = np.minimum(earlier_rows / rows, 1) ** 2
        chance_of_none = np.exp(-earlier * rows) @ weights / weights.sum()
        is_lost = (self.shares[:, -1] == 0) & (chance_of_none < delta)
        gone = [
            GoneLabel(self.values[index], value_text(self.values[index], self.column.type), earlier[index])
            for index in np.flatnonzero(is_lost)
            if self._surely_lacks(self.values[index])
        ]
        return sorted(gone, key=lambda label: -label.shares.mean())

    def _surely_lacks(self, value: object) -> bool:
        """Whether today has no row with a value that its profile does not list. A profile may list only some."""
        today = self.column.summaries[-1]
        if not today.folds.whole.unlisted or today.fingerprints is None:
            return not today.folds.whole.unlisted
        bits = today.fingerprints.bits
        fingerprint = fingerprints_of([str(value).encode()]) >> (FULL_BITS - bits)
        hashed = fingerprints_in(today, bits).whole
        return not (hashed.unlisted or hashed.exact.at(fingerprint).any())
