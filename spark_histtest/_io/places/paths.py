"""The files that a path or a glob names."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import Entry, Storage
from spark_histtest._io.places.stream_log import committed_names

_MOST_LOGS = 20  # of a glob's folders that are looked at: they are nearly always parts of one table


class Files:
    """A path or a glob, resolved."""

    def __init__(self, storage: Storage, path: str) -> None:
        self.storage, self.path = storage, path
        literal = storage.entry(path)
        self._named = literal and literal.path
        self.roots = [literal] if literal else [each for each in storage.matching(path) if not is_hidden(each.name)]
        if not self.roots:
            raise DataError(f"the path {path} does not exist; check its spelling")

    @property
    def paths(self) -> list[str]:
        return [root.path for root in self.roots]

    def walk(self) -> Iterator[Entry]:
        """Every file of data, at any depth."""
        return (file for root in self.roots for file in self._below(root) if self.is_committed(file.name))

    def is_committed(self, name: str) -> bool:
        """False for a file that a stream left behind."""
        return self._committed is None or name in self._committed

    @functools.cached_property
    def _committed(self) -> set[str] | None:
        """A file that is named by itself is read, whatever any log says."""
        if self.roots[0].path == self._named and not self.roots[0].is_folder:
            return None
        places = {root.path if root.is_folder else root.path.rpartition("/")[0]: root for root in self.roots}
        logs = [committed_names(self.storage, root) for root in list(places.values())[:_MOST_LOGS]]
        return None if None in logs else set().union(*filter(None, logs))

    def first(self) -> Entry:
        found = next((file for file in self.walk() if file.size), None)
        if found is None:
            raise DataError(f"{self.path} is empty: it holds no data; check the source")
        return found

    def _below(self, entry: Entry) -> Iterator[Entry]:
        if not entry.is_folder:
            yield entry
            return
        for child in self.storage.children(entry.path):
            if not is_hidden(child.name):
                yield from self._below(child)


def is_hidden(name: str) -> bool:
    """Hadoop's convention for markers, checksums and files that are still being copied."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("._COPYING_")
