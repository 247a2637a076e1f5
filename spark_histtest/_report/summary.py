"""The few lines that a result prints as."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from spark_histtest._report.shape import columns, data_bars, fitted_bars
from spark_histtest._results.model import Record
from spark_histtest._results.stored import domain_of

_BLOCKS = " ▁▂▃▄▅▆▇█"
_WIDTH = 64
_PIECES = 5


def printable(text: object) -> str:
    """Names and values come from the data; their control characters must not reach a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def title(result: Record) -> str:
    group = ", ".join(f"{name}={'null' if value is None else value}" for name, value in (result.group or {}).items())
    return (result.column or "data") + (f" [{group}]" if group else "")


def facts(result: Record) -> dict[str, str]:
    rows, domain, distance = result.rows, result.domain, result.distance
    left_out = {"null": rows.null, "NaN or infinite": rows.not_finite, "outside the domain": rows.outside}
    to = "the baseline" if result.task == "compare" else f"the nearest {result.k}-histogram"
    found = {
        "distance": (
            f"{distance.lower:.3g} to {distance.upper:.3g} from {to} (epsilon {result.epsilon:g}, delta"
            f" {result.delta:.3g})"
        ),
        "rows": ", ".join([f"{rows.total:,}", *(f"{count:,} {name}" for name, count in left_out.items() if count)]),
        "samples": (f"{result.samples:,} (method {result.method}, target {result.target}, seed {result.seed})"),
    }
    if domain:
        found["domain"] = (
            f"{domain.low}..{domain.high}: n = {domain_of(domain).size:,} at resolution {domain.resolution}"
        )
    if result.log10_p is not None:
        found["strength"] = f"p < 1e{int(result.log10_p)} against every {result.k}-histogram"
    return found


def _spark_line(heights: Sequence[float]) -> str:
    top = max(heights) or 1
    return "".join(_BLOCKS[max(round(8 * height / top), height > 0)] for height in heights)


def summary(result: Record, plot: bool = False) -> str:
    lines = list(facts(result).items())
    pieces = result.histogram
    lines += [("" if i else "fit", f"{p.low}..{p.high}: {p.mass:.4g}") for i, p in enumerate(pieces[:_PIECES])]
    if len(pieces) > _PIECES:
        lines.append(("", f"and {len(pieces) - _PIECES} more pieces"))
    if result.tried:
        lines.append(("tried", ", ".join(f"k={trial.k}: {trial.upper:.3g}" for trial in result.tried)))
    lines += [("" if i else "evidence", item.text) for i, item in enumerate(result.evidence[:3])]
    if plot:
        for label, cells in (("data", data_bars(result)), ("fitted", fitted_bars(result))):
            if cells:
                lines.append((label, f"|{_spark_line(columns(cells, _WIDTH))}|"))
        if zoom := result.zoom:
            view = "one period" if zoom.folded else f"from {zoom.low}"
            lines.append(("zoom", f"|{_spark_line(zoom.counts[:_WIDTH])}| {view}, width {zoom.scale} each"))
    lines += [("note", note) for note in result.notes]
    head = f"{result.verdict}: {title(result)}, k = {result.k}. {result.reason}"
    return "\n".join(map(printable, [head, *(f"  {label:<9}{text}" for label, text in lines)]))


def tally(results: Sequence[Record]) -> str:
    counts = Counter(result.verdict for result in results)
    return f"{len(results):,} results: " + ", ".join(
        f"{count:,} {verdict}" for verdict, count in sorted(counts.items())
    )


def overview(results: Sequence[Record]) -> str:
    """One line a result."""
    lines = [
        f"{each.verdict:<13}{title(each)}: k = {each.k}, distance {each.distance.lower:.3g} to "
        f"{each.distance.upper:.3g}, rows {facts(each)['rows']}"
        for each in results
    ]
    shared = [note for note in results[0].notes if all(note in each.notes for each in results)]
    return "\n".join(map(printable, [*lines, f"{tally(results)}. --json or --report gives the evidence.", *shared]))
