"""Says which stored periods are no longer what the table holds.

A change shows in the names and sizes of a period's files, if the table is partitioned by time, and else in its number
of rows. Rows that have only expired are no change.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from spark_histtest._monitor.history import rows_of
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.row_counter import RowCounter
from spark_histtest._monitor.verdicts import Contents, Verdicts
from spark_histtest._results.profile_model import ProfileRecord


@dataclass(frozen=True, eq=False)
class StoredWindow:
    """The stored periods of a window, beside the table. The `counter` must count `to_count` before the rest is used."""

    profiles: Mapping[Period, ProfileRecord]
    outdated: Collection[Period]  # those whose profile was made with other options
    verdicts: Verdicts
    files: Mapping[Period, str]  # a hash of each period's files now; empty unless the table is partitioned by time
    counter: RowCounter

    @functools.cached_property
    def to_count(self) -> list[Period]:
        """The periods whose files do not show that their profile still serves."""
        return [period for period in self.profiles if period in self.outdated or not self._has_same_files(period)]

    def contents(self, period: Period) -> Contents:
        """What the table holds of any period that was counted."""
        return Contents(self.counter.rows[period], self.files.get(period))

    def has_rows(self, period: Period) -> bool:
        is_as_stored = period in self.profiles and period not in self.to_count
        return bool(self.profiles[period].columns if is_as_stored else self.counter.rows[period])

    @property
    def unexpired(self) -> list[Period]:
        """The counted periods, but for those that have lost rows at the table's old end, as to a rule of retention."""
        oldest = min(filter(self.has_rows, self.profiles), default=None)
        return [
            period
            for period in self.to_count
            if (oldest and period > oldest) or self.counter.rows[period] >= rows_of(self.profiles[period])
        ]

    def changed(self, yesterday: Period, time_zone: str | None) -> list[Period]:
        """The periods whose rows are not the stored ones. One that was cut in another time zone is only outdated."""
        changed = [
            period
            for period in self.unexpired
            if self._differs(period) and (period not in self.outdated or self.profiles[period].time_zone == time_zone)
        ]
        return [*changed, yesterday] if yesterday not in changed and self._was_overwritten(yesterday) else changed

    def _has_same_files(self, period: Period) -> bool:
        stored = self.verdicts.contents(period)
        return stored is not None and period in self.files and stored.files == self.files[period]

    def _differs(self, period: Period) -> bool:
        """Whether a period is not as it was stored. If its contents were not noted, its profile tells its rows."""
        stored, now, profile = self.verdicts.contents(period), self.contents(period), self.profiles[period]
        if stored is not None:
            return stored.rows != now.rows or (bool(stored.files and now.files) and stored.files != now.files)
        if profile.distinct_by:  # the profile then has fewer rows than the table
            return bool(profile.columns) != bool(now.rows)
        return rows_of(profile) != now.rows

    def _was_overwritten(self, yesterday: Period) -> bool:
        """Whether a table that kept earlier periods has lost even the one before today."""
        if yesterday not in self.profiles or self.has_rows(yesterday):
            return False
        stored = self.verdicts.contents(yesterday)
        return bool(stored and stored.rows and stored.has_earlier_rows)
