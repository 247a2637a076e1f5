"""Findings in offsets, as evidence in the column's own units."""

from __future__ import annotations

import math
from dataclasses import dataclass

from spark_histtest._results.model import Evidence
from spark_histtest._types.domain import Domain
from spark_histtest._types.outcome import Finding


@dataclass(frozen=True)
class Places:
    """Offsets as text."""

    domain: Domain
    shift: int  # 1 where offset 0 stands for the values outside the domain

    def low(self, offset: int) -> str:
        return self.domain.units.text(self.domain.first_key(max(offset - self.shift, 0)))

    def high(self, offset: int) -> str:
        return self.domain.units.text(self.domain.last_key(max(offset - self.shift, 0)))

    def width(self, values: int) -> str:
        return self.domain.units.width_text(values * self.domain.step)


def evidence_of(finding: Finding, places: Places, method: str) -> Evidence:
    outside = bool(places.shift) and finding.high == 0
    spread = finding.expected * (1 - finding.expected)
    sigmas = abs(finding.observed - finding.expected) * math.sqrt(finding.draws / spread) if spread > 0 else None
    return Evidence(
        kind="outside" if outside else finding.kind,
        low=None if outside else places.low(finding.low),
        high=None if outside else places.high(finding.high),
        scale=places.width(finding.scale),
        observed=float(finding.observed),
        expected=float(finding.expected),
        draws=finding.draws,
        sigmas=sigmas and round(sigmas, 1),
        text=_text(finding, places, f"{finding.draws:,} {'rows' if method == 'exact' else 'draws'}", outside),
    )


def _text(finding: Finding, places: Places, draws: str, outside: bool) -> str:
    where, scale = f"{places.low(finding.low)}..{places.high(finding.high)}", places.width(finding.scale)
    seen, due = (f"{100 * share:.3g}%" for share in (finding.observed, finding.expected))
    if outside and finding.kind == "misfit":
        return f"Rows outside the baseline's domain add {finding.observed:.3g} to the distance."
    if outside:
        return f"{seen} of {draws} lie outside the baseline's domain."
    if finding.kind == "step":
        split = places.low(finding.split or 0)
        return f"Of the {draws} in {where}, {seen} lie below {split}; if it were flat, {due} would."
    if finding.kind == "clumping":
        return (
            f"In {where}, of {finding.draws:,} pairs of draws in two neighbouring blocks of width {scale}, "
            f"{seen} share one block; if they were flat, {due} would."
        )
    if finding.kind == "period":
        period = (finding.period or 1) * finding.scale
        first = (finding.split or 0) * finding.scale
        first += period * (first < places.shift)
        listed = ", ".join(places.low(first + i * period) for i in range(3))
        blocks = "The values" if finding.scale == 1 else f"The blocks of width {scale} from"
        values = f"{blocks} {listed}, ... (period {places.width(period)})"
        return f"{values} hold {seen} of {draws}; flat, they would hold {due}."
    if finding.kind == "mass":
        return f"{where} holds {seen} of {draws}, against {due} expected."
    if finding.kind == "misfit":
        return f"{where} adds {finding.observed:.3g} to the distance, at a scale of about {scale}."
    return f"{where} adds {finding.observed:.3g} to the statistic that failed."
