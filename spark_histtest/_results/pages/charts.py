"""The report's charts, as inline SVG."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from spark_histtest._results.densities import columns, data_bars, fitted_bars
from spark_histtest._results.model import BitShare, CloseView, PastRun, Record, Tried
from spark_histtest._results.text.summary import shown_range

_LEFT, _WIDTH, _TOP, _HEIGHT = 56, 690, 12, 170
_COLUMNS = 345


def _chart(label: str, marks: str, top: str, ends: Sequence[tuple[float, str]], caption: str) -> str:
    floor = _TOP + _HEIGHT
    ticks = "".join(
        f'<text x="{_x(at):.1f}" y="{floor + 17}"'
        f' text-anchor="{"start" if at <= 0 else "end" if at >= 1 else "middle"}">{escape(text)}</text>'
        for at, text in ends
    )
    scale = "".join(
        f'<text x="{_LEFT - 6}" y="{y + 4}" text-anchor="end">{escape(text)}</text>'
        for y, text in ((_TOP, top), (floor, "0"))
    )
    return (
        f'<figure><svg viewBox="0 0 760 {floor + 24}" role="img" aria-label="{escape(label)}">{marks}<path class="axis"'
        f' d="M{_LEFT} {_TOP}V{floor}h{_WIDTH}"/>{scale}{ticks}</svg><figcaption>{caption}</figcaption></figure>'
    )


def _x(share: float) -> float:
    return _LEFT + _WIDTH * share


def _y(share: float) -> float:
    return _TOP + _HEIGHT * (1 - min(share, 1))


def _outline(heights: Sequence[float], top: float) -> str:
    steps = (f"V{_y(height / top):.1f}H{_x((i + 1) / len(heights)):.1f}" for i, height in enumerate(heights))
    return f"M{_LEFT} {_y(0)}{''.join(steps)}V{_y(0)}"


def fit_chart(result: Record) -> str:
    assert result.domain is not None
    fitted, data = (columns(bars(result), _COLUMNS) for bars in (fitted_bars, data_bars))
    top = 1.15 * max(*fitted, *data)
    marks = f'<path class="data" d="{_outline(data, top)}z"/><path class="fit" d="{_outline(fitted, top)}"/>'
    line = "the baseline" if result.task == "compare" else "the fitted histogram"
    caption = f"Density as a multiple of the mean. The line is {line}" + (
        "; the shaded area is the data, in coarse ranges." if any(data) else "."
    )
    return _chart(
        "The histogram over the data",
        marks,
        f"{top:.3g}×",
        [(at, shown_range(result, end, end)) for at, end in enumerate((result.domain.low, result.domain.high))],
        caption,
    )


def zoom_chart(zoom: CloseView) -> str:
    counts, width = zoom.counts, _WIDTH / len(zoom.counts)
    top = max(*counts, 1)
    marks = "".join(
        f'<rect class="bar" x="{_x(i / len(counts)) + 0.1 * width:.1f}" y="{_y(count / top):.1f}"'
        f' width="{0.8 * width:.1f}" height="{_HEIGHT * count / top:.1f}"><title>{count:,}</title></rect>'
        for i, count in enumerate(counts)
    )
    caption = f"Counts in blocks of width {escape(zoom.scale)}"
    caption += (
        ", with the whole domain folded onto one period."
        if zoom.folded
        else ". A flat column would show bars of about one height."
    )
    return _chart("A close view of the evidence", marks, f"{top:,}", [(0, zoom.low), (1, zoom.high)], caption)


def bits_chart(bits: Sequence[BitShare]) -> str:
    """The highest bit is on the left, as in a number."""
    width, marks = _WIDTH / len(bits), ""
    for at, each in enumerate(reversed(bits)):
        left = _x(at / len(bits))
        marks += (
            f'<rect class="bar" x="{left + 0.1 * width:.1f}" y="{_y(each.observed):.1f}" width="{0.8 * width:.1f}"'
            f' height="{_HEIGHT * each.observed:.1f}"><title>bit {each.bit:d}: {each.observed:.1%}</title></rect>'
            f'<path class="fit" d="M{left:.1f} {_y(each.expected):.1f}h{width:.1f}"/>'
        )
    ticks = [((len(bits) - 0.5 - bit) / len(bits), str(bit)) for bit in range(0, len(bits), 8 if len(bits) > 16 else 1)]
    caption = "The share of the values in which each bit is 1. The line is what a flat column would show."
    return _chart("The bias of each bit", marks, "100%", ticks, caption)


def _brackets(results: Sequence[PastRun | Tried], titles: Sequence[str], epsilon: float, top: float) -> str:
    """Side by side, each with a dot at its upper end; and a dashed line at epsilon."""
    marks = f'<path class="limit" d="M{_LEFT} {_y(epsilon / top):.1f}h{_WIDTH}"/>'
    for at, (each, title) in enumerate(zip(results, titles, strict=True)):
        x, y = f"{_x((at + 0.5) / len(results)):.1f}", f"{_y(each.upper / top):.1f}"
        marks += f'<path class="range" d="M{x} {y}V{_y(each.lower / top):.1f}"/>'
        marks += f'<circle class="{escape(each.verdict)}" cx="{x}" cy="{y}" r="5"><title>{title}</title></circle>'
    return marks


def history_chart(runs: Sequence[PastRun], epsilon: float) -> str:
    top = min(1.15 * max(epsilon, *(run.upper for run in runs)), 1.0)
    titles = [f"{run.when:%Y-%m-%d %H:%M}: {run.lower:.1%} to {run.upper:.1%}" for run in runs]
    ticks = [(0.0, f"{runs[0].when:%Y-%m-%d}"), (1.0, f"{runs[-1].when:%Y-%m-%d}")]
    caption = f"The share of the rows that moved, in the last {len(runs)} runs. The dashed line is epsilon."
    caption += " For an ordered column, an upper end may count only the moves between ranges."
    return _chart("Distance over past runs", _brackets(runs, titles, epsilon, top), f"{top:.0%}", ticks, caption)


def search_chart(result: Record) -> str:
    tried = result.tried
    top = 1.1 * max(result.epsilon, *(trial.upper for trial in tried))
    marks = _brackets(tried, [f"{trial.upper:.3g}" for trial in tried], result.epsilon, top)
    caption = (
        "The bounds on the distance for each k that was tried. A k is accepted when its dot is under the dashed line,"
        " epsilon."
    )
    ticks = [((at + 0.5) / len(tried), f"k={trial.k}") for at, trial in enumerate(tried)]
    return _chart("Distance against k", marks, f"{top:.2g}", ticks, caption)
