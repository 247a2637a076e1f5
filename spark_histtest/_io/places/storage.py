"""The `Storage` interface to a file system, its implementation for the local disk, and helpers for paths."""

from __future__ import annotations

import fnmatch
import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple, Protocol

from spark_histtest._errors import DataError

THREADS = 32  # requests in flight at once: on an object store, each is mostly waiting


class Entry(NamedTuple):
    """A file or a folder, like Hadoop's `FileStatus`."""

    path: str  # with its scheme, as in file:/data/part-0.csv
    is_folder: bool
    size: int  # in bytes
    modified: float  # seconds since 1970
    problem: str = ""  # why a name that its folder lists cannot be examined; the other fields then mean nothing

    @property
    def name(self) -> str:
        return self.path.rstrip("/").rpartition("/")[2]


class Storage(Protocol):
    """The few operations that we need of a file system."""

    def entry(self, path: str) -> Entry | None:
        """The file or folder at this path, or None if there is none."""

    def matching(self, pattern: str) -> list[Entry]:
        """The files and folders that match a glob in Hadoop's syntax."""

    def children(self, *folders: str) -> list[Entry]:
        """The files and folders that lie directly in any of these folders."""

    def open(self, file: Entry) -> IO[bytes]:
        """Opens a file for reading."""

    def write(self, path: str, content: bytes) -> None:
        """Writes a file atomically, under a hidden name first. If it replaces one, it keeps that one's permissions."""

    def remove(self, path: str) -> None:
        """Deletes a file."""

    def credentials(self, path: str) -> dict[str, str]:
        """The options with which the package `deltalake` reaches this path as we do. Most need none."""
        return {}


def parent_of(path: str) -> str:
    """The folder that holds a path, without a trailing slash.

    The top folder is therefore "file:" or "s3a://bucket", and its parent is the empty string.
    """
    parent = path.rstrip("/").rpartition("/")[0]
    return "" if parent.endswith(":/") else parent


def folders_above(path: str) -> Iterator[str]:
    """The ancestors of a path, from its parent up to the top folder."""
    while path := parent_of(path):
        yield path


def without_scheme(path: str) -> str:
    """The path without what programs spell in several ways, such as file:/ and file:///, or s3:// and s3a://."""
    return re.sub(r"^([\w+.-]+:)?/+", "", path)


def local_path(path: str) -> str:
    """The absolute path on this machine for a relative path, one that starts with ~, or a file: URI."""
    return os.path.abspath(os.path.expanduser(re.sub("^file:(//)?", "", path)))


@contextmanager
def explaining_os_errors(path: str, action: str) -> Iterator[None]:
    """Turns an `OSError` into a `DataError` that names the path and the action, such as "read"."""
    try:
        yield
    except OSError as error:
        raise DataError(
            f"cannot {action} {path}: {error.strerror or error}; check the path and its permissions"
        ) from None


def matching_by_listing(storage: Storage, pattern: str) -> list[Entry]:
    """The matches of a glob, found a level of folders at a time. As in a shell, * skips names that begin with a dot."""
    matches = []
    for python_glob in _python_globs(pattern):
        folder, _, name = python_glob.rpartition("/")
        has_wildcard = re.search(r"[*?\[]", folder)
        parents = matching_by_listing(storage, folder) if has_wildcard else [storage.entry(f"{folder}/")]
        refuse_problems(filter(None, parents))
        for child in storage.children(*(parent.path for parent in parents if parent and parent.is_folder)):
            if fnmatch.fnmatchcase(child.name, name) and (name.startswith(".") or not child.name.startswith(".")):
                matches.append(child)
    return matches


def refuse_problems(entries: Iterable[Entry]) -> None:
    """Raises `DataError` if any of these could not be examined. To leave it out would lose its rows in silence."""
    for entry in entries:
        if entry.problem:
            raise DataError(f"{entry.path} cannot be examined: {entry.problem}; mend it, or remove it from the table")


def _python_globs(pattern: str) -> list[str]:
    """The globs in Python's syntax that one in Hadoop's stands for: {a,b} is expanded, and [^a] becomes [!a]."""
    braces = re.search(r"\{([^{}]*)\}", pattern)
    if braces is None:
        return [pattern.replace("[^", "[!")]
    globs = []
    for alternative in braces[1].split(","):
        globs += _python_globs(pattern[: braces.start()] + alternative + pattern[braces.end() :])
    return globs


def hidden_name() -> str:
    """A unique name for a temporary file. It starts with a dot, so that readers of the folder skip it."""
    return f".histtest-{uuid.uuid4().hex}.tmp"


class LocalStorage(Storage):
    """The `Storage` of this machine's own file system."""

    def entry(self, path: str) -> Entry | None:
        path = local_path(path)
        try:
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError, ValueError):
            is_dangling = os.path.islink(path)
            return Entry(f"file:{path}", False, 0, 0, "it is a link that leads nowhere") if is_dangling else None
        except OSError as error:
            return Entry(f"file:{path}", False, 0, 0, error.strerror or str(error))
        return Entry(f"file:{path}", stat.S_ISDIR(status.st_mode), status.st_size, status.st_mtime)

    def matching(self, pattern: str) -> list[Entry]:
        return matching_by_listing(self, local_path(pattern))

    def children(self, *folders: str) -> list[Entry]:
        children = []
        for folder in folders:
            with explaining_os_errors(folder, "list"):
                names = sorted(os.listdir(local_path(folder)))
            children += [entry for name in names if (entry := self.entry(f"{folder.rstrip('/')}/{name}"))]
        return children

    def link_target(self, entry: Entry, resolve_ancestors: bool) -> Entry | None:
        """The entry at its real path if it is a symbolic link, and otherwise None.

        With `resolve_ancestors`, an entry also counts as a link if a folder above it is one. Without, the entry is
        taken to lie inside a table, and a link to one of its own ancestors is refused.
        """
        path = local_path(entry.path)
        real = os.path.realpath(path) if resolve_ancestors or os.path.islink(path) else path
        if real == path:
            return None
        real_parent = os.path.realpath(os.path.dirname(path))
        if not resolve_ancestors and f"{real_parent}/".startswith(f"{real}/"):
            raise DataError(f"the link {path} leads to a folder that holds it, so the table has no end; remove it")
        return entry._replace(path=f"file:{real}")

    def open(self, file: Entry) -> IO[bytes]:
        with explaining_os_errors(file.path, "read"):
            return open(local_path(file.path), "rb")

    def write(self, path: str, content: bytes) -> None:
        target = Path(local_path(path))
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced, and a folder fails
            target.write_bytes(content)
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(hidden_name())
        try:
            with draft.open("wb") as file:
                if target.exists():  # before any content, which may be private
                    with suppress(PermissionError):
                        os.chown(draft, -1, target.stat().st_gid)
                    shutil.copymode(target, draft)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, path: str) -> None:
        os.remove(local_path(path))


def read_bytes(storage: Storage, path: str) -> bytes:
    """The whole content of a file. Raises `DataError` if it is missing or cannot be read."""
    with explaining_os_errors(path, "read"):
        file = storage.entry(path)
        if file is None or file.is_folder:
            raise DataError(f"there is no file {path}; check its spelling")
        with storage.open(file) as stream:
            return stream.read()


def write_bytes(storage: Storage, path: str, content: bytes) -> None:
    """Writes or replaces a file atomically. Raises `DataError` if it cannot."""
    with explaining_os_errors(path, "write"):
        storage.write(path, content)
