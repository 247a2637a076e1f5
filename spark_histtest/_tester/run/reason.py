"""Writes the `reason` of a result: the sentence that says what the verdict means.

`present.py` calls `reason_of` with the otherwise finished record, and gets the text. For an accept it says how near the
column is, and any departure that was proved. For a reject it says what is wrong, where, and how much. For an
inconclusive result it says what would settle the question. Where `select` fitted a coarser resolution, that leads.
"""

from __future__ import annotations

import math

from spark_histtest._choices import Task
from spark_histtest._results.model import ACCEPT, REJECT, Certified, Evidence, Needs, Record
from spark_histtest._results.wording import counted
from spark_histtest._tester.findings.finding import LEADING_SHARE

_POWERS_FROM = 2**20  # a block this large is easier to read as a power of two
_EXPONENTS_FROM = 10**10  # and a number of rows this large with an exponent
_ADVICE_ON_REPEATS = "If rows were written twice, test one of each with --distinct-by KEY."
_FINER_FAULTS = {"period": "it is a comb", "spikes": "it has spikes", "gaps": "it has gaps"}  # by the kind of finding


def reason_of(result: Record, searched_bits: bool, warning: str) -> str:
    """The reason for a result's verdict. `searched_bits` says whether an inconclusive one may mention that search.

    `warning` has the sentences on what the buckets hide, and goes straight after the claim.
    """
    if result.verdict == ACCEPT:
        return _accept_reason(result, warning)
    if result.verdict == REJECT:
        return _reject_reason(result, warning)
    reason = _inconclusive_reason(result, searched_bits) + warning
    return f"{reason} {result.evidence[0].text}" if result.evidence else reason


def _accept_reason(result: Record, warning: str) -> str:
    upper = math.ceil(result.distance.upper * 1e4 - 1e-9) / 1e4  # up to four decimals, but not for a rounding error
    if result.task == Task.COMPARE:
        claim, departure = f"The column is within {upper:g} of the baseline", "it differs"
    else:
        fewest = ", the fewest accepted" if result.task == Task.SELECT else ""
        claim = f"The column is within {upper:g} of {_histogram_text(result.k)}{fewest}"
        departure = "it is not flat" if result.k == 1 else "it is not exactly one"
    opening = f"{claim}.{warning}"
    if not result.evidence:
        return opening
    first = result.evidence[0]
    if first.kind in ("outside", "missing"):
        return f"{opening} {'And' if warning else 'But'} {first.text}"
    return f"{opening} {'And' if warning else 'But'} {departure}: {_as_clause(first)} {_size_text(result)}"


def _reject_reason(result: Record, warning: str) -> str:
    """The claim, with the first finding, and then the size of the fault or a piece of advice."""
    if not result.evidence:
        return f"{_reject_claim(result, None)}. {_size_text(result)}"
    first = result.evidence[0]
    claim = _reject_claim(result, first.kind)
    opening = f"{claim}.{warning} {first.text}" if warning else f"{claim}: {_as_clause(first)}"
    if first.kind == "repeats":
        return f"{opening} {_ADVICE_ON_REPEATS}"
    if first.kind == "outside" and result.task != Task.COMPARE:
        return f"{opening} To test only the rest, pass --outside ignore."
    if first.kind == "missing":
        return opening
    has_repeats = any(finding.kind == "repeats" for finding in result.evidence)
    return f"{opening} {_size_text(result)} {_ADVICE_ON_REPEATS}" if has_repeats else f"{opening} {_size_text(result)}"


def _as_clause(finding: Evidence) -> str:
    return f"{finding.text[0].lower()}{finding.text[1:]}"


def _size_text(result: Record) -> str:
    """The sentence with the lower bound. It says so if the first finding is only a part of that."""
    lower = result.distance.lower
    percent = math.floor(1000 * lower) / 10  # rounded down, since it is a lower bound
    if not percent:
        return "The size of the fault cannot be told from this many rows."
    if any(abs(first.observed - first.expected) < LEADING_SHARE * lower for first in result.evidence[:1]):
        return f"That is only a part of it: in all, at least {percent:g}% of the rows would have to move."
    return f"At least {percent:g}% of the rows would have to move."


def _reject_claim(result: Record, kind: str | None) -> str:
    if result.task == Task.COMPARE:
        return "The column has drifted from the baseline"
    if kind == "outside":
        return "The column does not keep to its domain"
    if result.task != Task.SELECT:
        return "The column is not flat" if result.k == 1 else f"The column is not {_histogram_text(result.k)}"
    if result.certified is None:
        return f"No k up to max_k = {result.k} was accepted, nor at any coarser resolution"
    finer_fault = _FINER_FAULTS.get(kind or "", f"no k up to {result.k} fits")
    return f"{_coarser_fit_text(result.certified)} Finer than that {finer_fault}"


def _coarser_fit_text(certified: Certified) -> str:
    return f"{counted(certified.k, 'piece')}, in steps of {_power_of_two(certified) or certified.resolution}."


def _power_of_two(certified: Certified) -> str | None:
    """The resolution as a text such as 2^40, if it is a large power of two."""
    width = int(certified.resolution) if certified.resolution.isdecimal() else 0
    return f"2^{width.bit_length() - 1}" if width >= _POWERS_FROM and width.bit_count() == 1 else None


def _inconclusive_reason(result: Record, searched_bits: bool) -> str:
    """What was proved at a coarser resolution, if anything was, and what would settle the question."""
    certified, needs = result.certified, result.needs
    assert needs is not None
    if certified is None:
        return _undecided_reason(result, needs)
    searched = "its bits, residues or repeats" if searched_bits else "its finer structure"
    rest = f"fault was found in {searched}; value by value it would take {_rows_text(needs)}."
    if result.task == Task.SELECT:
        return f"{_coarser_fit_text(certified)} No {rest}"
    shape = "flat" if certified.k == 1 else f"within epsilon of a {certified.k}-histogram"
    power_of_two = _power_of_two(certified)
    blocks = f"{power_of_two} values" if power_of_two else f"width {certified.resolution}"
    return f"The column is {shape} down to blocks of {blocks}, and no {rest}"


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
