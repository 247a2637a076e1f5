"""Notices a table that holds every row twice or more, as after a job that loaded the same data again.

A double load changes no column's distribution, so the bounds cannot see it. But it doubles every value's number of
rows, and so the greatest common divisor (gcd) of those numbers.
"""

from __future__ import annotations

import math

from spark_histtest._profile.summaries.summary import Summary

_FEWEST_COINCIDENCES = 20  # each at least halves the probability that chance is the cause
# A key's repeats in the sample may differ from their expected number by this share of it, or this many standard errors.
_TOLERANCE, _SIGMAS = 0.2, 3


def double_load_sentence(loads: int) -> str:
    """The sentence for rows that were loaded this many times."""
    if loads == 2:
        return "Every row seems to be there twice, as after a double load."
    return f"Every row seems to be there {loads} times, as after a load that was repeated."


class DoubleLoadCheck:
    """Gathers the evidence for a double load, column by column. One column can rule it out."""

    def __init__(self) -> None:
        # The gcd of the counts of all the columns so far. That of no counts is 0.
        self._old_gcd = 0
        self._new_gcd = 0
        # For each column, how many coincidences chance would need. Columns with the same number count once.
        self._coincidences: set[int] = set()

    @property
    def loads(self) -> int:
        """How many times today's rows seem to have been loaded: the factor by which the gcd has grown, or else 1."""
        is_beyond_chance = sum(self._coincidences) >= _FEWEST_COINCIDENCES
        is_a_multiple = self._old_gcd > 0 and self._new_gcd % self._old_gcd == 0
        return self._new_gcd // self._old_gcd if is_beyond_chance and is_a_multiple else 1

    def add(self, old: Summary, new: Summary) -> None:
        """Takes in one column: its counts of all rows if it has them, or else its sample, if it is a key in `old`."""
        sample = new.folds.whole
        was_a_key = old.repeats == 0 and old.has_values
        if new.distinct is not None and new.distinct.gcd is not None and new.distinct.counted is not None:
            self._add(_gcd_of(old), new.distinct.gcd, coincidences=max(new.distinct.counted - 1, 0))
        elif sample.rows < new.table_rows and was_a_key and new.repeats is not None:
            # In a sample of a share s of a doubled table, the same share s of the rows have their twin with them.
            expected_repeats = sample.present * sample.rows / new.table_rows / 2
            margin = max(_TOLERANCE * expected_repeats, _SIGMAS * math.sqrt(expected_repeats))
            looks_doubled = abs(new.repeats - expected_repeats) <= margin
            self._add(1, 2 if looks_doubled else 1, coincidences=new.repeats)

    def _add(self, old_gcd: int, new_gcd: int, coincidences: int) -> None:
        self._old_gcd = math.gcd(self._old_gcd, old_gcd)
        self._new_gcd = math.gcd(self._new_gcd, new_gcd)
        self._coincidences.add(coincidences)


def _gcd_of(summary: Summary) -> int:
    """The gcd of a column's counts. It is taken to be 1 if the summary does not tell."""
    if summary.distinct is None or summary.distinct.gcd is None:
        return 1
    return summary.distinct.gcd
