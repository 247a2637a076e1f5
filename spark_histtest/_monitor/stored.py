"""Lazy access to what earlier runs of `monitor` have stored for each period.

The command line backs a `StoredHistory` with a history folder, and the Python function with the user's mapping.
A history may span years, so a period's record is loaded only when it is asked for, and then only once.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.verdicts import StoredVerdicts
from spark_histtest._results.profile_model import ProfileRecord

_Record = TypeVar("_Record")


class ByPeriod(Generic[_Record]):
    """The set of `periods` that have a stored record, and a cache of the records that were loaded."""

    def __init__(
        self,
        periods: Collection[Period] = (),
        load: Callable[[Sequence[Period]], Mapping[Period, _Record]] = lambda _: {},
    ) -> None:
        """`load` leaves out a record that is damaged."""
        self.periods = frozenset(periods)
        self._load = load
        self._cache: dict[Period, _Record | None] = {}  # None marks a damaged record

    def get(self, periods: Iterable[Period]) -> dict[Period, _Record]:
        """The records of these periods. A period whose record is absent or damaged is left out."""
        stored = [period for period in periods if period in self.periods]
        uncached = [period for period in stored if period not in self._cache]
        if uncached:
            loaded = self._load(uncached)
            self._cache.update(dict.fromkeys(uncached))
            self._cache.update(loaded)
        return {period: record for period in stored if (record := self._cache[period])}

    def renamed(self, rename: Callable[[Period], Period]) -> ByPeriod[_Record]:
        """The same records, each under the period that `rename` gives. If two get one, a date or the later counts."""
        originals = {rename(period): period for period in sorted(self.periods, key=lambda old: (old.is_date, old))}

        def load(periods: Sequence[Period]) -> dict[Period, _Record]:
            records = self.get(originals[period] for period in periods)
            return {period: records[originals[period]] for period in periods if originals[period] in records}

        return ByPeriod(originals, load)

    def without(self, periods: Collection[Period]) -> ByPeriod[_Record]:
        """The same records, but for those of these periods."""
        return ByPeriod(self.periods - set(periods), self.get)


StoredProfiles = ByPeriod[ProfileRecord]


def count_empty(stored: StoredProfiles, periods: Iterable[Period]) -> int:
    """How many of these periods have a stored profile of a table without rows."""
    return sum(not profile.columns for profile in stored.get(periods).values())


@dataclass(frozen=True)
class StoredHistory:
    """All that is stored of one table. A Python caller keeps only the profiles."""

    profiles: StoredProfiles = field(default_factory=ByPeriod)
    verdicts: ByPeriod[StoredVerdicts] = field(default_factory=ByPeriod)
    is_kept: bool = False  # whether what a run makes is stored
    skipped: Collection[Period] = ()
    accepted: Collection[Period] = ()
    # A profile that says how the table is read, for a run with other groups that has none of its own yet.
    settings_from: Mapping[Period, ProfileRecord] = field(default_factory=dict)

    def latest_profile(self, before: Period | None) -> dict[Period, ProfileRecord]:
        """The latest profile before that period that can be read. Empty if there is none."""
        earlier = sorted(period for period in self.profiles.periods if before is None or period < before)
        return next(
            filter(None, (self.profiles.get([period]) for period in reversed(earlier))), dict(self.settings_from)
        )
