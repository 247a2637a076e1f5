"""Resolving a path or a glob to the data files that it names.

Hidden files are left out, and so are those that a Spark stream never committed. Files that belong to a lake table are
refused. The markers of lake tables and the logs of streams are looked for below the path, above it, and behind links.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from spark_histtest._errors import DataError
from spark_histtest._io.places.lakes import (
    PARTITION_MARKERS,
    STREAM_LOG,
    TABLE_MARKERS,
    committed_names,
    lakes_marked_by,
    refuse_hive_folders,
    refuse_lakes,
)
from spark_histtest._io.places.storage import (
    THREADS,
    Entry,
    LocalStorage,
    Storage,
    folders_above,
    parent_of,
    refuse_problems,
)

# Takes the folders of one level of a table, and returns those that may hold rows which are wanted.
ChooseFolders = Callable[[list[Entry]], list[Entry]]


class Files:
    """The files under a path or a glob. No folder is listed before it is needed, and none twice.

    `roots` are the files and folders that the path or the glob matches directly.
    """

    def __init__(self, storage: Storage, path: str) -> None:
        self.storage = storage
        self.path = path
        literal = storage.entry(path)
        self._is_one_named_file = literal is not None and not literal.is_folder
        if literal and not (literal.problem and re.search(r"[*?\[{]", path)):
            self.roots = [literal]
        else:
            self.roots = [match for match in dict.fromkeys(storage.matching(path)) if not is_hidden(match.name)]
        if not self.roots:
            raise DataError(f"the path {path} does not exist; check its spelling")
        refuse_problems(self.roots)
        self.in_use: set[str] = set()  # the paths of the files that are read
        self._listings: dict[str, list[Entry]] = {}  # by folder
        self._has_stream_log = False

    @property
    def paths(self) -> list[str]:
        """The paths of the roots."""
        return [root.path for root in self.roots]

    def children(self, folders: Sequence[str]) -> list[Entry]:
        """The files and folders that lie directly in these folders."""
        unlisted = [folder for folder in folders if folder.rstrip("/") not in self._listings]
        listings: dict[str, list[Entry]] = {folder.rstrip("/"): [] for folder in unlisted}
        for child in self.storage.children(*unlisted):
            listings[parent_of(child.path)].append(child)
        self._listings |= listings
        return [child for folder in folders for child in self._listings[folder.rstrip("/")]]

    def data(self, choose: ChooseFolders = list) -> list[Entry]:
        """The data files at any depth, and the folders that `choose` passes over. Each level is listed at once."""
        logs = {parent_of(log.path): log for log in self._stream_logs_above}
        logs |= self._stream_logs_behind_links(self.roots, resolve_ancestors=True)
        files = [root for root in self.roots if not root.is_folder]
        level = self.roots
        while folders := [entry for entry in level if entry.is_folder]:
            chosen = choose(folders)
            files += set(folders) - set(chosen)
            children = self.children([folder.path for folder in chosen])
            refuse_lakes(self.storage, children)
            logs |= {parent_of(child.path): child for child in children if child.name == STREAM_LOG}
            level = [child for child in children if not is_hidden(child.name)]
            refuse_problems(level)
            logs |= self._stream_logs_behind_links(level, resolve_ancestors=False)
            files += [entry for entry in level if not entry.is_folder]
        self._has_stream_log |= bool(logs)
        for folder, log in logs.items():
            committed = committed_names(self.storage, log)
            files = [file for file in files if file.name in committed or not file.path.startswith(f"{folder}/")]
        return sorted(set(files), key=lambda file: file.path.split("/"))

    def in_fewest_paths(self, files: Collection[str]) -> list[str]:
        """A short list of paths that covers exactly these files: a folder stands in for them if it holds no others."""
        paths = set(files)

        def is_covered(folder: str) -> bool:
            if folder not in self._listings or is_hidden(folder.rpartition("/")[2]):
                return False
            return all(child.path in paths or is_hidden(child.name) for child in self._listings[folder])

        # Given a stream's folder, Spark would read its log instead.
        while not self._has_stream_log and (covered := set(filter(is_covered, set(map(parent_of, paths))))):
            paths = {path for path in paths if parent_of(path) not in covered} | covered
        return sorted(paths)

    def refuse_changes(self) -> None:
        """Raises `DataError` if a file in use has been replaced or changed since it was listed."""
        folders = sorted(set(map(parent_of, self.in_use)) & self._listings.keys())
        named = [root for root in self.roots if root.path in self.in_use]
        before = {file.path: file for file in (*named, *self.children(folders)) if file.path in self.in_use}
        now: list[Entry | None] = []
        with suppress(DataError):  # a file that has gone was either read whole, or has raised an error already
            now += self.storage.children(*folders)
            if named:
                now += [self.storage.entry(self.path)] if self._is_one_named_file else self.storage.matching(self.path)
        for file in filter(None, now):
            if before.get(file.path, file) != file:
                raise DataError(f"the file {file.path} changed during the run; run again when nothing is writing")

    @functools.cached_property
    def _stream_logs_above(self) -> list[Entry]:
        """The logs of the streams whose output the roots are part of. A lake table at any height above is refused.

        A single file that the user names is read whatever a stream's log says.
        """
        ancestors = {folder for root in self.roots for folder in folders_above(root.path)}
        common_ancestors = [
            folder
            for folder in folders_above(self.roots[0].path)
            if all(root.path.startswith(f"{folder}/") for root in self.roots)
        ]
        # The glob has listed the other ancestors already, so they can be listed again. The common ones may be vast,
        # or closed to us, so they are only probed for the markers' names.
        other_ancestors = sorted(ancestors - set(common_ancestors))
        markers = self._probe_for_markers(common_ancestors, not all(root.is_folder for root in self.roots))
        entries = [*markers, *self.storage.children(*other_ancestors)]
        refuse_lakes(self.storage, [*entries, *self.roots])
        refuse_hive_folders(ancestors)
        if self._is_one_named_file:
            return []
        table_folders = {folder for root in self.roots for folder in _folders_up_to_table(root)}
        return [entry for entry in entries if entry.name == STREAM_LOG and parent_of(entry.path) in table_folders]

    def _stream_logs_behind_links(self, entries: Sequence[Entry], resolve_ancestors: bool) -> dict[str, Entry]:
        """For each linked folder among the entries, the log of the stream whose output its target is part of.

        A link into a lake table is refused. Only the local file system has symbolic links.
        """
        if not isinstance(self.storage, LocalStorage):
            return {}

        @functools.cache
        def markers_at_or_above(folder: str) -> list[Entry]:
            return self._probe_for_markers([folder, *folders_above(folder)])

        logs = {}
        for entry in entries:
            target = self.storage.link_target(entry, resolve_ancestors)
            if target is None:
                continue
            markers = markers_at_or_above(parent_of(target.path))
            refuse_lakes(self.storage, markers)
            refuse_hive_folders([target.path, *folders_above(target.path)])
            if not entry.is_folder:
                continue
            for marker in markers:
                if marker.name == STREAM_LOG and parent_of(marker.path) in _folders_up_to_table(target):
                    logs[entry.path] = marker
        return logs

    def _probe_for_markers(self, folders: Sequence[str], beside_files: bool = True) -> list[Entry]:
        """The lake markers and stream logs in a chain of folders, found by name and without listing the folders.

        `folders` run from the lowest to the highest, and the result from the highest to the lowest. `beside_files` says
        that the lowest may hold data files.
        """

        def marker_at(path: str) -> Entry | None:
            with suppress(DataError, OSError):  # a folder that is closed to us has no table of ours
                entry = self.storage.entry(path)
                if (
                    entry
                    and not entry.problem
                    and (entry.name == STREAM_LOG or any(lakes_marked_by(self.storage, [entry])))
                ):
                    return entry
            return None

        paths = [f"{folder}/{name}" for folder in reversed(folders) for name in (*TABLE_MARKERS, STREAM_LOG)]
        if folders and beside_files:
            paths += [f"{folders[0]}/{name}" for name in PARTITION_MARKERS]
        with ThreadPoolExecutor(THREADS) as threads:
            return list(filter(None, threads.map(marker_at, paths)))


def _folders_up_to_table(root: Entry) -> Iterator[str]:
    """The ancestors of a data file or a partition folder, up to the top folder of its table.

    That is the first whose name is not of the form key=value. A root that is itself such a folder has none.
    """
    if root.is_folder and "=" not in root.name:
        return
    for folder in folders_above(root.path):
        yield folder
        if "=" not in folder.rpartition("/")[2]:
            return


def is_hidden(name: str) -> bool:
    """Whether Hadoop's convention marks this name as no data: a marker, a checksum or a file still being copied."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")
