"""What a result opens with: what is wrong, where, and how much."""

from __future__ import annotations

import math

from spark_histtest._choices import Task
from spark_histtest._results.model import ACCEPT, REJECT, Certified, Needs, Record

_POWERS_FROM = 2**20  # a block this large is easier to read as a power of two
_EXPONENTS_FROM = 10**10


def reason_of(result: Record, searched_bits: bool) -> str:
    pieces = "a histogram with 1 piece" if result.k == 1 else f"a histogram with at most {result.k} pieces"
    if result.verdict == ACCEPT:
        within = f"The column is within {math.ceil(result.distance.upper * 1e4 - 1e-9) / 1e4:g} of"
        fewest = ", the fewest accepted" if result.task == Task.SELECT else ""
        return f"{within} the baseline." if result.task == Task.COMPARE else f"{within} {pieces}{fewest}."
    if result.verdict == REJECT:
        return _of_reject(result, pieces)
    assert result.needs is not None
    return _of_inconclusive(result, result.needs, searched_bits)


def _of_reject(result: Record, pieces: str) -> str:
    claim = {
        Task.TEST: "The column is not flat" if result.k == 1 else f"The column is not {pieces}",
        Task.SELECT: f"No k up to max_k = {result.k} was accepted",
        Task.COMPARE: "The column has drifted from the baseline",
    }[Task(result.task)]
    first = result.evidence[0] if result.evidence else None
    what = f"{claim}: {first.text[0].lower()}{first.text[1:]}" if first else f"{claim}."
    percent = math.floor(1000 * result.distance.lower) / 10
    if first and first.kind == "repeats":
        return f"{what} If rows were written twice, test one of each with --distinct-by KEY."
    if first and first.kind == "missing":
        return what
    if percent:
        return f"{what} At least {percent:g}% of the rows would have to move."
    return f"{what} The size of the fault cannot be told from this many rows."


def _of_inconclusive(result: Record, needs: Needs, searched_bits: bool) -> str:
    rows = f"{needs.rows:,}" if needs.rows < _EXPONENTS_FROM else f"{needs.rows:.1e}".replace("e+", "e")
    unit = "rows" if needs.limit == "rows" else "samples (raise max_samples; there must be as many rows)"
    if result.certified is not None:
        sought = "its bits, residues or repeats" if searched_bits else "its finer structure"
        return (
            f"The column is {_certified(result.certified)}, and no fault was found in {sought}; value by value it"
            f" would take about {rows} {unit}."
        )
    ways = [
        f"{name} {value}" for name, value in (("epsilon", needs.epsilon), ("resolution", needs.resolution)) if value
    ]
    start = f"No k up to max_k = {result.k} was accepted" if result.task == Task.SELECT else "Nothing was decided"
    limit = "the rows" if needs.limit == "rows" else "max_samples"
    return f"{start} before {limit} ran out; it would take {', or '.join([f'about {rows} {unit}', *ways])}."


def _certified(found: Certified) -> str:
    size = int(found.resolution) if found.resolution.isdecimal() else 0
    is_power = size >= _POWERS_FROM and size & (size - 1) == 0
    blocks = f"2^{size.bit_length() - 1} values" if is_power else f"width {found.resolution}"
    return f"{'flat' if found.k == 1 else f'within epsilon of a {found.k}-histogram'} down to blocks of {blocks}"
