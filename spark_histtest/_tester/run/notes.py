"""What a column's owner should know beside the verdict. These are choices of what is worth saying, not claims."""

from __future__ import annotations

import numpy as np

from spark_histtest._choices import Method
from spark_histtest._columns.text.parse import hex_window
from spark_histtest._results.model import ACCEPT, REJECT
from spark_histtest._results.wording import percent
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._tester.findings.finding import Places
from spark_histtest._tester.findings.of_patterns import FixedBits
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.subject import Subject

_VISIBLE_SHARE, _FEWEST_ROWS = 0.005, 5  # of one value, for it to look like a stand-in
_OTHER_VALUES = 8  # that there must be, for one to lie far from them
_FAR = 0.5  # of the others' range
_MOST_STAND_INS = 3
_NEARLY_ALL = 0.9
_FEW_ROWS = 10
_UUID_DIGITS = {12: "version", 16: "variant"}  # counted from 0


def stand_in_notes(subject: Subject, draws: Offsets) -> list[str]:
    """On single values that hold a visible share, far from all the rest."""
    domain = subject.domain
    if domain is None or subject.baseline is not None or len(draws) < _FEWEST_ROWS * _OTHER_VALUES:
        return []
    values, counts = Tally.of(draws)
    if len(values) <= _OTHER_VALUES + 1:
        return []
    notes = []
    for at in np.argsort(-counts, kind="stable")[:_MOST_STAND_INS].tolist():
        value, others = int(values[at]), np.sort(draws[draws != values[at]])
        low, high = (int(others[place]) for place in (len(others) // 200, -1 - len(others) // 200))
        far = max(low - value, value - high) > max(_FAR * (high - low), 2)
        is_known = domain.step == domain.grain or value in (0, domain.size - 1)  # else we have only its bucket
        if (
            far
            and is_known
            and counts[at] >= max(_VISIBLE_SHARE * len(draws), _FEWEST_ROWS * len(draws) / subject.counted)
        ):
            text = domain.text(domain.high if value == domain.size - 1 else domain.first_key(value))
            notes.append(
                f"The value {text} holds {percent(counts[at] / len(draws))} of the rows and lies far from the rest."
                f" If it stands for no value, pass --missing {text} (in Python, missing=[...])."
            )
    return notes


def emptiness(subject: Subject, outcome: Outcome) -> str:
    """Why an accept says little, if it does."""
    domain, counts, rows = subject.domain, outcome.coarse_counts, subject.counted
    if outcome.verdict != ACCEPT or domain is None or subject.from_sampler:
        return ""
    if rows < _FEW_ROWS:
        return f" With only {rows} {'row' if rows == 1 else 'rows'}, this says next to nothing."
    if domain.step == domain.grain or domain.low == domain.high:
        return ""
    advice = "so this says little; pass a finer resolution, a narrower domain, or `missing`"
    if domain.size == 1:
        return f" All rows lie in one bucket, {advice}."
    shares = counts.normalised() if counts else outcome.fit
    top = int(shares.density.argmax())
    if shares.density[top] < _NEARLY_ALL or (top == 0 and subject.outside_counts):
        return ""
    bucket = Places(domain, subject.outside_counts).range(int(shares.starts[top]), int(shares.starts[top]))
    return f" But {percent(min(shares.density[top], 1))} of the rows lie in one bucket, {bucket}, {advice}."


def caveats(subject: Subject, settings: Settings, outcome: Outcome, method: Method) -> list[str]:
    notes = ["The error rates of method 'paper' are measured, not proved."] if method == Method.PAPER else []
    if outcome.verdict == REJECT and not outcome.settled and outcome.lower:
        notes.append("The draws ran out before the size of the departure was clear: it may be below epsilon.")
    if subject.baseline is not None and subject.baseline.outside:
        share = percent(subject.baseline.outside)
        notes.append(
            f"{share} of the baseline's own values lay outside its domain; only a change in that share counts."
        )
    return notes + _uuid_notes(settings.parse or "", outcome)


def _uuid_notes(parse: str, outcome: Outcome) -> list[str]:
    if not parse.startswith("hex"):
        return []
    digits, start = hex_window(parse)
    fixed = [finding for finding in outcome.fault.findings if isinstance(finding, FixedBits) and finding.observed == 1]
    places = {start + digits - 1 - bit // 4 for finding in fixed for bit in finding.bits}
    if not (names := [name for place, name in _UUID_DIGITS.items() if place in places]):
        return []
    return [
        f"In a UUID, the {' and '.join(names)} digit{'s are' if len(names) > 1 else ' is'} fixed by design, and that is"
        " what was found. To test the random digits, use --parse hex:15@17 or, for version 4, hex:12@0."
    ]
