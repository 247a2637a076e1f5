"""The kinds of finding that are about whole rows, and lie in no range: rows outside the domain, or without a value.

Each class is a `Finding`, and its `sentence` returns the text that a result shows.
"""

from __future__ import annotations

from dataclasses import replace

from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._tester.findings.conditions import Conditions
from spark_histtest._tester.findings.finding import Finding, OffsetFormatter


class _OfRows(Finding):
    """The base class. The range 0..0 of such a finding means nothing."""

    def evidence(self, formatter: OffsetFormatter) -> Evidence:
        # With a shift, that range would be taken for the offset of the values outside the domain.
        evidence = super().evidence(replace(formatter, shift=0))
        return replace(evidence, low=None, high=None)


class Outside(_OfRows):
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
