"""Results as text for a terminal: a few lines for one result, or a line each for many.

The sparklines of a result's data and of its histogram both span the whole domain, so that they line up.
"""

from __future__ import annotations

from collections.abc import Sequence

from spark_histtest._arguments import Task
from spark_histtest._columns.domain import Domain
from spark_histtest._results.codec import encode
from spark_histtest._results.conversions import data_pieces, domain_of
from spark_histtest._results.model import ACCEPT, PieceText, Record
from spark_histtest._results.text.common import (
    distance_bracket,
    printable,
    ranges_of_upper_bound,
    shared_notes,
    texts_not_in_reason,
    title,
    verdict_counts,
)

_MOST_PIECES = 5  # that a summary lists
_MOST_FINDINGS = 3
_LONGEST_WHERE = 400  # characters of a condition that are printed
_SMALLEST_LOG10_P = -300  # a smaller p says nothing more

_BLOCKS = " ▁▂▃▄▅▆▇█"  # the characters of a sparkline, by height
_WIDTH = 64  # of a sparkline, in characters

_LabelledLine = tuple[str, str]  # a label for the margin, and the text beside it


def summary(result: Record, plot: bool = False) -> str:
    """A headline with the verdict and its reason, and below it a labelled line for each detail.

    `plot` adds sparklines, which need a terminal that shows Unicode.
    """
    lines = list(facts(result).items())
    lines += [("" if index else "fit", text) for index, text in enumerate(_piece_texts(result))]
    if result.tried and not result.certified:
        lines.append(("tried", ", ".join(f"k={trial.k}: {trial.upper:.3g}" for trial in result.tried)))
    lines += _evidence_lines(result)
    if plot:
        lines += _plot_lines(result)
    lines += [("note", note) for note in result.notes]
    has_no_k = result.task in (Task.DRIFT, Task.MONITOR) or (result.task == Task.SELECT and result.verdict != ACCEPT)
    k_text = "" if has_no_k else f", k = {result.k}"
    headline = f"{result.verdict}: {title(result)}{k_text}. {result.reason}"
    details = [f"  {label:<10}{text}" for label, text in lines]
    return "\n".join(map(printable, [headline, *details]))


def _evidence_lines(result: Record) -> list[_LabelledLine]:
    """The first findings, unless the reason has quoted them, each followed by the condition that selects its rows."""
    lines = []
    for finding in result.evidence[:_MOST_FINDINGS]:
        lines += [("evidence", text) for text in texts_not_in_reason([finding], result.reason)]
        if finding.where:
            is_short = len(finding.where) <= _LONGEST_WHERE
            lines.append(("where", finding.where if is_short else "(a long list, which --json and --report give)"))
    return lines


def pieces_text(result: Record) -> str:
    """The number of pieces of a result, such as "9", or "9 in steps of 16" where `select` fitted only those."""
    if result.task != Task.SELECT or result.verdict == ACCEPT:
        return str(result.k)
    return f"{result.certified.k} in steps of {result.certified.resolution}" if result.certified else "none"


def _piece_texts(result: Record) -> list[str]:
    pieces = result.histogram
    texts = [f"{range_text(result, piece.low, piece.high)}: {piece.mass:.4g}" for piece in pieces[:_MOST_PIECES]]
    if len(pieces) > _MOST_PIECES:
        texts.append(f"and {len(pieces) - _MOST_PIECES} more pieces")
    if texts and result.rows.outside:
        texts.append("(shares of the rows inside the domain)")
    return texts


def _plot_lines(result: Record) -> list[_LabelledLine]:
    lines = []
    for label, pieces in (("data", data_pieces(result)), ("fitted", result.histogram)):
        if result.domain and pieces:
            lines.append((label, f"|{_sparkline(_densities(pieces, domain_of(result.domain)))}|"))
    if zoom := result.zoom:
        place = "one period" if zoom.folded else f"from {zoom.low}"
        lines.append(("zoom", f"|{_sparkline(zoom.counts)}| {place}, width {zoom.scale} each"))
    return lines


def facts(result: Record) -> dict[str, str]:
    """The main numbers of a result as text, by label: distance, rows, samples, domain and so on, where it has them."""
    if result.task == Task.MONITOR:
        return {"period": result.period or "", "rows": _rows_text(result)}
    texts = {"distance": _distance_text(result), "rows": _rows_text(result), "samples": _samples_text(result)}
    if result.files and result.files.total:
        texts["files"] = f"{result.files.read:,} of {result.files.total:,} read"
    if domain := result.domain:
        ends = range_text(result, domain.low, domain.high)
        texts["domain"] = f"{ends}: n = {domain_of(domain).size:,} at resolution {domain.resolution}"
    if certified := result.certified:
        texts["certified"] = (
            f"within {certified.upper:.3g} of a {certified.k}-histogram at resolution {certified.resolution}"
        )
    scores = encode(result.scores) or {}
    score_texts = [f"{name} {value:.3g}" for name, value in scores.items() if value is not None]
    if score_texts:
        texts["scores"] = ", ".join(score_texts)
    if result.log10_p is not None:
        exponent = max(int(result.log10_p), _SMALLEST_LOG10_P)
        texts["strength"] = f"p < 1e{exponent} against every {result.k}-histogram"
    return texts


def _distance_text(result: Record) -> str:
    text = distance_bracket(result)
    is_measured = result.distance.lower > 0 or result.distance.upper < 1
    if is_measured:
        reference = f"the nearest {result.k}-histogram" if result.task in (Task.TEST, Task.SELECT) else "the baseline"
        text += f" from {reference}"
    if ranges := ranges_of_upper_bound(result):
        text += f"; the upper end is for moves between {ranges}"
    return f"{text} (epsilon {result.epsilon:g}, delta {result.delta:.3g})"


def _rows_text(result: Record) -> str:
    rows = result.rows
    left_out = {
        "null": rows.null,
        "NaN or infinite": rows.not_finite,
        "declared missing": rows.missing,
        "outside the domain": rows.outside,
        "stray": rows.stray,
    }
    left_out_texts = [f"{count:,} {reason}" for reason, count in left_out.items() if count]
    total = f"{rows.total:,} sampled" if result.is_from_sampled_files else f"{rows.total:,}"
    text = ", ".join([total, *left_out_texts])
    if result.baseline_rows is not None:
        text += f"; {result.baseline_rows:,} in the baseline"
    return text


def _samples_text(result: Record) -> str:
    for_the_fit = f"; {result.fitted_on:,} for the fit" if result.fitted_on else ""
    return f"{result.samples:,}{for_the_fit} (method {result.method}, target {result.target}, seed {result.seed})"


def range_text(result: Record, low: str, high: str) -> str:
    """A range of the result's domain as "low..high", with continuous values rounded for a reader."""
    assert result.domain is not None
    domain = domain_of(result.domain)
    return domain.shown_range(int(domain.units.key(low)), int(domain.units.key(high)))


def verdict_table(results: Sequence[Record]) -> str:
    """A line for each result, then the number of each verdict, and the notes that all results share."""
    lines = list(map(_verdict_line, results))
    lines.append(f"{verdict_counts(results)}. --json or --report gives the evidence.")
    lines += shared_notes(results)
    return "\n".join(map(printable, lines))


def _verdict_line(result: Record) -> str:
    details = f"k = {pieces_text(result)}, distance {distance_bracket(result)}, rows {_rows_text(result)}"
    line = f"{result.verdict:<13}{title(result)}: {details}"
    if result.evidence:
        line += f". {result.evidence[0].text}"
    return line


def _sparkline(heights: Sequence[float]) -> str:
    """One character for each of the first heights. The greatest gets a full block, and only 0 gets a blank."""
    heights = heights[:_WIDTH]
    greatest = max(heights) or 1
    full = len(_BLOCKS) - 1
    characters = []
    for height in heights:
        lowest = 1 if height > 0 else 0
        characters.append(_BLOCKS[max(round(full * height / greatest), lowest)])
    return "".join(characters)


def _densities(pieces: Sequence[PieceText], domain: Domain) -> list[float]:
    """The mass in each of a sparkline's equal bins, as a multiple of the mean."""
    domain_width = domain.high - domain.low + domain.value_width
    densities = [0.0] * _WIDTH
    for piece in pieces:
        # The piece's ends, on a scale on which the domain runs from 0 to 1.
        left = float((domain.units.key(piece.low) - domain.low) / domain_width)
        right = float((domain.units.key(piece.high) + domain.value_width - domain.low) / domain_width)
        first = min(int(left * _WIDTH), _WIDTH - 1)
        last = min(int(right * _WIDTH), _WIDTH - 1)
        for index in range(first, last + 1):
            overlap = min(right, (index + 1) / _WIDTH) - max(left, index / _WIDTH)
            part_of_piece = 1 if first == last else overlap / (right - left)
            densities[index] += _WIDTH * piece.mass * part_of_piece
    return densities
