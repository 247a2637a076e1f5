"""Lazy access to the profiles that earlier runs of `monitor` have stored.

The command line backs `StoredProfiles` with a history folder, and the Python function with the user's mapping.
A history may span years, so a profile is loaded only when it is asked for, and then only once.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from spark_histtest._monitor.periods import Period
from spark_histtest._results.profile_model import ProfileRecord

LoadProfiles = Callable[[Sequence[Period]], Mapping[Period, ProfileRecord]]  # it leaves out a profile that is damaged


class StoredProfiles:
    """The set of `periods` that have a stored profile, and a cache of the profiles that were loaded."""

    def __init__(self, periods: Collection[Period] = (), load: LoadProfiles = lambda _: {}) -> None:
        self.periods = frozenset(periods)
        self._load = load
        self._cache: dict[Period, ProfileRecord | None] = {}  # None marks a damaged profile

    def profiles(self, periods: Iterable[Period]) -> dict[Period, ProfileRecord]:
        """The profiles of these periods. A period whose profile is absent or damaged is left out."""
        stored = [period for period in periods if period in self.periods]
        uncached = [period for period in stored if period not in self._cache]
        if uncached:
            loaded = self._load(uncached)
            self._cache.update(dict.fromkeys(uncached))
            self._cache.update(loaded)
        return {period: profile for period in stored if (profile := self._cache[period])}

    def renamed(self, rename: Callable[[Period], Period]) -> StoredProfiles:
        """The same profiles, each under the period that `rename` gives. If two get one period, the later counts."""
        originals = {rename(period): period for period in sorted(self.periods)}

        def load(periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
            profiles = self.profiles(originals[period] for period in periods)
            return {rename(period): profile for period, profile in profiles.items()}

        return StoredProfiles(originals, load)

    def without(self, periods: Collection[Period]) -> StoredProfiles:
        """The same profiles, but for those of these periods."""
        return StoredProfiles(self.periods - set(periods), self.profiles)

    def count_empty(self, periods: Iterable[Period]) -> int:
        """How many of these periods have a stored profile of a table without rows."""
        return sum(not profile.columns for profile in self.profiles(periods).values())
