"""What earlier runs of `monitor` have stored, and the choice of the periods by which today is judged.

A history may span years, so a period's record is loaded only when it is asked for, and then only once.

A period is judged by its window and, where a column was faulty in some of the window, by as many sound periods from
before it. So no fault can outlast the column's memory.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from spark_histtest._errors import DataError
from spark_histtest._monitor.history import History, PeriodProfile, key_columns
from spark_histtest._monitor.periods import DAY, HOUR, SHORTEST_DAILY_STEP, WINDOW, Period, Window, window_before
from spark_histtest._monitor.verdicts import CheckSubject, StoredVerdicts, Verdicts
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.wording import counted
from spark_histtest._table.selection import Selection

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
        for period in reversed(earlier):
            if found := self.profiles.get([period]):
                return found
        return dict(self.settings_from)


class Past:
    """The profiles that a run can look back on: the stored ones, and in their place any that it has made itself."""

    def __init__(
        self,
        stored: StoredProfiles,
        verdicts: Verdicts,
        skipped: Collection[Period],
        selection: Selection,
        delta: float,
    ) -> None:
        self.verdicts = verdicts
        self._new: dict[Period, ProfileRecord] = {}
        self._stored = stored
        self._skipped = frozenset(skipped)
        self._key_columns = key_columns(selection)
        self._delta = delta
        self._decoded: dict[Period, PeriodProfile] = {}

    def add(self, period: Period, profile: ProfileRecord) -> None:
        self._new[period] = profile
        self._decoded.pop(period, None)

    def profiles(self, periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
        """The profiles of those of these periods that have one, in order."""
        found = self._stored.get(period for period in periods if period not in self._new)
        found |= {period: self._new[period] for period in periods if period in self._new}
        return dict(sorted(found.items()))

    def window_before(self, today: Period) -> list[Period]:
        return window_before(today, self._earlier(today), self._delta, self._count_empty)

    def history_before(self, today: Period) -> History:
        """The periods by which this one is judged: its window, and the stand-ins for the faulty ones in that."""
        earlier = self._earlier(today)
        window = self.window_before(today)
        self.verdicts.load([*window, *earlier[-1:]])
        like_today = earlier
        if Window([*earlier[-WINDOW:], today]).step < SHORTEST_DAILY_STEP:
            like_today = [
                period for period in earlier if (today.clock_seconds - period.clock_seconds + HOUR // 2) % DAY < HOUR
            ]
        phase_of = Window([*window, today]).place_in_cycle
        stand_ins: dict[CheckSubject, set[Period]] = {}
        subjects = self.verdicts.faulty_subjects(window)
        while subjects:  # a column may have been faulty in the periods that stand in for those of too few rows
            stand_ins |= {subject: self._stand_ins(subject, window, like_today, phase_of) for subject in subjects}
            of_rows = [period for subject in subjects if subject.column is None for period in stand_ins[subject]]
            subjects = self.verdicts.faulty_subjects(of_rows) - stand_ins.keys()

        profiles = self.profiles([*set().union(*stand_ins.values()), *window])
        usable = [period for period, profile in profiles.items() if key_columns(profile) == self._key_columns]
        notes = []
        if unused := len(profiles) - len(usable):
            notes.append(
                f"{counted(unused, 'period')} of the history had other groups or another key, and went unused."
            )
        decoded = []
        for period in usable:
            try:
                decoded.append(self._decode(period.named_like(today), profiles[period]))
            except DataError as error:
                notes.append(f"A damaged profile went unused: {error}.")
        return History(decoded, self.verdicts, stand_ins, earlier[-1] if earlier else None, tuple(notes))

    def _earlier(self, today: Period) -> list[Period]:
        known = (self._stored.periods | self._new.keys()) - self._skipped
        return sorted(period for period in known if period < today)

    def _count_empty(self, periods: Sequence[Period]) -> int:
        return sum(not profile.columns for profile in self.profiles(periods).values())

    def _stand_ins(
        self,
        subject: CheckSubject,
        window: Sequence[Period],
        candidates: Sequence[Period],
        phase_of: Callable[[Period], int],
    ) -> set[Period]:
        """For each period that cannot serve the subject, the latest before the window that has its phase and can."""
        lacking = Counter(phase_of(period) for period in window if self.verdicts.is_left_out(period, subject))
        limit = self.verdicts.fault_began(window[0], subject) or window[0]
        stand_ins = set()
        for period in reversed(candidates):
            if period < limit and lacking[phase_of(period)] and not self.verdicts.is_left_out(period, subject):
                lacking[phase_of(period)] -= 1
                stand_ins.add(period)
        return stand_ins

    def _decode(self, period: Period, profile: ProfileRecord) -> PeriodProfile:
        if period not in self._decoded:
            self._decoded[period] = PeriodProfile.of(period, profile)
        return self._decoded[period]
