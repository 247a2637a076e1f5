"""Findings in offsets, as evidence in the column's own units."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from spark_histtest._columns.domain import Domain
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._tester.outcome import Finding


@dataclass(frozen=True)
class Places:
    """Offsets as text."""

    domain: Domain
    shift: int  # 1 where offset 0 stands for the values outside the domain

    def low(self, offset: int) -> str:
        return self.domain.text(self.domain.first_key(max(offset - self.shift, 0)))

    def high(self, offset: int) -> str:
        return self.domain.text(self.domain.last_key(max(offset - self.shift, 0)))

    def width(self, values: int) -> str:
        return self.domain.units.width_text(values * self.domain.step)

    def start(self, offset: int) -> str:
        """As `low`, for a reader."""
        return self.domain.shown(self.domain.first_key(max(offset - self.shift, 0)))

    def range(self, first: int, last: int) -> str:
        """For a reader."""
        first, last = (max(offset - self.shift, 0) for offset in (first, last))
        return self.domain.shown_range(self.domain.first_key(first), self.domain.last_key(last))


def evidence_of(finding: Finding, places: Places, unit: str) -> Evidence:
    """`unit` is what was counted: rows or draws."""
    outside = bool(places.shift) and finding.high == 0 and finding.kind != "missing"
    placed = not outside and finding.kind != "missing"
    spread = finding.expected * (1 - finding.expected)
    sigmas = abs(finding.observed - finding.expected) * math.sqrt(finding.draws / spread) if spread > 0 else None
    words = _Words(finding, places, unit)
    return Evidence(
        kind="outside" if outside else finding.kind,
        low=places.low(finding.low) if placed else None,
        high=places.high(finding.high) if placed else None,
        scale=places.width(finding.scale),
        observed=float(finding.observed),
        expected=float(finding.expected),
        draws=finding.draws,
        sigmas=sigmas and round(sigmas, 1),
        text=getattr(words, "outside" if outside else finding.kind)(),
        bits=finding.bits or None,
        period=places.width(finding.period) if finding.period else None,
    )


class _Words:
    """One sentence for each kind of finding."""

    def __init__(self, finding: Finding, places: Places, unit: str) -> None:
        self._finding, self._places = finding, places
        self._draws, self._where = f"{finding.draws:,} {unit}", places.range(finding.low, finding.high)
        self._seen, self._due = percent(finding.observed), percent(finding.expected)

    def outside(self) -> str:
        if self._finding.kind == "misfit":
            return f"Rows outside the baseline's domain add {self._finding.observed:.3g} to the distance."
        before = f", against {self._due} before" if self._finding.expected else ""
        return f"{self._seen} of {self._draws} lie outside the baseline's domain{before}."

    def missing(self) -> str:
        return f"{self._seen} of {self._finding.draws:,} rows have no value, against {self._due} in the baseline."

    def step(self) -> str:
        split = self._places.start(self._finding.split or 0)
        return f"Of the {self._draws} in {self._where}, {self._seen} lie below {split}; if flat, {self._due} would."

    def clumping(self) -> str:
        scale = self._places.width(self._finding.scale)
        return (
            f"In {self._where}, values bunch together at a scale of {scale}: of {self._finding.draws:,} pairs of draws"
            f" in two neighbouring blocks of that width, {self._seen} share one block; if flat, {self._due} would."
        )

    def mass(self) -> str:
        what = "The range" if ".." in self._where else "The value"
        return f"{what} {self._where} holds {self._seen} of {self._draws}, against {self._due} expected."

    def spikes(self) -> str:
        example = self._places.range(self._finding.split or 0, self._finding.split or 0)
        return (
            f"{self._finding.count:,} single values, such as {example}, hold {self._seen} of {self._draws}; flat, they"
            f" would hold {self._due}."
        )

    def gaps(self) -> str:
        return f"Only {self._finding.count:,} values, {self._seen} of those in {self._where}, occur in the table."

    def repeats(self) -> str:
        finding = self._finding
        due = "none" if finding.expected * finding.draws < 0.5 else self._due
        example = self._places.range(finding.split or 0, finding.split or 0)
        return (
            f"{self._seen} of {finding.draws:,} sampled rows repeat the value of another, where independent draws would"
            f" repeat {due}; {example} occurs {finding.count:,} times."
        )

    def misfit(self) -> str:
        scale = self._places.width(self._finding.scale)
        part = f"{self._finding.observed:.3g}"
        return f"The counts in {self._where} are uneven at a scale of about {scale}, which adds {part} to the distance."

    def suspect(self) -> str:
        return f"{self._where} adds {self._finding.observed:.3g} to the statistic that failed."

    def period(self) -> str:
        finding, places, domain = self._finding, self._places, self._places.domain
        period, first = finding.period or 1, finding.split or 0
        if finding.pattern == "scattered":
            return (
                f"Of the {period // finding.scale:,} places in a period of {places.width(period)}, {finding.count:,}"
                f" hold {self._seen} of {self._draws}; flat, they would hold {self._due}."
            )
        first += period * (first < places.shift)
        single = finding.scale == 1 and domain.step == domain.grain
        starts = [start for start in range(first, first + 3 * period, period) if start - places.shift < domain.size]
        listed = ", ".join(places.range(start, start + finding.scale - 1) for start in starts[: 3 if single else 2])
        these = f"{'The values' if single else 'The ranges'} {listed}, ... (period {places.width(period)})"
        partial = finding.low > 0 or finding.high - places.shift < domain.size - 1
        shares = (
            f"hold {self._seen} of {self._draws}{f' in {self._where}' * partial}; flat, they would hold {self._due}."
        )
        is_multiple = domain.first_key(first - places.shift) % (period * domain.step) == 0
        if (
            single
            and finding.observed == 1
            and is_multiple
            and not partial
            and domain.units.kind in ("integer", "decimal", "float")
        ):
            return (
                f"Every value is a multiple of {_grouped(places.width(period))}: {these[0].lower()}{these[1:]} {shares}"
            )
        return f"{these} {shares}"

    def bits(self) -> str:
        finding, always = self._finding, self._finding.observed == 1
        often = f"in {self._seen} of {self._draws}, against {self._due} expected"
        if finding.pattern == "double":
            return (
                f"The lowest {len(finding.bits)} bits are 0 in most values, as after a conversion to double: {often}."
            )
        if finding.pattern == "window":
            patterns = f"{finding.count:,} of their {2 ** len(finding.bits):,} patterns"
            return f"Bits {_listed(finding.bits)} show one of just {patterns} {often}."
        if finding.pattern in ("equal", "unequal"):
            low, high = finding.bits
            verb = "equals" if finding.pattern == "equal" else "differs from"
            return f"Bit {high} always {verb} bit {low}." if always else f"Bit {high} {verb} bit {low} {often}."
        parts = []
        for value in (0, 1):
            if bits := [bit for bit, one in zip(finding.bits, finding.ones, strict=True) if one == value]:
                lowest = len(bits) > 1 and bits == list(range(len(bits)))
                which = f"the lowest {len(bits)} bits" if lowest else f"bit{'s' * (len(bits) > 1)} {_listed(bits)}"
                parts.append(f"{which} {'are' if len(bits) > 1 else 'is'} {'always ' * always}{value}")
        text = " and ".join(parts)
        return f"{text[0].upper()}{text[1:]}{'' if always else f' {often}'}."


def _listed(bits: Sequence[int]) -> str:
    """Such as "3, 5 and 8 to 11"."""
    runs = [[bit for _, bit in run] for _, run in itertools.groupby(enumerate(bits), lambda each: each[1] - each[0])]
    parts = [text for run in runs for text in ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run))]
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def _grouped(number: str) -> str:
    return f"{int(number):,}" if number.isdecimal() else number
