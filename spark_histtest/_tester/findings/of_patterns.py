"""Findings about periods and bits. Each has the share of all draws that show its pattern."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from spark_histtest._results.model import Evidence
from spark_histtest._tester.findings.finding import Finding, Places


@dataclass(frozen=True)
class Period(Finding):
    kind = "period"
    period: int

    def evidence(self, places: Places) -> Evidence:
        return replace(super().evidence(places), period=places.width(self.period))


@dataclass(frozen=True)
class Comb(Period):
    """The `scale` values from `first` on, and so again in every period."""

    first: int

    def sentence(self, places: Places) -> str:
        domain, period = places.domain, self.period
        first = self.first + period if self.first < places.shift else self.first
        single = self.scale == 1 and domain.step == domain.grain
        starts = [start for start in range(first, first + 3 * period, period) if start - places.shift < domain.size]
        teeth = ", ".join(places.range(start, start + self.scale - 1) for start in starts[: 3 if single else 2])
        inside = f" in {self.where(places)}" if self.low > 0 or self.high - places.shift < domain.size - 1 else ""
        rest = (
            f"{'values' if single else 'ranges'} {teeth}, ... (period {places.width(period)}) hold"
            f" {self.seen(places)}{inside}; flat, they would hold {self.due}."
        )
        is_number = domain.units.kind in ("integer", "decimal", "float")
        is_multiple = is_number and domain.first_key(first - places.shift) % (period * domain.step) == 0
        if single and self.observed == 1 and is_multiple and not inside:
            width = places.width(period)
            return f"Every value is a multiple of {f'{int(width):,}' if width.isdecimal() else width}: the {rest}"
        return f"The {rest}"


@dataclass(frozen=True)
class ScatteredComb(Period):
    """Some blocks of `scale` values in every period, that are no neighbours."""

    teeth: int

    def sentence(self, places: Places) -> str:
        return (
            f"Of the {self.period // self.scale:,} places in a period of {places.width(self.period)}, {self.teeth:,}"
            f" hold {self.seen(places)}; flat, they would hold {self.due}."
        )


@dataclass(frozen=True)
class Bits(Finding):
    kind = "bits"
    bits: tuple[int, ...]

    def evidence(self, places: Places) -> Evidence:
        return replace(super().evidence(places), bits=self.bits or None)

    def how_often(self, places: Places) -> str:
        return f"in {self.seen(places)}, against {self.due} expected"


@dataclass(frozen=True)
class FixedBits(Bits):
    pattern: int  # a number that has those bits

    def sentence(self, places: Places) -> str:
        always, parts = "always " if self.observed == 1 else "", []
        for value in (0, 1):
            bits = [bit for bit in self.bits if self.pattern >> bit & 1 == value]
            if len(bits) == 1:
                parts.append(f"bit {bits[0]} is {always}{value}")
            elif bits:
                which = f"the lowest {len(bits)} bits" if bits == list(range(len(bits))) else f"bits {_listed(bits)}"
                parts.append(f"{which} are {always}{value}")
        text = " and ".join(parts if always else [*parts[:-1], f"{parts[-1]} {self.how_often(places)}"])
        return f"{text[0].upper()}{text[1:]}."


class LostInDouble(Bits):
    def sentence(self, places: Places) -> str:
        cause = "as after a conversion to double"
        return f"The lowest {len(self.bits)} bits are 0 in most values, {cause}: {self.how_often(places)}."


@dataclass(frozen=True)
class BitWindow(Bits):
    patterns: int  # that neighbouring bits favour

    def sentence(self, places: Places) -> str:
        patterns = f"{self.patterns:,} of their {2 ** len(self.bits):,} patterns"
        return f"Bits {_listed(self.bits)} show one of just {patterns} {self.how_often(places)}."


@dataclass(frozen=True)
class BitPair(Bits):
    equal: bool

    def sentence(self, places: Places) -> str:
        (low, high), verb = self.bits, "equals" if self.equal else "differs from"
        if self.observed == 1:
            return f"Bit {high} always {verb} bit {low}."
        return f"Bit {high} {verb} bit {low} {self.how_often(places)}."


def _listed(bits: Sequence[int]) -> str:
    """Such as "3, 5 and 8 to 11"."""
    runs = [[bit for _, bit in run] for _, run in itertools.groupby(enumerate(bits), lambda each: each[1] - each[0])]
    parts = [text for run in runs for text in ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run))]
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
