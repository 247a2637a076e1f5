"""The kinds of finding that are about a period or about bits, such as "every value is even" or "bit 7 is always 0".

In all of them, the `observed` and `expected` shares are those of all draws that show the pattern.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

from spark_histtest._results.model import Evidence
from spark_histtest._tester.findings.conditions import Conditions
from spark_histtest._tester.findings.finding import Finding, OffsetFormatter, listed

_EXAMPLE_VALUES, _EXAMPLE_RANGES = 3, 2  # the teeth that a comb's sentence lists; a range takes more room


@dataclass(frozen=True)
class Periodicity(Finding):
    """The base class of findings about a pattern that repeats every `period` offsets."""

    kind = "period"
    period: int

    def evidence(self, formatter: OffsetFormatter) -> Evidence:
        return replace(super().evidence(formatter), period=formatter.width(self.period))

    def place_text(self, formatter: OffsetFormatter) -> str:
        """A phrase such as " in 0..99" if the finding is about a part of the domain; else ""."""
        is_partial = self.low > 0 or self.high - formatter.shift < formatter.domain.size - 1
        return f" in {self.range_text(formatter)}" if is_partial else ""


@dataclass(frozen=True)
class Comb(Periodicity):
    """One run of `scale` offsets in every period, a tooth, with too many draws or too few."""

    first: int  # the offset at which the first tooth starts

    def sentence(self, formatter: OffsetFormatter) -> str:
        domain, shift = formatter.domain, formatter.shift
        first = self.first + self.period if self.first < shift else self.first  # skips the offset for "outside"
        has_single_values = self.scale == 1 and domain.has_single_values

        noun = "values" if has_single_values else "ranges"
        teeth = self._teeth_text(formatter, first, _EXAMPLE_VALUES if has_single_values else _EXAMPLE_RANGES)
        period = formatter.width(self.period)
        place = self.place_text(formatter)
        details = (
            f"{noun} {teeth}, ... (period {period}) hold {self.observed_text(formatter)}{place};"
            f" flat, they would hold {self.expected_text}."
        )

        is_number = domain.units.kind in ("integer", "decimal", "float")
        are_multiples = is_number and domain.first_key(first - shift) % (self.period * domain.step) == 0
        if has_single_values and self.observed == 1 and are_multiples and not place:
            divisor = f"{int(period):,}" if period.isdecimal() else period
            return f"Every value is a multiple of {divisor}: the {details}"
        return f"The {details}"

    def where(self, conditions: Conditions) -> str | None:
        return conditions.in_teeth(self.period, [self.first], self.scale, within=(self.low, self.high))

    def _teeth_text(self, formatter: OffsetFormatter, first: int, count: int) -> str:
        """A list of `count` teeth from the offset `first` on, or of as many as the domain holds."""
        starts = range(first, first + count * self.period, self.period)
        inside = [start for start in starts if start - formatter.shift < formatter.domain.size]
        return ", ".join(formatter.range(start, start + self.scale - 1) for start in inside)


@dataclass(frozen=True)
class ScatteredComb(Periodicity):
    """Several blocks of `scale` offsets in every period that have too many draws, and do not form one run."""

    teeth: tuple[int, ...]  # the offset at which each such block starts, in some period

    def sentence(self, formatter: OffsetFormatter) -> str:
        return (
            f"Of the {self.period // self.scale:,} places in a period of {formatter.width(self.period)},"
            f" {len(self.teeth):,} hold {self.observed_text(formatter)}{self.place_text(formatter)}; flat, they would"
            f" hold {self.expected_text}."
        )

    def where(self, conditions: Conditions) -> str | None:
        return conditions.in_teeth(self.period, self.teeth, self.scale, within=(self.low, self.high))


@dataclass(frozen=True)
class Bits(Finding):
    """The base class of findings about some bits of the stored values."""

    kind = "bits"
    bits: tuple[int, ...]  # in rising order; bit 0 is the least significant

    def evidence(self, formatter: OffsetFormatter) -> Evidence:
        return replace(super().evidence(formatter), bits=self.bits or None)

    @property
    def mask(self) -> int:
        return sum(1 << bit for bit in self.bits)

    def frequency_text(self, formatter: OffsetFormatter) -> str:
        return f"in {self.observed_text(formatter)}, against {self.expected_text} expected"


@dataclass(frozen=True)
class FixedBits(Bits):
    """Bits that are stuck at one pattern, or biased towards it or away from it."""

    pattern: int  # a number whose `bits` have that pattern

    def sentence(self, formatter: OffsetFormatter) -> str:
        always = "always " if self.observed == 1 else ""
        clauses = []
        for value in (0, 1):
            bits = [bit for bit in self.bits if (self.pattern >> bit) & 1 == value]
            if len(bits) == 1:
                clauses.append(f"bit {bits[0]} is {always}{value}")
            elif bits:
                are_lowest = bits == list(range(len(bits)))
                which = f"the lowest {len(bits)} bits" if are_lowest else f"bits {_bits_text(bits)}"
                clauses.append(f"{which} are {always}{value}")
        text = " and ".join(clauses)
        if not always:
            text = f"{text} {self.frequency_text(formatter)}"
        return f"{text[0].upper()}{text[1:]}."

    def where(self, conditions: Conditions) -> str | None:
        return conditions.has_bits(self.mask, [self.pattern & self.mask])


class LostInDouble(Bits):
    """Low bits that are mostly 0, as they are in large integers that have been rounded to a double."""

    def sentence(self, formatter: OffsetFormatter) -> str:
        cause = "as after a conversion to double"
        return f"The lowest {len(self.bits)} bits are 0 in most values, {cause}: {self.frequency_text(formatter)}."

    def where(self, conditions: Conditions) -> str | None:
        return conditions.has_bits(self.mask, [0])


@dataclass(frozen=True)
class BitWindow(Bits):
    """A run of neighbouring bits that favours some of its possible patterns."""

    patterns: tuple[int, ...]  # those that it favours, each as the number that those bits spell

    def sentence(self, formatter: OffsetFormatter) -> str:
        patterns = f"{len(self.patterns):,} of their {2 ** len(self.bits):,} patterns"
        return f"Bits {_bits_text(self.bits)} show one of just {patterns} {self.frequency_text(formatter)}."

    def where(self, conditions: Conditions) -> str | None:
        return conditions.has_bits(self.mask, [pattern << self.bits[0] for pattern in self.patterns])


@dataclass(frozen=True)
class BitPair(Bits):
    """Two correlated bits: they are too often equal, or too often different."""

    equal: bool

    def sentence(self, formatter: OffsetFormatter) -> str:
        low, high = self.bits
        verb = "equals" if self.equal else "differs from"
        if self.observed == 1:
            return f"Bit {high} always {verb} bit {low}."
        return f"Bit {high} {verb} bit {low} {self.frequency_text(formatter)}."

    def where(self, conditions: Conditions) -> str | None:
        return conditions.has_bits(self.mask, [0, self.mask] if self.equal else [1 << bit for bit in self.bits])


def _bits_text(bits: Sequence[int]) -> str:
    """Bit numbers in words, with runs of three or more shortened: "3, 5 and 8 to 11"."""
    parts = []
    # Along a run of consecutive numbers, a number less its index stays the same.
    for _, pairs in itertools.groupby(enumerate(bits), lambda pair: pair[1] - pair[0]):
        run = [bit for _, bit in pairs]
        if len(run) > 2:
            parts.append(f"{run[0]} to {run[-1]}")
        else:
            parts.extend(map(str, run))
    return listed(parts)
