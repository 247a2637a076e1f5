"""The folder that `monitor --history` keeps: for each period a profile and its verdicts, in files named after it.

The folder is listed once, a file is read only when it is asked for, and the new ones are written at the end of the run.
A period that the user has skipped or accepted is marked by a file, so that later runs remember it. A run with other
groups than the history's keeps its own profiles and verdicts, in a subfolder.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from spark_histtest._api.nightly import MonitorOutput
from spark_histtest._columns.names import folded, name_of
from spark_histtest._columns.spans import PERIOD
from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import THREADS, Storage, read_bytes, write_bytes
from spark_histtest._monitor.history import key_columns, selection_after
from spark_histtest._monitor.past import ByPeriod, StoredHistory
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.verdicts import read_verdicts
from spark_histtest._results.codec import parse_json, to_json
from spark_histtest._results.profile_model import ProfileRecord, read_profile
from spark_histtest._results.table_rows import fingerprint
from spark_histtest._results.wording import first_few
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import Table, ambiguous_paths

_PROFILE_SUFFIX, _VERDICTS_SUFFIX = ".json", ".verdicts"
_SKIP_SUFFIX, _ACCEPT_SUFFIX = ".skip", ".accept"
_MARKS = {_SKIP_SUFFIX: "skipped period", _ACCEPT_SUFFIX: "accepted period"}  # of these files, only the name is read
_MOST_NAMED_COLUMNS = 4  # in an error

_Record = TypeVar("_Record")


class HistoryFolder:
    """One table's history, as a run with this selection sees it. `stored` gives access to it."""

    def __init__(self, storage: Storage, folder: str, selection: Selection) -> None:
        self._storage = storage
        self._top = self._folder = folder.rstrip("/")
        self._damage: dict[str, str] = {}  # by the path of a file that could not be read, the cause
        self.stored = self._listed(self._top)
        self.subfolder = ""  # of a run with other groups or another key than the history's
        latest = self.stored.latest_profile(None)
        selection = selection_after(latest, selection)
        if any(key_columns(profile) != key_columns(selection) for profile in latest.values()):
            self.subfolder = f"_by_{fingerprint(key_columns(selection))}"
            self._folder = f"{self._top}/{self.subfolder}"
            own = self._listed(self._folder)
            self.stored = replace(self.stored, profiles=own.profiles, verdicts=own.verdicts, settings_from=latest)

    def _listed(self, folder: str) -> StoredHistory:
        entry = self._storage.entry(folder)
        if entry and not entry.is_folder:
            raise DataError(f"the history {folder} is a file; name a folder, which need not exist yet")
        files = self._storage.children(folder) if entry else []

        def paths(suffix: str) -> dict[Period, str]:
            return {period: file.path for file in files if (period := Period.of_file(file.name, suffix))}

        profiles, verdicts = paths(_PROFILE_SUFFIX), paths(_VERDICTS_SUFFIX)
        return StoredHistory(
            ByPeriod(profiles, partial(self._read, profiles, read_profile)),
            ByPeriod(verdicts, partial(self._read, verdicts, read_verdicts)),
            is_kept=True,
            skipped=set(paths(_SKIP_SUFFIX)),
            accepted=set(paths(_ACCEPT_SUFFIX)),
        )

    def refuse_another_table(
        self, named_columns: Sequence[str], table: Table, today: Period, window: Mapping[Period, ProfileRecord]
    ) -> None:
        """Raise an error if this history seems to be another table's, because fewer than half the columns are shared.

        The table is compared with the latest profile in the window or, if that has none, with the nearest that is
        stored. Columns that the user has named count as the table's own, since one that has vanished is a finding.
        """
        profiles = _with_columns(window) or self._nearest_profile(today, window)
        ambiguous = ambiguous_paths(table)
        table_columns = [name_of(path, ambiguous) for path in table.all_paths if path != (PERIOD,)]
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
        periods = self.stored.profiles.periods
        nearest = sorted(period for period in periods if period >= today)[:1] or sorted(periods - set(window))[-1:]
        return _with_columns(self.stored.profiles.get(nearest))

    def damage_notes(self, output: MonitorOutput) -> list[str]:
        """A note for each file of an earlier period that could not be read, and that this run does not write anew."""
        rewritten = set(_files_of(output, run_id=None))
        today = output.today.file_name("")
        return [
            f"The history's file {path} went unused: {cause}. Run that period again, or remove the file."
            for path, cause in self._damage.items()
            if (name := path.rpartition("/")[2]) not in rewritten and name < today
        ]

    def store(self, output: MonitorOutput, run_id: str | None) -> None:
        """Write the run's marks, verdicts and profiles."""
        for suffix, periods in ((_SKIP_SUFFIX, output.newly_skipped), (_ACCEPT_SUFFIX, output.newly_accepted)):
            for period in periods:
                content = json.dumps({"kind": _MARKS[suffix], "schema_version": 1})
                write_bytes(self._storage, f"{self._top}/{period.file_name(suffix)}", f"{content}\n".encode())
        for period in output.no_longer_accepted:
            if self._storage.entry(path := f"{self._top}/{period.file_name(_ACCEPT_SUFFIX)}"):
                self._storage.remove(path)
        for name, record in _files_of(output, run_id).items():
            write_bytes(self._storage, f"{self._folder}/{name}", f"{to_json(record)}\n".encode())

    def _read(
        self, paths: Mapping[Period, str], parse: Callable[[Any], _Record], periods: Sequence[Period]
    ) -> dict[Period, _Record]:
        """The records of these periods, fetched in parallel. A damaged one is left out, and its cause is kept."""
        with ThreadPoolExecutor(THREADS) as threads:
            contents = {period: threads.submit(read_bytes, self._storage, paths[period]) for period in periods}
        records = {}
        for period, content in contents.items():
            try:
                records[period] = parse(parse_json(content.result()))
            except DataError as error:
                self._damage[paths[period]] = str(error).rpartition("; ")[0] or str(error)
        return records


def _files_of(output: MonitorOutput, run_id: str | None) -> dict[str, Any]:
    """The records that a run stores, by the name of their file, in the order in which they are written."""
    files: dict[str, Any] = {}
    for period in sorted({*output.new_profiles, *output.new_verdicts}):
        if period in output.new_profiles:
            files[period.file_name(_PROFILE_SUFFIX)] = replace(output.new_profiles[period], run_id=run_id)
        if period in output.new_verdicts:  # after the profile: they say that it is of the table's present contents
            files[period.file_name(_VERDICTS_SUFFIX)] = output.new_verdicts[period]
    return files


def _with_columns(profiles: Mapping[Period, ProfileRecord]) -> dict[Period, ProfileRecord]:
    return {period: profile for period, profile in profiles.items() if profile.columns}
