"""Writes the `reason` of a result: the sentence that says what the verdict means.

`present.py` calls `reason_of` with the otherwise finished record, and gets the text. For an accept it says how near the
column is. For a reject it says what is wrong, where, and how much. For an inconclusive result it says what would settle
the question.
"""

from __future__ import annotations

import math

from spark_histtest._choices import Task
from spark_histtest._results.model import ACCEPT, REJECT, Certified, Needs, Record

_POWERS_FROM = 2**20  # a block this large is easier to read as a power of two
_EXPONENTS_FROM = 10**10  # and a number of rows this large with an exponent


def reason_of(result: Record, searched_bits: bool) -> str:
    """The reason for a result's verdict. `searched_bits` says whether an inconclusive one may mention that search."""
    if result.verdict == ACCEPT:
        return _accept_reason(result)
    if result.verdict == REJECT:
        return _reject_reason(result)
    assert result.needs is not None
    if result.certified is not None:
        return _certified_reason(result.certified, result.needs, searched_bits)
    return _undecided_reason(result, result.needs)


def _accept_reason(result: Record) -> str:
    upper = math.ceil(result.distance.upper * 1e4 - 1e-9) / 1e4  # up to four decimals, but not for a rounding error
    if result.task == Task.COMPARE:
        return f"The column is within {upper:g} of the baseline."
    fewest = ", the fewest accepted" if result.task == Task.SELECT else ""
    return f"The column is within {upper:g} of {_histogram_text(result.k)}{fewest}."


def _reject_reason(result: Record) -> str:
    """The claim, with the first finding, and then the size of the fault or a piece of advice."""
    claim = _reject_claim(result)
    opening, kind = f"{claim}.", None
    if result.evidence:
        first = result.evidence[0]
        opening, kind = f"{claim}: {first.text[0].lower()}{first.text[1:]}", first.kind
    if kind == "repeats":
        return f"{opening} If rows were written twice, test one of each with --distinct-by KEY."
    if kind == "missing":
        return opening
    percent = math.floor(1000 * result.distance.lower) / 10  # rounded down, since it is a lower bound
    if percent:
        return f"{opening} At least {percent:g}% of the rows would have to move."
    return f"{opening} The size of the fault cannot be told from this many rows."


def _reject_claim(result: Record) -> str:
    if result.task == Task.COMPARE:
        return "The column has drifted from the baseline"
    if result.task == Task.SELECT:
        return f"No k up to max_k = {result.k} was accepted"
    return "The column is not flat" if result.k == 1 else f"The column is not {_histogram_text(result.k)}"


def _certified_reason(certified: Certified, needs: Needs, searched_bits: bool) -> str:
    """The reason of an inconclusive result that would be an accept at a coarser resolution."""
    shape = "flat" if certified.k == 1 else f"within epsilon of a {certified.k}-histogram"
    width = int(certified.resolution) if certified.resolution.isdecimal() else 0
    is_large_power_of_two = width >= _POWERS_FROM and width.bit_count() == 1
    blocks = f"2^{width.bit_length() - 1} values" if is_large_power_of_two else f"width {certified.resolution}"
    searched = "its bits, residues or repeats" if searched_bits else "its finer structure"
    return (
        f"The column is {shape} down to blocks of {blocks}, and no fault was found in {searched}; value by value it"
        f" would take {_rows_text(needs)}."
    )


def _undecided_reason(result: Record, needs: Needs) -> str:
    """The reason of any other inconclusive result: what ran out, and each change that would settle it."""
    opening = f"No k up to max_k = {result.k} was accepted" if result.task == Task.SELECT else "Nothing was decided"
    limit = "the rows" if needs.limit == "rows" else "max_samples"
    remedies = [_rows_text(needs)]
    if needs.epsilon:
        remedies.append(f"epsilon {needs.epsilon}")
    if needs.resolution:
        remedies.append(f"resolution {needs.resolution}")
    return f"{opening} before {limit} ran out; it would take {', or '.join(remedies)}."


def _rows_text(needs: Needs) -> str:
    """The number of rows that are needed, such as "about 25,000 rows"."""
    number = f"{needs.rows:,}" if needs.rows < _EXPONENTS_FROM else f"{needs.rows:.1e}".replace("e+", "e")
    unit = "rows" if needs.limit == "rows" else "samples (raise max_samples; there must be as many rows)"
    return f"about {number} {unit}"


def _histogram_text(k: int) -> str:
    return "a histogram with 1 piece" if k == 1 else f"a histogram with at most {k} pieces"
