"""Bringing a stored profile of any release into today's form. No other module knows what old releases wrote."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from spark_histtest._columns.column_type import Medium
from spark_histtest._profile.samples.format_losses import relabelled
from spark_histtest._profile.samples.summarise import SummarisedColumn
from spark_histtest._profile.samples.text_columns import CANONICAL_BOOLEANS
from spark_histtest._profile.storing import from_stored
from spark_histtest._results.profile_model import ColumnProfile, ProfileRecord


def loaded_columns(profile: ProfileRecord) -> Iterator[tuple[ColumnProfile, SummarisedColumn]]:
    """Each stored column of each group, with its summary as this release would have made it."""
    # Release 0.3 stored an ambiguous field without quotes. Nothing tells it from its namesake, so both are skipped.
    names = [(stored.column, *(stored.group or {}).values()) for stored in profile.columns]
    copies = Counter(names)
    for name, stored in zip(names, profile.columns, strict=True):
        if copies[name] == 1:
            column = from_stored(stored, profile.medium or Medium.TYPED)
            if column.type.is_float and stored.spelling and stored.distinct is None:
                column = _with_not_finite_text(column)
            yield stored, column if profile.medium else _of_format_1(column)


def _with_not_finite_text(column: SummarisedColumn) -> SummarisedColumn:
    """The releases that stored no distinct count left text such as NaN out of their row counts. The sample has it."""
    rows, sample = column.rows, column.summary.folds.whole
    without_value = round(rows.total * sample.share(sample.missing))
    return replace(column, rows=replace(rows, not_finite=max(without_value - rows.null - rows.missing, 0)))


def _of_format_1(column: SummarisedColumn) -> SummarisedColumn:
    """Format 1 stored no medium. It kept True and TRUE apart from true, and hashed long labels with their spaces."""
    column = relabelled(column, lambda label: CANONICAL_BOOLEANS.get(label, label))
    return replace(column, origin=replace(column.origin, has_hashed_spaces=True))
