"""Notices a table that holds every row twice, as after a job that loaded the same data again.

A double load changes no column's distribution, so the bounds cannot see it. But it gives every value an even number of
rows. `drift` and `monitor` show each column's old and new summary to a `DoubleLoadCheck`, and add the note `DOUBLED` to
their results if it `is_found`.
"""

from __future__ import annotations

import math

from spark_histtest._drift.summaries.summary import Summary

DOUBLED = "Every row seems to be there twice, as after a double load."
_FEWEST_COINCIDENCES = 20  # each halves the probability that chance is the cause
# A key's repeats in the sample may differ from their expected number by this share of it, or this many standard errors.
_TOLERANCE, _SIGMAS = 0.2, 3


class DoubleLoadCheck:
    """Gathers the evidence for a double load, column by column. One column can rule it out."""

    def __init__(self) -> None:
        self._is_ruled_out = False
        self._differs_from_baseline = False
        # For each column, how many coincidences chance would need. Columns with the same number count once.
        self._coincidences: set[int] = set()

    @property
    def is_found(self) -> bool:
        """Whether today's rows seem to be doubled, and the baseline's were not."""
        is_beyond_chance = sum(self._coincidences) >= _FEWEST_COINCIDENCES
        return self._differs_from_baseline and not self._is_ruled_out and is_beyond_chance

    def add(self, old: Summary, new: Summary) -> None:
        """Takes in one column: its counts of all rows if it has them, or else its sample, if it is a key in `old`."""
        sample = new.folds.whole
        was_a_key = old.repeats == 0 and old.has_values
        if new.distinct is not None and new.distinct.odd is not None and new.distinct.even is not None:
            self._is_ruled_out |= new.distinct.odd > 0
            self._differs_from_baseline |= _has_odd_counts(old)
            self._coincidences.add(max(new.distinct.even - 1, 0))
        elif sample.rows < new.table_rows and was_a_key and new.repeats is not None:
            # In a sample of a share s of a doubled table, the same share s of the rows have their twin with them.
            expected_repeats = sample.present * sample.rows / new.table_rows / 2
            margin = max(_TOLERANCE * expected_repeats, _SIGMAS * math.sqrt(expected_repeats))
            self._is_ruled_out |= abs(new.repeats - expected_repeats) > margin
            self._differs_from_baseline = True
            self._coincidences.add(new.repeats)


def _has_odd_counts(summary: Summary) -> bool:
    """Whether some value has an odd number of rows. An older profile may not tell, and is then taken to have one."""
    return summary.distinct is None or summary.distinct.odd != 0
