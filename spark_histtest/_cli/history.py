"""The folder that `monitor --history` keeps: a stored profile for each period, in a file that is named after it.

`HistoryFolder` lists the folder once, reads profiles only when `monitor` asks for them, and writes the new ones at the
end of the run. A period that the user has skipped is marked by a file that ends in .skip, so later runs skip it too.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from spark_histtest._columns.names import folded, name_of
from spark_histtest._columns.spans import PERIOD
from spark_histtest._drift.samples.whole_table import WholeTable, ambiguous_paths
from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import THREADS, Storage, read_bytes, write_bytes
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.stored import StoredProfiles
from spark_histtest._results.codec import to_json
from spark_histtest._results.profile_model import ProfileRecord, read_profile
from spark_histtest._results.versions import parse_json
from spark_histtest._results.wording import first_few

_PROFILE_SUFFIX = ".json"
_SKIP_SUFFIX = ".skip"
_SKIP_CONTENT = {"kind": "skipped period", "schema_version": 1}  # only the file's name is read
_MOST_NAMED_COLUMNS = 4  # in an error


class HistoryFolder:
    """One table's history. `stored` gives access to its profiles, and `skipped` has the periods that are marked so."""

    def __init__(self, storage: Storage, folder: str) -> None:
        entry = storage.entry(folder)
        if entry and not entry.is_folder:
            raise DataError(f"the history {folder} is a file; name a folder, which need not exist yet")
        files = storage.children(folder) if entry else []
        self._storage = storage
        self._folder = folder.rstrip("/")
        self._paths: dict[Period, str] = {}
        self._read_errors: dict[Period, DataError] = {}  # of damaged files; `store` raises them
        self.skipped: set[Period] = set()
        for file in files:
            if period := Period.of_file(file.name, _PROFILE_SUFFIX):
                self._paths[period] = file.path
            if period := Period.of_file(file.name, _SKIP_SUFFIX):
                self.skipped.add(period)
        self.stored = StoredProfiles(self._paths, self._read)

    def refuse_another_table(
        self, named_columns: Sequence[str], table: WholeTable, today: Period, window: Mapping[Period, ProfileRecord]
    ) -> None:
        """Raise an error if this history seems to be another table's, because fewer than half the columns are shared.

        The table is compared with the latest profile in the window or, if that has none, with the nearest that is
        stored. Columns that the user has named count as the table's own, since one that has vanished is a finding.
        """
        profiles = _with_columns(window) or self._nearest_profile(today, window)
        ambiguous = ambiguous_paths(table)
        table_columns = [name_of(path, ambiguous) for path in (*table.types, *table.unusable) if path != (PERIOD,)]
        if not (profiles and table_columns):
            return
        latest = max(profiles)
        stored_columns = list(dict.fromkeys(column.column for column in profiles[latest].columns))
        shared = set(map(folded, stored_columns)) & set(map(folded, (*table_columns, *named_columns)))
        if 2 * len(shared) < min(len(stored_columns), len(table_columns)):
            raise DataError(
                f"the history {self._folder} is of another table:"
                f" {latest} has the columns {first_few(stored_columns, _MOST_NAMED_COLUMNS)},"
                f" and this table has {first_few(table_columns, _MOST_NAMED_COLUMNS)};"
                " give each table a folder of its own"
            )

    def _nearest_profile(self, today: Period, window: Collection[Period]) -> dict[Period, ProfileRecord]:
        """The first stored profile from today on, or else the last one outside the window. Empty if it is no use."""
        from_today = sorted(period for period in self.stored.periods if period >= today)
        nearest = from_today[:1] or sorted(self.stored.periods - set(window))[-1:]
        profiles = _with_columns(self.stored.profiles(nearest))
        # No verdict rests on a file from today on, so damage there must not fail the run.
        self._read_errors = {period: error for period, error in self._read_errors.items() if period < today}
        return profiles

    def store(self, profiles: Mapping[Period, ProfileRecord], skipped: Collection[Period]) -> None:
        """Write these profiles and mark these skipped periods. Then raise the error of any file that was damaged.

        That error waits until here, so that the history has no gap once the file is mended.
        """
        contents = {period.file_name(_PROFILE_SUFFIX): to_json(profile) for period, profile in profiles.items()}
        for period in set(skipped) - self.skipped:
            contents[period.file_name(_SKIP_SUFFIX)] = json.dumps(_SKIP_CONTENT)
        for name, content in contents.items():
            write_bytes(self._storage, f"{self._folder}/{name}", f"{content}\n".encode())
        for period, error in self._read_errors.items():
            if period not in profiles:  # otherwise the damaged file has just been replaced
                raise error

    def _read(self, periods: Sequence[Period]) -> dict[Period, ProfileRecord]:
        """The profiles of these periods, fetched in parallel. A damaged one is left out, and its error is kept."""
        with ThreadPoolExecutor(THREADS) as threads:
            contents = {period: threads.submit(read_bytes, self._storage, self._paths[period]) for period in periods}
        profiles = {}
        for period, content in contents.items():
            try:
                profiles[period] = _parse_profile(content.result(), self._paths[period])
            except DataError as error:
                self._read_errors[period] = error
        return profiles


def _with_columns(profiles: Mapping[Period, ProfileRecord]) -> dict[Period, ProfileRecord]:
    return {period: profile for period, profile in profiles.items() if profile.columns}


def _parse_profile(content: bytes, path: str) -> ProfileRecord:
    """The profile in a file. An error keeps its cause, but gets a remedy that suits a history."""
    try:
        return read_profile(parse_json(content))
    except DataError as error:
        cause, _, _ = str(error).rpartition("; ")
        raise DataError(
            f"the history's file {path} cannot be used: {cause}; run that period again, or remove the file"
        ) from None
