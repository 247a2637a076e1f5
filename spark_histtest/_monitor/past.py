"""A table's past as one run sees it: the profiles that are stored or just made, and the verdicts on them.

`Past.history_before` returns the `History` by which a period is judged. That is its window and, where a column was
faulty in some of the window, as many sound periods from before it. So no fault can outlast the column's memory.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Sequence

from spark_histtest._drift.samples.scope import Scope
from spark_histtest._errors import DataError
from spark_histtest._monitor.history import History, PeriodProfile, key_columns
from spark_histtest._monitor.periods import DAY, HOUR, SHORTEST_DAILY_STEP, WINDOW, Period, Window, window_before
from spark_histtest._monitor.stored import StoredProfiles
from spark_histtest._monitor.verdicts import Subject, Verdicts
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.wording import counted


class Past:
    """`new_profiles` has those that this run has made, which take the place of stored ones."""

    def __init__(
        self, stored: StoredProfiles, verdicts: Verdicts, skipped: Collection[Period], scope: Scope, delta: float
    ) -> None:
        self.verdicts = verdicts
        self.new_profiles: dict[Period, ProfileRecord] = {}
        self._stored = stored
        self._skipped = frozenset(skipped)
        self._scope = scope
        self._delta = delta
        self._decoded: dict[Period, PeriodProfile] = {}

    def add(self, period: Period, profile: ProfileRecord) -> None:
        self.new_profiles[period] = profile
        self._decoded.pop(period, None)

    def profiles(self, periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
        """The profiles of those of these periods that have one, in order."""
        found = self._stored.get(period for period in periods if period not in self.new_profiles)
        found |= {period: self.new_profiles[period] for period in periods if period in self.new_profiles}
        return dict(sorted(found.items()))

    def window_before(self, today: Period) -> list[Period]:
        return window_before(today, self._earlier(today), self._delta, self._count_empty)

    def history_before(self, today: Period) -> History:
        earlier = self._earlier(today)
        window = self.window_before(today)
        self.verdicts.load([*window, *earlier[-1:]])
        like_today = earlier
        if Window([*earlier[-WINDOW:], today]).step < SHORTEST_DAILY_STEP:
            like_today = [
                period for period in earlier if (today.clock_seconds - period.clock_seconds + HOUR // 2) % DAY < HOUR
            ]
        phase_of = Window([*window, today]).place_in_cycle
        stand_ins: dict[Subject, set[Period]] = {}
        subjects = self.verdicts.faulty_subjects(window)
        while subjects:  # a column may have been faulty in the periods that stand in for those of too few rows
            stand_ins |= {subject: self._stand_ins(subject, window, like_today, phase_of) for subject in subjects}
            of_rows = [period for subject in subjects if subject.column is None for period in stand_ins[subject]]
            subjects = self.verdicts.faulty_subjects(of_rows) - stand_ins.keys()

        profiles = self.profiles([*set().union(*stand_ins.values()), *window])
        usable = [period for period, profile in profiles.items() if key_columns(profile) == key_columns(self._scope)]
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
        known = (self._stored.periods | self.new_profiles.keys()) - self._skipped
        return sorted(period for period in known if period < today)

    def _count_empty(self, periods: Sequence[Period]) -> int:
        return sum(not profile.columns for profile in self.profiles(periods).values())

    def _stand_ins(
        self,
        subject: Subject,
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
