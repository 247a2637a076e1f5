"""The public class `Result`, which every function that gives a verdict returns.

It is a read-only view of the internal `Record`, with the parts as plain mappings and tuples. It prints as a short
summary, converts to and from JSON, and shows as an HTML report in a notebook.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from spark_histtest._results.codec import encode, parse_json, to_json
from spark_histtest._results.conversions import histogram_of, read_record
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.model import Record
from spark_histtest._results.pages.page import page
from spark_histtest._results.text.summary import summary


class Distance(NamedTuple):
    """The lower and the upper bound on a total variation distance."""

    lower: float
    upper: float


def _read_only(value: Any) -> Any:
    """A copy of nested dicts and lists as read-only mappings and tuples."""
    if isinstance(value, dict):
        return MappingProxyType({key: _read_only(item) for key, item in value.items()})
    return tuple(map(_read_only, value)) if isinstance(value, list) else value


@dataclass(frozen=True, repr=False)
class Result:
    """A verdict with all that it rests on. Immutable. docs/results.md describes each field."""

    verdict: str
    reason: str
    column: str | None
    group: Mapping[str, str | None] | None = field(hash=False)
    k: int
    epsilon: float
    delta: float
    method: str
    target: str
    seed: int
    samples: int
    distance: Distance
    histogram: Histogram | None
    equi_depth: Histogram | None
    domain: Mapping[str, Any] | None = field(hash=False)
    rows: Mapping[str, int] = field(hash=False)
    evidence: tuple[Mapping[str, Any], ...] = field(hash=False)
    tried: tuple[Mapping[str, Any], ...] = field(hash=False)
    needs: Mapping[str, Any] | None = field(hash=False)
    notes: tuple[str, ...]
    certified: Mapping[str, Any] | None = field(hash=False)
    engine: str | None
    scores: Mapping[str, float | None] | None = field(hash=False)
    task: str
    fineness: str | None
    skipped: tuple[Mapping[str, str], ...] = field(hash=False)
    files: Mapping[str, int] | None = field(hash=False)
    _record: Record

    @classmethod
    def _of(cls, record: Record) -> Result:
        converted = ("distance", "histogram", "equi_depth", "_record")
        copied_names = [name for name in cls.__dataclass_fields__ if name not in converted]
        copied = {name: _read_only(encode(getattr(record, name))) for name in copied_names}
        copied["skipped"] = copied["skipped"] or ()
        distance = Distance(record.distance.lower, record.distance.upper)
        histogram, equi_depth = histogram_of(record, record.histogram), histogram_of(record, record.equi_depth)
        return cls(**copied, distance=distance, histogram=histogram, equi_depth=equi_depth, _record=record)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Result:
        """The result that `to_dict` gave, in this release or an earlier one."""
        return cls._of(read_record(stored))

    @classmethod
    def from_json(cls, text: str | bytes) -> Result:
        """The result that `to_json`, --json or --output wrote."""
        return cls.from_dict(parse_json(text))

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain dicts and lists, with the column's values as text."""
        return dict(encode(self._record))

    def to_json(self) -> str:
        return to_json(self._record)

    def to_html(self) -> str:
        """The report, as one self-contained HTML page."""
        return page([self._record])

    def _repr_html_(self) -> str:
        return page([self._record], fragment=True)

    def __repr__(self) -> str:
        return summary(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the result as its JSON, because read-only mappings cannot be pickled."""
        return Result.from_json, (self.to_json(),)
