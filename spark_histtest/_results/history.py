"""Earlier results of `drift`, as a report shows them."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spark_histtest._results.model import Record


class PastRun(NamedTuple):
    when: dt.datetime
    verdict: str
    lower: float
    upper: float


Subject = tuple[str | None, str | None]  # a column, and its group as JSON
History = Mapping[Subject, Sequence[PastRun]]  # the oldest first


def subject_of(result: Record) -> Subject:
    return result.column, json.dumps(result.group) if result.group else None
