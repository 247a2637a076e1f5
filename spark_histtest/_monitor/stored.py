"""The profiles that earlier runs have stored. Only those of the window are ever opened."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from spark_histtest._monitor.periods import Period
from spark_histtest._results.profile_model import ProfileRecord

Open = Callable[[Sequence[Period]], Mapping[Period, ProfileRecord]]


class Stored:
    def __init__(self, periods: Collection[Period] = (), open_them: Open = lambda _: {}) -> None:
        """`open_them` leaves out a profile that is damaged."""
        self.periods, self._open = frozenset(periods), open_them
        self._opened: dict[Period, ProfileRecord | None] = {}

    def profiles(self, periods: Iterable[Period]) -> dict[Period, ProfileRecord]:
        """Of those that are stored."""
        wanted = [period for period in periods if period in self.periods]
        if new := [period for period in wanted if period not in self._opened]:
            self._opened |= dict.fromkeys(new) | dict(self._open(new))
        return {period: profile for period in wanted if (profile := self._opened[period])}

    def renamed(self, name: Callable[[Period], Period]) -> Stored:
        """Of two that get one name, the later counts."""
        old = {name(period): period for period in sorted(self.periods)}

        def open_them(periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
            return {name(period): profile for period, profile in self.profiles(map(old.__getitem__, periods)).items()}

        return Stored(old, open_them)

    def count_empty(self, periods: Iterable[Period]) -> int:
        return sum(not profile.columns for profile in self.profiles(periods).values())
