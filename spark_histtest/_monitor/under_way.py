"""The results of a period that is not over, and whose rows may therefore be only its first ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spark_histtest._results.model import INCONCLUSIVE, REJECT, Record

UNDER_WAY_NOTE = "The period is still under way, so it is not stored. A later run will judge the whole of it."


def as_under_way(results: Sequence[Record], has_times_of_day: bool) -> list[Record]:
    """The results with each reject withdrawn that the rows yet to come might mend.

    A period that is known only by its date may have been loaded at once. It is taken as whole unless it lacks rows.
    """
    lacks_rows = any(_has_too_few_rows(result) for result in results if result.column is None and not result.group)
    if not (has_times_of_day or lacks_rows):
        return list(results)
    return [_withdrawn(result) if result.verdict == REJECT and not _is_final(result) else result for result in results]


def _has_too_few_rows(row_count: Record) -> bool:
    return row_count.verdict == REJECT and row_count.evidence[0].observed <= row_count.evidence[0].expected


def _is_final(reject: Record) -> bool:
    """Whether more rows cannot change it: a change of schema, a wild value, or too many rows."""
    is_row_count = reject.column is None
    return (is_row_count and not _has_too_few_rows(reject)) or reject.evidence[0].kind in ("type", "end")


def _withdrawn(reject: Record) -> Record:
    reason = f"The period is under way, so this may be no fault. {reject.evidence[0].text}"
    return replace(reject, verdict=INCONCLUSIVE, reason=reason)
