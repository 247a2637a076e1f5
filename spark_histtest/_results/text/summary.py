"""The few lines that a result prints as."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from spark_histtest._choices import Task
from spark_histtest._results.codec import encode
from spark_histtest._results.conversions import domain_of
from spark_histtest._results.densities import columns, data_bars, fitted_bars
from spark_histtest._results.model import Record
from spark_histtest._results.profile_model import ColumnProfile
from spark_histtest._results.text.brackets import cells_of_upper_end
from spark_histtest._results.wording import counted

_BLOCKS = " ▁▂▃▄▅▆▇█"
_WIDTH = 64
_PIECES = 5
_URGENCY = {"reject": 0, "inconclusive": 1, "accept": 2}
_SMALLEST_LOG10_P = -300  # a smaller p says nothing more


def printable(text: object) -> str:
    """Names and values come from the data; their control characters must not reach a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def by_urgency(results: Sequence[Record]) -> list[Record]:
    """Rejects first, and among them the largest. `monitor` puts rows that are lost or doubled above what follows."""

    def size(result: Record) -> float:
        if result.task != Task.MONITOR or result.verdict != "reject":
            return result.distance.lower
        return result.figures[0].score if result.figures and result.column is not None else math.inf

    return sorted(results, key=lambda each: (_URGENCY.get(each.verdict, 0), -size(each)))


def title(result: Record | ColumnProfile) -> str:
    group = ", ".join(f"{name}={'null' if value is None else value}" for name, value in (result.group or {}).items())
    unnamed = "(rows)" if getattr(result, "task", None) == Task.MONITOR else "data"
    return (result.column or unnamed) + (f" [{group}]" if group else "")


def bracket(result: Record) -> str:
    """Where a reject has no measured size, no lower end is shown: a 0 would look like a measurement."""
    lower, upper = result.distance.lower, result.distance.upper
    if lower == 0 and upper >= 1:
        return "not measured"
    if lower == 0 and result.verdict == "reject":
        return f"not measured, but at most {_rounded(upper, ROUND_CEILING)}"
    return f"{_rounded(lower, ROUND_FLOOR)} to {_rounded(upper, ROUND_CEILING)}"


def _rounded(bound: float, way: str) -> str:
    """To three digits, in the direction in which a bound stays true."""
    return f"{float(Context(3, way).create_decimal(f'{bound:.12g}')):g}"


def facts(result: Record) -> dict[str, str]:
    rows = result.rows
    left_out = {
        "null": rows.null,
        "NaN or infinite": rows.not_finite,
        "declared missing": rows.missing,
        "outside the domain": rows.outside,
        "stray": rows.stray,
    }
    to = f"the nearest {result.k}-histogram" if result.task in (Task.TEST, Task.SELECT) else "the baseline"
    measured = bracket(result) + (f" from {to}" if result.distance.lower > 0 or result.distance.upper < 1 else "")
    if cells := cells_of_upper_end(result):
        measured += f"; the upper end is for moves between {cells}"
    refitted = f"; {result.fitted_on:,} for the fit" if result.fitted_on else ""
    found = {
        "distance": f"{measured} (epsilon {result.epsilon:g}, delta {result.delta:.3g})",
        "rows": ", ".join([f"{rows.total:,}", *(f"{count:,} {name}" for name, count in left_out.items() if count)]),
        "samples": f"{result.samples:,}{refitted} (method {result.method}, target {result.target}, seed {result.seed})",
    }
    if result.baseline_rows is not None:
        found["rows"] += f"; {result.baseline_rows:,} in the baseline"
    if result.task == Task.MONITOR:
        return {"period": result.period or "", "rows": found["rows"]}
    if text := result.domain:
        found["domain"] = (
            f"{shown_range(result, text.low, text.high)}: n = {domain_of(text).size:,} at resolution {text.resolution}"
        )
    if certified := result.certified:
        found["certified"] = (
            f"within {certified.upper:.3g} of a {certified.k}-histogram at resolution {certified.resolution}"
        )
    if result.scores and (given := {name: value for name, value in encode(result.scores).items() if value is not None}):
        found["scores"] = ", ".join(f"{name} {value:.3g}" for name, value in given.items())
    if result.log10_p is not None:
        found["strength"] = f"p < 1e{max(int(result.log10_p), _SMALLEST_LOG10_P)} against every {result.k}-histogram"
    return found


def shown_range(result: Record, low: str, high: str) -> str:
    assert result.domain is not None
    domain = domain_of(result.domain)
    return domain.shown_range(int(domain.units.key(low)), int(domain.units.key(high)))


def _spark_line(heights: Sequence[float]) -> str:
    top = max(heights) or 1
    return "".join(_BLOCKS[max(round(8 * height / top), height > 0)] for height in heights)


def summary(result: Record, plot: bool = False) -> str:
    lines = list(facts(result).items())
    pieces = result.histogram
    lines += [
        ("" if i else "fit", f"{shown_range(result, p.low, p.high)}: {p.mass:.4g}")
        for i, p in enumerate(pieces[:_PIECES])
    ]
    if len(pieces) > _PIECES:
        lines.append(("", f"and {len(pieces) - _PIECES} more pieces"))
    if result.tried:
        lines.append(("tried", ", ".join(f"k={trial.k}: {trial.upper:.3g}" for trial in result.tried)))
    more = [item.text for item in result.evidence[:3] if item.text[1:] not in result.reason]
    lines += [("" if i else "evidence", text) for i, text in enumerate(more)]
    if plot:
        for label, cells in (("data", data_bars(result)), ("fitted", fitted_bars(result))):
            if cells:
                lines.append((label, f"|{_spark_line(columns(cells, _WIDTH))}|"))
        if zoom := result.zoom:
            view = "one period" if zoom.folded else f"from {zoom.low}"
            lines.append(("zoom", f"|{_spark_line(zoom.counts[:_WIDTH])}| {view}, width {zoom.scale} each"))
    lines += [("note", note) for note in result.notes]
    pieces_asked = "" if result.task in (Task.DRIFT, Task.MONITOR) else f", k = {result.k}"
    head = f"{result.verdict}: {title(result)}{pieces_asked}. {result.reason}"
    return "\n".join(map(printable, [head, *(f"  {label:<10}{text}" for label, text in lines)]))


def shared_notes(results: Sequence[Record]) -> list[str]:
    return [note for note in results[0].notes if all(note in each.notes for each in results)]


def tally(results: Sequence[Record]) -> str:
    counts = Counter(result.verdict for result in results)
    return f"{counted(len(results), 'result')}: " + ", ".join(
        f"{count:,} {verdict}" for verdict, count in sorted(counts.items())
    )


def verdict_table(results: Sequence[Record]) -> str:
    """One line a result."""
    lines = [
        f"{each.verdict:<13}{title(each)}: k = {each.k}, distance {bracket(each)}, rows {facts(each)['rows']}"
        + (f". {each.evidence[0].text}" if each.evidence and each.verdict == "reject" else "")
        for each in results
    ]
    return "\n".join(
        map(printable, [*lines, f"{tally(results)}. --json or --report gives the evidence.", *shared_notes(results)])
    )
