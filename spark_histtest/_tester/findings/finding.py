"""The base class of all findings, and the formatter that writes their offsets in the column's units.

Every tester describes a fault by `Finding` objects, which it collects in a `Fault`. They stay in offsets until the
result is made, and each then becomes an `Evidence` record with its sentence.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from spark_histtest._columns.domain import Domain
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._tester.findings.conditions import Conditions

LEADING_SHARE = 0.6  # a finding accounts for a distance if the rows that it shows to be misplaced are this share of it


def listed(names: list[str]) -> str:
    """The names as a sentence lists them: "a, b and c"."""
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


@dataclass(frozen=True)
class OffsetFormatter:
    """Writes offsets as text in the column's units.

    `low`, `high` and `width` give the exact text of a result's stored fields. `start` and `range` are for sentences.
    """

    domain: Domain
    shift: int  # 1 where offset 0 stands for the values outside the domain, so that the buckets start at 1; else 0
    unit: str = "rows"  # the word for what was counted: "rows" or "draws"
    conditions: Conditions | None = None  # None if the column has no name, or SQL cannot read it

    def low(self, offset: int) -> str:
        """The least value in the offset's bucket."""
        return self.domain.text(self.domain.first_key(self._bucket(offset)))

    def high(self, offset: int) -> str:
        """The greatest value in the offset's bucket."""
        return self.domain.text(self.domain.last_key(self._bucket(offset)))

    def width(self, buckets: int) -> str:
        """The width of this many buckets."""
        return self.domain.units.width_text(buckets * self.domain.step)

    def start(self, offset: int) -> str:
        """The least value in the offset's bucket, as it is written in a sentence."""
        return self.domain.shown(self.domain.first_key(self._bucket(offset)))

    def range(self, first: int, last: int) -> str:
        """The values of the offsets first..last, as they are written in a sentence: a range, or a single value."""
        low = self.domain.first_key(self._bucket(first))
        high = self.domain.last_key(self._bucket(last))
        return self.domain.shown_range(low, high)

    def _bucket(self, offset: int) -> int:
        return max(offset - self.shift, 0)


@dataclass(frozen=True)
class Finding(ABC):
    """One checkable fact about the offsets low..high: an observed share against the expected one.

    Each subclass says what the share is a share of. If that is only a part of the draws, the sentence speaks of that
    part. The stored shares are of all the draws, so that they are what the finding's `where` selects.
    """

    kind: ClassVar[str]  # as it is stored in a result
    low: int
    high: int
    scale: int  # the size of the feature, in offsets
    observed: float
    expected: float
    draws: int  # the denominator of the shares
    apart_from: tuple[int, ...] = field(default=(), kw_only=True)  # heavy values, whose draws the shares leave out
    all_draws: int | None = field(default=None, kw_only=True)  # set if `draws` are only a part of them

    @abstractmethod
    def sentence(self, formatter: OffsetFormatter) -> str:
        """The finding in words."""

    def where(self, conditions: Conditions) -> str | None:
        """The condition for the rows that the observed share counts. None if it counts something else."""
        return None

    @property
    def misplaced(self) -> float:
        """The share of all the rows that this finding shows to be too many, or too few."""
        return abs(self.observed - self.expected) * self._part_of_draws

    def accounts_for(self, distance: float) -> bool:
        return self.misplaced >= LEADING_SHARE * distance

    @property
    def _part_of_draws(self) -> float:
        return self.draws / self.all_draws if self.all_draws else 1.0

    def sentence_outside(self, formatter: OffsetFormatter) -> str:
        """The sentence for a finding about offset 0, where that stands for all the values outside the domain."""
        before = f", against {self.expected_text} before" if self.expected else ""
        return f"{self.observed_text(formatter)} lie outside the baseline's domain{before}."

    def evidence(self, formatter: OffsetFormatter) -> Evidence:
        """The finding as a result stores it, in the column's units."""
        is_outside = bool(formatter.shift) and self.high == 0
        return Evidence(
            kind="outside" if is_outside else self.kind,
            low=None if is_outside else formatter.low(self.low),
            high=None if is_outside else formatter.high(self.high),
            scale=formatter.width(self.scale),
            observed=float(self.observed * self._part_of_draws),
            expected=float(self.expected * self._part_of_draws),
            draws=self.all_draws or self.draws,
            sigmas=self._sigmas(),
            text=self.sentence_outside(formatter) if is_outside else self._sentence_with_exceptions(formatter),
            where=self.where(formatter.conditions) if formatter.conditions else None,
        )

    def _sigmas(self) -> float | None:
        """The size of the binomial z-score, to one decimal. None if the expected share is 0 or 1."""
        variance = self.expected * (1 - self.expected)
        if not variance > 0:
            return None
        return round(abs(self.observed - self.expected) * math.sqrt(self.draws / variance), 1)

    def _sentence_with_exceptions(self, formatter: OffsetFormatter) -> str:
        """The sentence, opened by the heavy values that it leaves out, if there are any."""
        sentence = self.sentence(formatter)
        if not self.apart_from:
            return sentence
        places = ["outside the domain"] if self.apart_from[0] < formatter.shift else []
        if values := [formatter.range(offset, offset) for offset in self.apart_from if offset >= formatter.shift]:
            places.append(f"at {' and '.join(values)}")
        return f"Without the {formatter.unit} {' and '.join(places)}, {sentence[0].lower()}{sentence[1:]}"

    @property
    def expected_text(self) -> str:
        return percent(self.expected)

    def observed_text(self, formatter: OffsetFormatter) -> str:
        """The observed share with its denominator, such as "12% of 5,000 rows"."""
        return f"{percent(self.observed)} of {self.draws:,} {formatter.unit}"

    def range_text(self, formatter: OffsetFormatter) -> str:
        return formatter.range(self.low, self.high)


@dataclass(frozen=True)
class Zoom:
    """The bars of a close-up plot of a fault: the counts in consecutive blocks of `scale` offsets, from `low` on."""

    low: int
    scale: int
    counts: tuple[int, ...]
    folded: bool = False  # whether the bars are one period, each added up over all the periods of the domain


@dataclass(frozen=True)
class Fault:
    """The description of what is wrong with a column: its findings, the most important first, and a close-up."""

    findings: tuple[Finding, ...] = ()
    zoom: Zoom | None = None

    def led_by(self, *findings: Finding) -> Fault:
        """The same fault with these findings put first."""
        return Fault((*findings, *self.findings), self.zoom)

    def followed_by(self, *findings: Finding) -> Fault:
        """The same fault with these findings put last."""
        return Fault((*self.findings, *findings), self.zoom)
