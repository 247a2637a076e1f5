"""The one sentence that a result opens with."""

from __future__ import annotations

import math

from spark_histtest._results.model import Record
from spark_histtest._types.outcome import ACCEPT, REJECT


def reason_of(result: Record) -> str:
    k, upper, task = result.k, result.distance.upper, result.task
    pieces = "a histogram with 1 piece" if k == 1 else f"a histogram with at most {k} pieces"
    if result.verdict == ACCEPT:
        within = f"The column is within {math.ceil(upper * 1e4 - 1e-9) / 1e4:g} of "
        return within + (
            "the baseline." if task == "compare" else f"{pieces}{', the fewest accepted' * (task == 'select')}."
        )
    if result.verdict == REJECT:
        claim = {
            "test": f"The column is not {pieces}",
            "select": f"No k up to max_k = {k} was accepted: the column is not {pieces}",
            "compare": "The column has drifted from the baseline",
        }[task]
        return f"{claim}; see the evidence." if result.evidence else f"{claim}."
    needs = result.needs
    assert needs is not None
    ways = [
        f"about {needs.rows:,}"
        f" {'rows' if needs.limit == 'rows' else 'samples (raise max_samples; there must be as many rows)'}"
    ]
    ways += [
        f"{name} {value}" for name, value in (("epsilon", needs.epsilon), ("resolution", needs.resolution)) if value
    ]
    start = f"No k up to max_k = {k} was accepted before" if task == "select" else "Nothing was decided before"
    return (
        f"{start} {'the rows' if needs.limit == 'rows' else 'max_samples'} ran out; it would take {', or '.join(ways)}."
    )
