"""The kinds of finding that are about ranges, single values or whole rows, as steps and rows outside the domain are.

Each class's docstring says what its `observed` and `expected` shares are shares of.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._tester.findings.conditions import Conditions
from spark_histtest._tester.findings.finding import Finding, OffsetFormatter, listed

_MOST_NAMED = 3  # up to this many spikes are all named


class Mass(Finding):
    """A range with too many draws or too few. The share is that of all draws which lie in the range."""

    kind = "mass"

    def sentence(self, formatter: OffsetFormatter) -> str:
        where = self.range_text(formatter)
        what = "The range" if ".." in where else "The value"
        return f"{what} {where} holds {self.observed_text(formatter)}, against {self.expected_text} expected."

    def where(self, conditions: Conditions) -> str | None:
        return conditions.in_ranges([(self.low, self.high)])


@dataclass(frozen=True)
class SeveralRanges(Finding):
    """Ranges that all have too many draws, or all too few. The share is that of all draws which lie in any of them."""

    kind = "ranges"
    ranges: tuple[tuple[int, int], ...]  # the first and last offset of each, in rising order
    examples: tuple[int, ...]  # the indices of those that differ most

    def sentence(self, formatter: OffsetFormatter) -> str:
        names = [formatter.range(*self.ranges[index]) for index in self.examples]
        are_values = all(first == last for first, last in self.ranges) and ".." not in names[0]
        noun = "values" if are_values else "ranges"
        subject = f"{len(self.ranges):,} {noun}, such as {listed(names)},"
        if len(names) == len(self.ranges):
            subject = f"The {noun} {listed(names)}"
        return f"{subject} hold {self.observed_text(formatter)}, against {self.expected_text} expected."

    def where(self, conditions: Conditions) -> str | None:
        return conditions.in_ranges(self.ranges)


@dataclass(frozen=True)
class Step(Finding):
    """A change of density at the offset `split`. The share is that of the range's draws which lie below it."""

    kind = "step"
    split: int

    def sentence(self, formatter: OffsetFormatter) -> str:
        return (
            f"Of the {self.draws:,} {formatter.unit} in {self.range_text(formatter)}, {percent(self.observed)} lie"
            f" below {formatter.start(self.split)}; if flat, {self.expected_text} would."
        )

    def where(self, conditions: Conditions) -> str | None:
        return conditions.in_ranges([(self.low, self.split - 1)])


class Clumps(Finding):
    """Draws that cluster in blocks of `scale` offsets.

    Of the pairs of draws that lie in one aligned window of two blocks, the share is that which lie in the same block.
    """

    kind = "clumping"

    @property
    def misplaced(self) -> float:
        return 0.0  # a share of pairs says nothing of that

    def sentence(self, formatter: OffsetFormatter) -> str:
        return (
            f"In {self.range_text(formatter)}, values bunch together at a scale of {formatter.width(self.scale)}: of"
            f" {self.draws:,} pairs of draws in two neighbouring blocks of that width, {percent(self.observed)} share"
            f" one block; if flat, {self.expected_text} would."
        )


@dataclass(frozen=True)
class Spikes(Finding):
    """Several single values with far too many draws. The share is that of all draws which lie on them."""

    kind = "spikes"
    values: tuple[int, ...]  # their offsets, in rising order
    example: int  # the offset of the heaviest

    def sentence(self, formatter: OffsetFormatter) -> str:
        example = formatter.range(self.example, self.example)
        noun = "narrow ranges" if ".." in example else "single values"
        subject = f"{len(self.values):,} {noun}, such as {example},"
        if len(self.values) <= _MOST_NAMED:
            subject = f"The {noun} {listed([formatter.range(offset, offset) for offset in self.values])}"
        return f"{subject} hold {self.observed_text(formatter)}; flat, they would hold {self.expected_text}."

    def where(self, conditions: Conditions) -> str | None:
        return conditions.in_ranges([(offset, offset) for offset in self.values])


@dataclass(frozen=True)
class RepeatedRows(Finding):
    """More duplicates than independent draws would have. The share is that of the rows which repeat another."""

    kind = "repeats"
    example: int  # the offset of the most frequent value
    times: int  # how often that occurs

    def sentence(self, formatter: OffsetFormatter) -> str:
        expected = "none" if self.expected * self.draws < 0.5 else self.expected_text
        example = formatter.range(self.example, self.example)
        return (
            f"{percent(self.observed)} of {self.draws:,} sampled rows repeat the value of another, where independent"
            f" draws would repeat {expected}; {example} occurs {self.times:,} times."
        )


@dataclass(frozen=True)
class Gaps(Finding):
    """Many values that never occur in the table. The share is that of the domain's values which do occur."""

    kind = "gaps"
    values: int  # how many occur

    def sentence(self, formatter: OffsetFormatter) -> str:
        share = f"{percent(self.observed)} of those in {self.range_text(formatter)}"
        return f"Only {self.values:,} values, {share}, occur in the table."


class Misfit(Finding):
    """A range in which exact counts differ from the histogram.

    The observed share is the range's part of the distance, and the expected one is 0.
    """

    kind = "misfit"

    def sentence(self, formatter: OffsetFormatter) -> str:
        return (
            f"The counts in {self.range_text(formatter)} are uneven at a scale of about {formatter.width(self.scale)},"
            f" which adds {self.observed:.3g} to the distance."
        )

    def sentence_outside(self, formatter: OffsetFormatter) -> str:
        return f"Rows outside the baseline's domain add {self.observed:.3g} to the distance."


class Suspect(Finding):
    """A range on which the paper's method rejected. `observed` is no share, but the range's part of the statistic."""

    kind = "suspect"

    def sentence(self, formatter: OffsetFormatter) -> str:
        return f"{self.range_text(formatter)} adds {self.observed:.3g} to the statistic that failed."


class _OfRows(Finding):
    """The base class of findings about whole rows. The range 0..0 of such a finding means nothing."""

    def evidence(self, formatter: OffsetFormatter) -> Evidence:
        # With a shift, that range would be taken for the offset of the values outside the domain.
        evidence = super().evidence(replace(formatter, shift=0))
        return replace(evidence, low=None, high=None)


class OutsideDomain(_OfRows):
    """Rows beyond the domain that the user gave. The share is that of all the rows with a value."""

    kind = "outside"

    def sentence(self, formatter: OffsetFormatter) -> str:
        domain = formatter.range(0, formatter.domain.size - 1)
        rows = round(self.observed * self.draws)
        if rows == 1:
            return f"1 of {self.draws:,} values lies outside the domain {domain}."
        return f"{percent(self.observed)} of {self.draws:,} values lie outside the domain {domain}."

    def where(self, conditions: Conditions) -> str:
        return conditions.outside()


class MissingShare(_OfRows):
    """A change from the baseline in the share of all rows that have no value."""

    kind = "missing"

    def sentence(self, formatter: OffsetFormatter) -> str:
        return (
            f"{percent(self.observed)} of {self.draws:,} rows have no value, against {self.expected_text} in the"
            " baseline."
        )

    def where(self, conditions: Conditions) -> str:
        return conditions.without_value()
