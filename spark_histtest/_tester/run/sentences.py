"""Writes the `reason` of a result, and the notes that a column's owner should have beside it.

For an accept, the reason says how near the column is, and any departure that was proved. For a reject it says what is
wrong, where, and how much. For an inconclusive result it says what would settle the question. Where `select` fitted a
coarser resolution, that leads.

The notes and warnings are about values such as -999 that may stand for a missing one, accepts that say less than they
seem to, and the like. They are hints, and no error bound covers them.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._arguments import Method, Task
from spark_histtest._columns.text.spellings import hex_window, is_hex
from spark_histtest._results.model import ACCEPT, REJECT, Certified, Evidence, Needs, Record
from spark_histtest._results.text.common import rounded_down
from spark_histtest._results.wording import counted, percent
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._tester.findings.finding import LEADING_SHARE, OffsetFormatter
from spark_histtest._tester.findings.of_patterns import FixedBits, Periodicity
from spark_histtest._tester.findings.of_ranges import Clumps, Spikes
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.subject import Subject

# The reason.
_POWERS_FROM = 2**20  # a block this large is easier to read as a power of two
_EXPONENTS_FROM = 10**10  # and a number of rows this large with an exponent
_ADVICE_ON_REPEATS = "If rows were written twice, test one of each with --distinct-by KEY."
_FINER_FAULTS = {"period": "it is a comb", "spikes": "it has spikes", "gaps": "it has gaps"}  # by the kind of finding

# What looks like a sentinel.
_MOST_SENTINELS = 3  # this many of the most frequent values are considered
_VISIBLE_SHARE, _FEWEST_ROWS = 0.005, 5  # it holds at least this share of the rows, and this many
_FEWEST_OTHER_VALUES = 8  # there are more other values than this
_FAR, _SMALLEST_GAP = 0.5, 2  # it lies beyond them by more than this share of their range, and this many buckets
_TRIM_ONE_IN = 200  # draws, at each end, when that range is measured

# An accept says little with fewer rows than this, or with this share of them in one bucket.
_FEW_ROWS, _NEARLY_ALL = 10, 0.9

# Continuous values should hardly ever repeat. It is worth saying if this share of the rows do, and this many.
_MANY_REPEATS, _FEWEST_REPEATS = 0.02, 20

_UUID_DIGITS = {12: "version", 16: "variant"}  # the hexadecimal digits that are fixed by design, counted from 0
_BITS_PER_DIGIT = 4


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
        fewest = ", the fewest accepted" if result.task == Task.SELECT and not result.is_from_sampled_files else ""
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
    least = rounded_down(lower)
    if not least:
        return "The size of the fault cannot be told from this many rows."
    if any(abs(first.observed - first.expected) < LEADING_SHARE * lower for first in result.evidence[:1]):
        return f"That is only a part of it: in all, at least {least:g}% of the rows would have to move."
    return f"At least {least:g}% of the rows would have to move."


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


def sentinel_notes(subject: Subject, draws: Offsets) -> list[str]:
    """A note on each single value that holds a visible share of the rows and lies far from all the rest."""
    domain = subject.domain
    if domain is None or subject.baseline is not None or len(draws) < _FEWEST_ROWS * _FEWEST_OTHER_VALUES:
        return []
    values, counts = Tally.of(draws)
    if len(values) - 1 <= _FEWEST_OTHER_VALUES:
        return []
    fewest_draws = max(_VISIBLE_SHARE * len(draws), _FEWEST_ROWS * len(draws) / subject.tested_rows)
    notes = []
    for index in np.argsort(-counts, kind="stable")[:_MOST_SENTINELS].tolist():
        offset = int(values[index])
        # Of a wide bucket's values, only the two ends of the domain are known to occur.
        is_value_known = domain.has_single_values or offset in (0, domain.size - 1)
        if is_value_known and counts[index] >= fewest_draws and _is_far(offset, draws[draws != values[index]]):
            text = domain.text(domain.high if offset == domain.size - 1 else domain.first_key(offset))
            notes.append(
                f"The value {text} holds {percent(counts[index] / len(draws))} of the rows and lies far from the rest."
                f" If it stands for no value, pass --missing {text} (in Python, missing=[...])."
            )
    return notes


def _is_far(offset: int, other_draws: Offsets) -> bool:
    """Whether the offset lies well outside the trimmed range of the other draws."""
    ordered = np.sort(other_draws)
    trimmed = len(ordered) // _TRIM_ONE_IN
    low, high = int(ordered[trimmed]), int(ordered[-1 - trimmed])
    gap = max(low - offset, offset - high)
    return gap > max(_FAR * (high - low), _SMALLEST_GAP)


def weak_accept_warning(subject: Subject, outcome: Outcome) -> str:
    """A sentence to append to the reason of an accept that rests on very few rows or on one wide bucket; else ""."""
    domain, rows = subject.domain, subject.tested_rows
    if outcome.verdict != ACCEPT or domain is None or subject.from_sampler:
        return ""
    if rows < _FEW_ROWS:
        return f" With only {rows} {'row' if rows == 1 else 'rows'}, this says next to nothing."
    if domain.has_single_values or domain.low == domain.high:
        return ""
    advice = "so this says little; pass a finer resolution, a narrower domain, or `missing`"
    if domain.size == 1:
        return f" All rows lie in one bucket, {advice}."

    distribution = outcome.coarse_counts.normalised() if outcome.coarse_counts else outcome.fit
    densest = int(distribution.density.argmax())
    share_of_bucket = distribution.density[densest]
    if share_of_bucket < _NEARLY_ALL or (densest == 0 and subject.has_outside_offset):
        return ""
    offset = int(distribution.starts[densest])
    bucket = OffsetFormatter(domain, int(subject.has_outside_offset)).range(offset, offset)
    return f" But {percent(min(share_of_bucket, 1))} of the rows lie in one bucket, {bucket}, {advice}."


def few_values_warning(subject: Subject, outcome: Outcome) -> str:
    """A sentence for the reason if continuous values repeat much, which their buckets hide; else "".

    After a reject it is given only where the fault is on a fine scale, and so is what the buckets make of those values.
    """
    values = subject.single_values
    if values is None or subject.domain is None or subject.domain.grain:
        return ""
    is_reject = outcome.verdict == REJECT
    if is_reject and not any(isinstance(first, (Periodicity, Spikes, Clumps)) for first in outcome.fault.findings[:1]):
        return ""
    opening = " It is not continuous" if is_reject else " But it is not continuous"
    if not subject.has_automatic_resolution or values.light_repeats < max(_MANY_REPEATS * values.rows, _FEWEST_REPEATS):
        return ""
    if values.grid_points:
        return f"{opening}: it has only {values.grid_points:,} evenly spaced values."
    rows = f"{values.rows:,} rows" if values.rows == subject.tested_rows else f"{values.rows:,} sampled rows"
    return f"{opening}: {rows} have only {values.distinct:,} different values."


def caveats(subject: Subject, settings: Settings, outcome: Outcome, method: Method) -> list[str]:
    """The notes that limit what the verdict means."""
    notes = []
    if method == Method.PAPER:
        notes.append("The error rates of method 'paper' are measured, not proved.")
    if outcome.verdict == REJECT and not outcome.settled and outcome.lower:
        notes.append("The draws ran out before the size of the departure was clear: it may be below epsilon.")
    if subject.baseline is not None and subject.baseline.outside:
        share = percent(subject.baseline.outside)
        notes.append(
            f"{share} of the baseline's own values lay outside its domain; only a change in that share counts."
        )
    return notes + _uuid_notes(settings.parse or "", outcome)


def _uuid_notes(parse: str, outcome: Outcome) -> list[str]:
    """A note if hexadecimal text has stuck bits just where a UUID has its fixed digits."""
    if not is_hex(parse):
        return []
    digits, start = hex_window(parse)
    last_digit = start + digits - 1  # it holds the lowest bits
    stuck_digits: set[int] = set()
    for finding in outcome.fault.findings:
        if isinstance(finding, FixedBits) and finding.observed == 1:
            stuck_digits.update(last_digit - bit // _BITS_PER_DIGIT for bit in finding.bits)
    names = [name for digit, name in _UUID_DIGITS.items() if digit in stuck_digits]
    if not names:
        return []
    return [
        f"In a UUID, the {' and '.join(names)} digit{'s are' if len(names) > 1 else ' is'} fixed by design, and that is"
        " what was found. To test the random digits, use --parse hex:15@17 or, for version 4, hex:12@0."
    ]
