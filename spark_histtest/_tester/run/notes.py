"""Writes the notes and warnings that a column's owner should have beside the verdict.

`sentinel_notes` returns notes on values such as -999 that may stand for a missing one. `weak_accept_warning` and
`few_values_warning` return a sentence for an accept that says less than it seems to. `caveats` returns notes on the
method, the baseline and UUIDs. They are hints, and no error bound covers them.
"""

from __future__ import annotations

import numpy as np

from spark_histtest._choices import Method
from spark_histtest._columns.text.parse import hex_window
from spark_histtest._results.model import ACCEPT, REJECT
from spark_histtest._results.wording import percent
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._tester.findings.finding import OffsetFormatter
from spark_histtest._tester.findings.of_patterns import FixedBits, Period
from spark_histtest._tester.findings.of_ranges import Clumps, Spikes
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.subject import Subject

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
        is_value_known = domain.step == domain.grain or offset in (0, domain.size - 1)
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
    if domain.step == domain.grain or domain.low == domain.high:  # a bucket is one value, and hides nothing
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
    if is_reject and not any(isinstance(first, (Period, Spikes, Clumps)) for first in outcome.fault.findings[:1]):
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
    if not parse.startswith("hex"):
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
