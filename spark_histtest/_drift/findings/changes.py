"""Words a change in the share of the rows that some set of values has, as one piece of `Evidence`.

The other files of this folder choose the sets. They call `ShareChanges.evidence` with the old and the new share, and
get back a record with a sentence such as "Missing values went from 1% to 9% of the rows.", and the change's z-score.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import value_text
from spark_histtest._drift.summaries.summary import Side
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Values

# Choices of what is worth saying.
SIGMAS = 3  # a change is listed if it has this many standard errors
EXAMPLES = 3  # values are quoted in a sentence


class ShareLimits(NamedTuple):
    """A share of the rows that a sketch knows only within limits."""

    least: float
    most: float


@dataclass(frozen=True, eq=False)
class ShareChanges:
    """Makes the evidence for changes between two samples of one column."""

    old: Side
    new: Side
    type: ColumnType

    def evidence(self, kind: str, subject: str, old_share: float, new_share: float, **details: Any) -> Evidence:
        """The evidence that the values which `subject` names went from one share of the rows to another.

        `details` are further fields of the evidence. A `text` among them replaces the usual sentence.
        """
        mean_share = (old_share + new_share) / 2
        inverse_rows = 1 / self.old.folds.whole.rows + 1 / self.new.folds.whole.rows
        standard_error = math.sqrt(max(mean_share * (1 - mean_share), 0) * inverse_rows)
        sigmas = round(float(abs(new_share - old_share)) / standard_error, 1) if standard_error else None
        details.setdefault("text", f"{subject} went from {percent(old_share)} to {percent(new_share)} of the rows.")
        return Evidence(
            kind=kind,
            observed=float(new_share),
            expected=float(old_share),
            draws=self.new.sampled,
            sigmas=sigmas,
            **details,
        )

    def cautious_evidence(
        self, kind: str, subject: str, old: ShareLimits, new: ShareLimits, **details: Any
    ) -> Evidence:
        """The evidence for shares that are known only within limits. It states the smallest change that they allow."""
        rose = sum(new) > sum(old)
        if rose:
            old_share, new_share = max(old), min(new)
            old_text, new_text = _share_text(old_share, old, "at most"), _share_text(new_share, new, "at least")
        else:
            old_share, new_share = min(old), max(new)
            old_text, new_text = _share_text(old_share, old, "at least"), _share_text(new_share, new, "at most")
        limits_overlap = (new_share > old_share) != rose
        if limits_overlap:
            old_share = new_share
        text = f"{subject} went from {old_text} to {new_text} of the rows."
        return self.evidence(kind, subject, old_share, new_share, text=text, **details)


def _share_text(share: float, limits: ShareLimits, qualifier: str) -> str:
    """The share as a percentage, after a qualifier such as "at most" if its limits would print differently."""
    return percent(share) if percent(limits.least) == percent(limits.most) else f"{qualifier} {percent(share)}"


def only_significant(evidence: list[Evidence]) -> list[Evidence]:
    """The changes of at least `SIGMAS` standard errors."""
    return [change for change in evidence if (change.sigmas or 0) >= SIGMAS]


def commonest(values: Values, side: Side, most: int) -> Values:
    """The `most` of these values that have most rows in a side's sample, the commonest first."""
    return values[np.argsort(-side.folds.whole.exact.at(values), kind="stable")[:most]]


def examples_text(values: Values, side: Side, kind: ColumnType) -> str:
    """A few of the commonest of these values, as a list for a sentence."""
    return ", ".join(value_text(value, kind) for value in commonest(values, side, EXAMPLES))
