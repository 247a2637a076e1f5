"""The public result."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from spark_histtest._report.page import page
from spark_histtest._report.summary import summary
from spark_histtest._types.errors import DataError
from spark_histtest._types.histogram import Histogram
from spark_histtest._types.stored import check_version, parse_json

# Fields that a result may leave out, and what they then mean.
_OPTIONAL: dict[str, Any] = {
    "task": "test", "reason": "", "column": None, "group": None, "evidence": [], "log10_p": None, "tried": [],
    "needs": None, "profile": [], "zoom": None, "notes": [],
}  # fmt: skip


class Distance(NamedTuple):
    lower: float
    upper: float


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({key: _frozen(item) for key, item in value.items()})
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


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
    domain: Mapping[str, Any] | None = field(hash=False)
    rows: Mapping[str, int] = field(hash=False)
    evidence: tuple[Mapping[str, Any], ...] = field(hash=False)
    tried: tuple[Mapping[str, Any], ...] = field(hash=False)
    needs: Mapping[str, Any] | None = field(hash=False)
    notes: tuple[str, ...]
    _json: str

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Result:
        check_version(stored)
        try:
            whole = _OPTIONAL | dict(stored)
            made = {"distance", "histogram", "_json"}
            plain = {name: _frozen(whole[name]) for name in cls.__dataclass_fields__ if name not in made}
            distance = Distance(whole["distance"]["lower"], whole["distance"]["upper"])
            text = json.dumps(dict(stored), allow_nan=False)
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"this is not a whole result ({error!r}); use the JSON that --output wrote") from None
        return cls(
            **plain, distance=distance, histogram=Histogram.from_dict(stored) if whole["domain"] else None, _json=text
        )

    @classmethod
    def from_json(cls, text: str | bytes) -> Result:
        return cls.from_dict(parse_json(text))

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(self._json))

    def to_json(self) -> str:
        return self._json

    def to_html(self) -> str:
        """The report: one self-contained page."""
        return page([self._complete()])

    def _complete(self) -> dict[str, Any]:
        return _OPTIONAL | self.to_dict()

    def _repr_html_(self) -> str:
        return page([self._complete()], fragment=True)

    def __repr__(self) -> str:
        return summary(self._complete())

    def __reduce__(self) -> tuple[Any, ...]:
        return Result.from_json, (self._json,)
