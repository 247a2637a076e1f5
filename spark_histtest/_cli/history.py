"""The history folder of `monitor`: one profile a period, in a file that is named after it."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from spark_histtest._columns.names import folded, name_of
from spark_histtest._columns.spans import PERIOD
from spark_histtest._drift.samples.whole_table import WholeTable, ambiguous_in
from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import THREADS, Storage, read_bytes, write_bytes
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.stored import Stored
from spark_histtest._results.codec import to_json
from spark_histtest._results.profile_model import ProfileRecord, read_profile
from spark_histtest._results.versions import parse_json
from spark_histtest._results.wording import first_few

_PROFILE, _SKIPPED = ".json", ".skip"  # the ends of the files' names
_SKIP_MARK = {"kind": "skipped period", "schema_version": 1}  # only the file's name is read


class HistoryFolder:
    def __init__(self, storage: Storage, folder: str) -> None:
        found = storage.entry(folder)
        if found and not found.is_folder:
            raise DataError(f"the history {folder} is a file; name a folder, which need not exist yet")
        files = storage.children(folder) if found else []
        self._storage, self._folder = storage, folder.rstrip("/")
        self._paths = {period: each.path for each in files if (period := Period.of_file(each.name, _PROFILE))}
        self._damaged: dict[Period, DataError] = {}
        self.stored = Stored(self._paths, self._read)
        self.skipped = {period for each in files if (period := Period.of_file(each.name, _SKIPPED))}

    def refuse_another_table(
        self, named: Sequence[str], table: WholeTable, today: Period, window: Mapping[Period, ProfileRecord]
    ) -> None:
        """It must share half the columns of the latest period or, without any, of the nearest one that is stored.

        The `named` columns count as its own, since one of those that has vanished is a finding.
        """
        filled = {period: profile for period, profile in window.items() if profile.columns}
        if not filled:
            later = sorted(period for period in self.stored.periods if period >= today)
            nearest = later[:1] or sorted(self.stored.periods - set(window))[-1:]
            filled = {period: profile for period, profile in self.stored.profiles(nearest).items() if profile.columns}
            self._damaged = {period: error for period, error in self._damaged.items() if period < today}
        ambiguous = ambiguous_in(table)
        own = [name_of(path, ambiguous) for path in (*table.types, *table.unusable) if path != (PERIOD,)]
        if not (filled and own):
            return
        stored = list(dict.fromkeys(each.column for each in filled[max(filled)].columns))
        shared = set(map(folded, stored)) & set(map(folded, (*own, *named)))
        if 2 * len(shared) < min(len(stored), len(own)):
            raise DataError(
                f"the history {self._folder} is of another table: {max(filled)} has the columns {first_few(stored, 4)},"
                f" and this table has {first_few(own, 4)}; give each table a folder of its own"
            )

    def store(self, profiles: Mapping[Period, ProfileRecord], skipped: Collection[Period]) -> None:
        """Then raises the error for a damaged file: only now, so that the history has no gap once it is mended."""
        contents = {period.file_name(_PROFILE): to_json(profile) for period, profile in profiles.items()}
        contents |= {period.file_name(_SKIPPED): json.dumps(_SKIP_MARK) for period in set(skipped) - self.skipped}
        for name, content in contents.items():
            write_bytes(self._storage, f"{self._folder}/{name}", f"{content}\n".encode())
        for period, error in self._damaged.items():
            if period not in profiles:
                raise error

    def _read(self, periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
        with ThreadPoolExecutor(THREADS) as threads:
            pending = {period: threads.submit(read_bytes, self._storage, self._paths[period]) for period in periods}
        found = {}
        for period, content in pending.items():
            try:
                found[period] = _parsed(content.result(), self._paths[period])
            except DataError as error:
                self._damaged[period] = error
        return found


def _parsed(content: bytes, path: str) -> ProfileRecord:
    try:
        return read_profile(parse_json(content))
    except DataError as error:
        cause = str(error).rpartition("; ")[0]
        raise DataError(
            f"the history's file {path} cannot be used: {cause}; run that period again, or remove the file"
        ) from None
