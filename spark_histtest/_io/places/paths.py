"""Resolving a path or a glob to the data files that it names.

Both engines build a `Files` for the user's source, and take the list of files from its `data`. That list leaves out
hidden files, and the files that a Spark stream never committed. Files that belong to a lake table are refused.
The markers of lake tables and the logs of streams are looked for below the path, above it, and behind symbolic links.
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from spark_histtest._errors import DataError
from spark_histtest._io.places.lakes import (
    PARTITION_MARKERS,
    TABLE_MARKERS,
    lakes_marked_by,
    refuse_hive_folders,
    refuse_lakes,
)
from spark_histtest._io.places.storage import THREADS, Entry, LocalStorage, Storage, folders_above, parent_of
from spark_histtest._io.places.stream_log import STREAM_LOG, committed_names


class _Tree(NamedTuple):
    """The result of listing the roots recursively."""

    files: list[Entry]  # all that are not hidden
    stream_logs: dict[str, Entry]  # by the folder whose files each log governs


class Files:
    """The files under a path or a glob. Its folders are listed once, when the files are first needed.

    `roots` are the files and folders that the path or the glob matches directly.
    """

    def __init__(self, storage: Storage, path: str) -> None:
        self.storage = storage
        self.path = path
        literal = storage.entry(path)
        self._is_one_named_file = literal is not None and not literal.is_folder
        if literal:
            self.roots = [literal]
        else:
            self.roots = [match for match in dict.fromkeys(storage.matching(path)) if not is_hidden(match.name)]
        if not self.roots:
            raise DataError(f"the path {path} does not exist; check its spelling")

    @property
    def paths(self) -> list[str]:
        """The paths of the roots."""
        return [root.path for root in self.roots]

    @functools.cached_property
    def data(self) -> list[Entry]:
        """Every data file at any depth, except those that a Spark stream wrote and never committed."""
        committed = {folder: committed_names(self.storage, log) for folder, log in self._tree.stream_logs.items()}

        def is_committed(file: Entry) -> bool:
            return all(file.name in committed[folder] for folder in folders_above(file.path) if folder in committed)

        return [file for file in self._tree.files if not committed or is_committed(file)]

    def first(self) -> Entry:
        """The first data file that is not empty. Raises `DataError` if there is none."""
        first = next((file for file in self.data if file.size), None)
        if first is None:
            raise DataError(f"{self.path} is empty: it holds no data; check the source")
        return first

    def in_fewest_paths(self, files: Collection[str]) -> list[str]:
        """A short list of paths that covers exactly these files: a folder stands in for them if it holds no others."""
        if self._tree.stream_logs:  # given a stream's folder, Spark would read its log instead
            return list(files)
        chosen_below = Counter(folder for path in files for folder in self._folders_up_to_root(path))
        complete_folders = {
            folder
            for folder, count in chosen_below.items()
            if count == self._files_below[folder] and not is_hidden(folder.rpartition("/")[2])
        }

        def highest_cover(path: str) -> str:
            folders = [folder for folder in self._folders_up_to_root(path) if folder in complete_folders]
            return folders[-1] if folders else path

        return list(dict.fromkeys(map(highest_cover, files)))

    @functools.cached_property
    def _files_below(self) -> Counter[str]:
        """For each folder, the number of files that it holds at any depth."""
        return Counter(folder for file in self._tree.files for folder in self._folders_up_to_root(file.path))

    @functools.cached_property
    def _root_paths(self) -> set[str]:
        return set(self.paths)

    def _folders_up_to_root(self, path: str) -> Iterator[str]:
        """The ancestors of a file, from its own folder up to the root that it lies under."""
        while path not in self._root_paths:
            path = parent_of(path)
            if not path:
                return
            yield path

    @functools.cached_property
    def _tree(self) -> _Tree:
        """Lists the roots breadth first, so that all the folders of one level are requested at once."""
        logs = {parent_of(log.path): log for log in self._stream_logs_above()}
        logs |= self._stream_logs_behind_links(self.roots, resolve_ancestors=True)
        files = [root for root in self.roots if not root.is_folder]
        level = self.roots
        while folders := [entry.path for entry in level if entry.is_folder]:
            children = self.storage.children(*folders)
            refuse_lakes(self.storage, children)
            logs |= {parent_of(child.path): child for child in children if child.name == STREAM_LOG}
            level = [child for child in children if not is_hidden(child.name)]
            logs |= self._stream_logs_behind_links(level, resolve_ancestors=False)
            files += [entry for entry in level if not entry.is_folder]
        return _Tree(sorted(set(files), key=lambda file: file.path.split("/")), logs)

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
        entries = [*self._probe_for_markers(common_ancestors), *self.storage.children(*other_ancestors)]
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

    def _probe_for_markers(self, folders: Sequence[str]) -> list[Entry]:
        """The lake markers and stream logs in a chain of folders, found by name and without listing the folders.

        `folders` run from the lowest to the highest, and the result from the highest to the lowest.
        """

        def marker_at(path: str) -> Entry | None:
            with suppress(DataError, OSError):  # a folder that is closed to us has no table of ours
                entry = self.storage.entry(path)
                if entry and (entry.name == STREAM_LOG or any(lakes_marked_by(self.storage, [entry]))):
                    return entry
            return None

        paths = [f"{folder}/{name}" for folder in reversed(folders) for name in (*TABLE_MARKERS, STREAM_LOG)]
        if folders:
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
