"""The kinds of finding that are about ranges, single values or whole rows: steps, spikes, gaps and the like.

Each class is a `Finding`, and its `sentence` returns the text that a result shows. Its docstring says what the
finding's `observed` and `expected` shares are shares of. Periods and bits are in `of_patterns.py`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._tester.findings.finding import Finding, OffsetFormatter


class Mass(Finding):
    """A range with too many draws or too few. The share is that of all draws which lie in the range."""

    kind = "mass"

    def sentence(self, formatter: OffsetFormatter) -> str:
        where = self.range_text(formatter)
        what = "The range" if ".." in where else "The value"
        return f"{what} {where} holds {self.observed_text(formatter)}, against {self.expected_text} expected."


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


class Clumps(Finding):
    """Draws that cluster in blocks of `scale` offsets.

    Of the pairs of draws that lie in one aligned window of two blocks, the share is that which lie in the same block.
    """

    kind = "clumping"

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
    values: int  # how many there are
    example: int  # the offset of the heaviest

    def sentence(self, formatter: OffsetFormatter) -> str:
        return (
            f"{self.values:,} single values, such as {formatter.range(self.example, self.example)}, hold"
            f" {self.observed_text(formatter)}; flat, they would hold {self.expected_text}."
        )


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


class MissingShare(Finding):
    """A change from the baseline in the share of all rows that have no value. Such rows lie in no range."""

    kind = "missing"

    def sentence(self, formatter: OffsetFormatter) -> str:
        return (
            f"{percent(self.observed)} of {self.draws:,} rows have no value, against {self.expected_text} in the"
            " baseline."
        )

    def evidence(self, formatter: OffsetFormatter) -> Evidence:
        # With a shift, the finding's dummy range 0..0 would be taken for the values outside the domain.
        evidence = super().evidence(replace(formatter, shift=0))
        return replace(evidence, low=None, high=None)
