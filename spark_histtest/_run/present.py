"""From an outcome in offsets to a result in the column's own units."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from spark_histtest._bounds.baseline import Baseline
from spark_histtest._columns.choose import round_width
from spark_histtest._columns.overview import Rows
from spark_histtest._run.budget import MARGIN, draws_needed, epsilon_within, size_within
from spark_histtest._run.settings import Settings
from spark_histtest._types.domain import Domain
from spark_histtest._types.histogram import Histogram
from spark_histtest._types.outcome import ACCEPT, INCONCLUSIVE, REJECT, Finding, Outcome
from spark_histtest._types.steps import Axis, Steps
from spark_histtest._types.stored import SCHEMA_VERSION


@dataclass(frozen=True)
class Subject:
    """What a result is about."""

    name: str | None
    group: dict[str, str | None] | None
    domain: Domain | None  # None for a column that has no values
    rows: Rows
    notes: tuple[str, ...] = ()
    baseline: Baseline | None = None
    outside_counts: bool = False  # whether offset 0 stands for the values outside the domain
    from_sampler: bool = False
    occupied: float = 1.0  # the share of the domain between the least and the greatest value

    @property
    def counted(self) -> int:
        return self.rows.inside + self.rows.outside * self.outside_counts

    @property
    def placed_baseline(self) -> Baseline | None:
        """The baseline on this subject's axis."""
        return self.baseline.with_outside(0.0) if self.baseline and self.outside_counts else self.baseline

    @property
    def size(self) -> int:
        return self.axis.size

    @property
    def axis(self) -> Axis:
        axis = self.domain.axis if self.domain else Axis(1)
        return replace(axis, size=axis.size + self.outside_counts)


def without_sampling(subject: Subject, settings: Settings, why: str = "") -> dict[str, Any]:
    """The result for a domain of one value or, given `why`, for something that cannot be tested."""
    k = 1 if settings.task != "test" else settings.k
    outcome = Outcome(INCONCLUSIVE, k, Steps.uniform(subject.axis), why=why)
    if not why:
        outcome.verdict, outcome.upper, outcome.why = (
            ACCEPT,
            0.0,
            "The domain has one value, so the column is a 1-histogram.",
        )
    method = settings.method if settings.method != "auto" else "exact" if settings.target == "table" else "adaptive"
    return present(subject, settings, outcome, method, "source" if settings.target == "auto" else settings.target, 0)


def present(
    subject: Subject, settings: Settings, outcome: Outcome, method: str, target: str, samples: int
) -> dict[str, Any]:
    domain, needs = subject.domain, None
    if outcome.verdict == INCONCLUSIVE and not outcome.why and domain:
        needs = _needs(subject, domain, settings, outcome, target, samples)
    k = outcome.k if subject.baseline is None else len(subject.baseline.histogram)
    result: dict[str, Any] = {
        "schema_version": SCHEMA_VERSION,
        "verdict": outcome.verdict,
        "reason": "",
        "task": settings.task,
        "column": subject.name,
        "group": subject.group,
        "k": k,
        "epsilon": settings.epsilon,
        "delta": settings.delta,
        "method": method,
        "target": target,
        "seed": settings.seed,
        "samples": samples,
        "distance": {"lower": float(outcome.lower), "upper": float(outcome.upper)},
        "domain": None,
        "rows": asdict(subject.rows),
        "histogram": [],
        "evidence": [],
        "log10_p": outcome.log10_p,
        "tried": [asdict(trial) for trial in outcome.tried],
        "needs": needs,
        "profile": [],
        "zoom": None,
        "notes": [*subject.notes, *outcome.notes],
    }
    if method == "paper":
        result["notes"].append("The error rates of method 'paper' are measured, not proved.")
    if domain is not None:
        places = _Places(domain, subject.outside_counts)
        stored = Histogram._of(
            domain, outcome.fit if subject.baseline is None else subject.baseline.histogram
        ).to_dict()
        result |= {"domain": stored["domain"], "histogram": stored["histogram"]}
        result["evidence"] = [_evidence(finding, places, method) for finding in outcome.findings]
        if outcome.profile is not None:
            counts = outcome.profile
            cells = zip(
                counts.starts.tolist(), counts.axis.ends(counts.starts).tolist(), counts.mass.tolist(), strict=True
            )
            result["profile"] = [
                places.range(a, b) | {"count": round(count)} for a, b, count in cells if b >= places.shift
            ]
        if zoom := outcome.zoom:
            ends = places.range(zoom.low, zoom.low + zoom.scale * len(zoom.counts) - 1)
            result["zoom"] = ends | {
                "scale": places.width(zoom.scale),
                "folded": zoom.folded,
                "counts": list(zoom.counts),
            }
    result["reason"] = outcome.why or _reason(result)
    return result


@dataclass(frozen=True)
class _Places:
    domain: Domain
    shift: int

    def range(self, first: int, last: int) -> dict[str, Any]:
        domain, first, last = self.domain, max(first - self.shift, 0), max(last - self.shift, 0)
        return {"low": domain.units.text(domain.first_key(first)), "high": domain.units.text(domain.last_key(last))}

    def width(self, values: int) -> str:
        return self.domain.units.width_text(values * self.domain.step)


def _evidence(finding: Finding, places: _Places, method: str) -> dict[str, Any]:
    ends, scale, kind = places.range(finding.low, finding.high), places.width(finding.scale), finding.kind
    where, draws = f"{ends['low']}..{ends['high']}", f"{finding.draws:,} {'rows' if method == 'exact' else 'draws'}"
    seen, due = (f"{100 * share:.3g}%" for share in (finding.observed, finding.expected))
    split = places.range(finding.split or 0, finding.split or 0)["low"]
    if places.shift and finding.high == 0:
        kind, ends, text = (
            "outside",
            {"low": None, "high": None},
            f"{seen} of {draws} lie outside the baseline's domain.",
        )
        if finding.kind == "misfit":
            text = f"Rows outside the baseline's domain add {finding.observed:.3g} to the distance."
    elif kind == "step":
        text = f"Of the {draws} in {where}, {seen} lie below {split}; if it were flat, {due} would."
    elif kind == "clumping":
        text = (
            f"In {where}, of {finding.draws:,} pairs of draws in two neighbouring blocks of width {scale}, "
            f"{seen} share one block; if they were flat, {due} would."
        )
    elif kind == "period":
        period = (finding.period or 1) * finding.scale
        first = (finding.split or 0) * finding.scale
        first += period * (first < places.shift)
        listed = ", ".join(places.range(first + i * period, first)["low"] for i in range(3))
        blocks = "The values" if finding.scale == 1 else f"The blocks of width {scale} from"
        text = (
            f"{blocks} {listed}, ... (period {places.width(period)}) hold {seen} of {draws}; flat, they would hold"
            f" {due}."
        )
    elif kind == "mass":
        text = f"{where} holds {seen} of {draws}, against {due} expected."
    elif kind == "misfit":
        text = f"{where} adds {finding.observed:.3g} to the distance, at a scale of about {scale}."
    else:
        text = f"{where} adds {finding.observed:.3g} to the statistic that failed."
    spread = finding.expected * (1 - finding.expected)
    sigmas = abs(finding.observed - finding.expected) * math.sqrt(finding.draws / spread) if spread > 0 else None
    numbers = {"observed": float(finding.observed), "expected": float(finding.expected), "draws": finding.draws}
    return {"kind": kind, **ends, "scale": scale, **numbers, "sigmas": sigmas and round(sigmas, 1), "text": text}


def _rounded_up(number: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.2g}")


def _needs(
    subject: Subject, domain: Domain, settings: Settings, outcome: Outcome, target: str, samples: int
) -> dict[str, Any]:
    """What would settle an inconclusive run: any one of more rows, a larger epsilon, a coarser resolution."""
    size, k = outcome.effective_size or subject.size, outcome.k
    by_rows = target == "source" and not subject.from_sampler and subject.counted < settings.max_samples
    have = subject.counted if by_rows else settings.max_samples
    epsilon, fewer = epsilon_within(settings, size, k, have), size_within(settings, k, have)
    if outcome.upper < 1 and samples:
        epsilon = min(epsilon or 1, 1.1 * outcome.upper)
    resolution = None
    if fewer is not None and fewer < size:
        resolution = domain.units.width_text(
            round_width(domain.units, domain.step * size / fewer, max(domain.grain, 1))
        )
    epsilon = epsilon and _rounded_up(max(epsilon, 1.2 * settings.epsilon))
    return {
        "limit": "rows" if by_rows else "max_samples",
        "rows": int(_rounded_up(max(MARGIN * draws_needed(settings, size, k), 2 * have))),
        "epsilon": epsilon if epsilon and epsilon < 1 else None,
        "resolution": resolution if settings.task != "compare" else None,
    }


def _reason(result: dict[str, Any]) -> str:
    k, upper, task = result["k"], result["distance"]["upper"], result["task"]
    pieces = "a histogram with 1 piece" if k == 1 else f"a histogram with at most {k} pieces"
    if result["verdict"] == ACCEPT:
        within = f"The column is within {math.ceil(upper * 1e4 - 1e-9) / 1e4:g} of "
        return within + (
            "the baseline." if task == "compare" else f"{pieces}{', the fewest accepted' * (task == 'select')}."
        )
    if result["verdict"] == REJECT:
        claim = {
            "test": f"The column is not {pieces}",
            "select": f"No k up to max_k = {k} was accepted: the column is not {pieces}",
            "compare": "The column has drifted from the baseline",
        }[task]
        return f"{claim}; see the evidence." if result["evidence"] else f"{claim}."
    needs = result["needs"]
    ways = [
        f"about {needs['rows']:,}"
        f" {'rows' if needs['limit'] == 'rows' else 'samples (raise max_samples; there must be as many rows)'}"
    ]
    ways += [f"{name} {needs[name]}" for name in ("epsilon", "resolution") if needs[name]]
    start = f"No k up to max_k = {k} was accepted before" if task == "select" else "Nothing was decided before"
    return (
        f"{start} {'the rows' if needs['limit'] == 'rows' else 'max_samples'} ran out; it would take"
        f" {', or '.join(ways)}."
    )
