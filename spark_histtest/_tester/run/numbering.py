"""How a column's offsets stand to its stored values, for the search for bits and periods."""

from __future__ import annotations

from spark_histtest._columns.domain import Domain
from spark_histtest._tester.run.subject import Subject
from spark_histtest._tester.shapes.search import Numbering

_DAY = 86400
_CLOCK_CYCLES = ((1, 60), (60, 60), (3600, 24), (_DAY, 7))  # seconds in a block, and blocks in a cycle


def numbering_of(subject: Subject) -> Numbering | None:
    domain = subject.domain
    if domain is None or domain.units.kind == "boolean":
        return None
    whole = domain.units.kind in ("integer", "hex", "ipv4", "decimal") or domain.units.has_clock
    has_bits = whole and domain.step == 1 and domain.low >= -(2**63) and domain.high < 2**64
    return Numbering(domain.low // domain.step - subject.outside_counts, has_bits, _clock_cycles(domain))


def _clock_cycles(domain: Domain) -> tuple[tuple[int, int], ...]:
    """Minutes, hours, days and weeks, in buckets."""
    if not domain.units.has_clock:
        return ()
    second, found = 10**domain.units.scale, []
    for seconds, blocks in _CLOCK_CYCLES:
        period, rest = divmod(seconds * blocks * second, domain.step)
        parts = next((count for count in range(blocks, 1, -1) if period % count == 0), None)
        if parts and period and not rest:
            found.append((period // parts, parts))
    return tuple(found)
