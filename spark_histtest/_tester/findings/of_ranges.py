"""Findings about ranges and single values."""

from __future__ import annotations

from dataclasses import dataclass, replace

from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._tester.findings.finding import Finding, Places


class Mass(Finding):
    """Of all draws, those in the range."""

    kind = "mass"

    def sentence(self, places: Places) -> str:
        what = "The range" if ".." in self.where(places) else "The value"
        return f"{what} {self.where(places)} holds {self.seen(places)}, against {self.due} expected."


@dataclass(frozen=True)
class Step(Finding):
    """Of the draws in the range, those below `split`."""

    kind = "step"
    split: int

    def sentence(self, places: Places) -> str:
        return (
            f"Of the {self.draws:,} {places.unit} in {self.where(places)}, {percent(self.observed)} lie below"
            f" {places.start(self.split)}; if flat, {self.due} would."
        )


class Clumps(Finding):
    """Of the pairs of draws in one aligned window of 2 * scale values, those in one half."""

    kind = "clumping"

    def sentence(self, places: Places) -> str:
        return (
            f"In {self.where(places)}, values bunch together at a scale of {places.width(self.scale)}: of"
            f" {self.draws:,} pairs of draws in two neighbouring blocks of that width, {percent(self.observed)} share"
            f" one block; if flat, {self.due} would."
        )


@dataclass(frozen=True)
class Spikes(Finding):
    """Of all draws, those on some heavy values."""

    kind = "spikes"
    values: int
    example: int

    def sentence(self, places: Places) -> str:
        return (
            f"{self.values:,} single values, such as {places.range(self.example, self.example)}, hold"
            f" {self.seen(places)}; flat, they would hold {self.due}."
        )


@dataclass(frozen=True)
class RepeatedRows(Finding):
    """Of all draws, those that repeat another."""

    kind = "repeats"
    example: int
    times: int

    def sentence(self, places: Places) -> str:
        due = "none" if self.expected * self.draws < 0.5 else self.due
        return (
            f"{percent(self.observed)} of {self.draws:,} sampled rows repeat the value of another, where independent"
            f" draws would repeat {due}; {places.range(self.example, self.example)} occurs {self.times:,} times."
        )


@dataclass(frozen=True)
class Gaps(Finding):
    """Of all values, those that occur."""

    kind = "gaps"
    values: int

    def sentence(self, places: Places) -> str:
        share = f"{percent(self.observed)} of those in {self.where(places)}"
        return f"Only {self.values:,} values, {share}, occur in the table."


class Misfit(Finding):
    """Of all draws, those in the range that would have to move. None are due."""

    kind = "misfit"

    def sentence(self, places: Places) -> str:
        return (
            f"The counts in {self.where(places)} are uneven at a scale of about {places.width(self.scale)}, which adds"
            f" {self.observed:.3g} to the distance."
        )

    def sentence_outside(self, places: Places) -> str:
        return f"Rows outside the baseline's domain add {self.observed:.3g} to the distance."


class Suspect(Finding):
    """The range's part of the statistic on which the paper's method rejected."""

    kind = "suspect"

    def sentence(self, places: Places) -> str:
        return f"{self.where(places)} adds {self.observed:.3g} to the statistic that failed."


class MissingShare(Finding):
    """Of all rows, those without a value. They lie nowhere."""

    kind = "missing"

    def sentence(self, places: Places) -> str:
        return f"{percent(self.observed)} of {self.draws:,} rows have no value, against {self.due} in the baseline."

    def evidence(self, places: Places) -> Evidence:
        return replace(super().evidence(replace(places, shift=0)), low=None, high=None)
