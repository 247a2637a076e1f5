"""What the user asked to have read, and the files that it names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from pyspark.sql import DataFrameReader, SparkSession

from spark_histtest._reading.storage import Entry, Storage, storage_of
from spark_histtest._types.errors import DataError


@dataclass(frozen=True)
class Request:
    source: str | None = None
    table: str | None = None
    format: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()  # all that are tested, grouped by or used as weights
    where: str | None = None
    parse: str | None = None

    def filters_on(self, name: str) -> bool:
        outside_quotes = re.sub(
            r"`[^`]*`|('(?:[^'\\]|\\.)*')", lambda found: "" if found[1] else found[0], self.where or ""
        )
        pattern = rf"(?<!\w){re.escape(name.replace('`', '``'))}(?!\w)"
        return bool(name and re.search(pattern, outside_quotes, re.IGNORECASE))

    def option(self, name: str) -> str | None:
        return next((value for key, value in self.options.items() if key.lower() == name.lower()), None)


class Files:
    """A path or a glob, resolved."""

    def __init__(self, spark: SparkSession, path: str) -> None:
        self.spark, self.path = spark, path
        self.storage: Storage = storage_of(spark, path)
        literal = self.storage.entry(path)
        self.roots = [literal] if literal else [each for each in self.storage.matching(path) if not _hidden(each)]
        if not self.roots:
            raise DataError(f"the path {path} does not exist; check its spelling")

    @property
    def paths(self) -> list[str]:
        return [root.path for root in self.roots]

    def reader(self, kind: str, options: Mapping[str, str]) -> DataFrameReader:
        """For `paths`, which are no longer patterns."""
        return self.spark.read.format(kind).option("__globPaths__", "false").options(**options)

    def first(self) -> Entry:
        found = next((file for root in self.roots for file in self._walk(root) if file.size), None)
        if found is None:
            raise DataError(f"{self.path} is empty: it holds no data; check the source")
        return found

    def _walk(self, entry: Entry) -> Iterator[Entry]:
        if not entry.is_folder:
            yield entry
            return
        for child in self.storage.children(entry.path):
            if not _hidden(child):
                yield from self._walk(child)

    def check_nested(self, recursive: bool) -> None:
        """Spark passes over folders that are not partitions, without a word."""
        for root in self.roots[:20] if not recursive else ():
            for child in self.storage.children(root.path) if root.is_folder else ():
                if child.is_folder and "=" not in child.name and not _hidden(child) and next(self._walk(child), None):
                    raise DataError(
                        f"{self.path} holds the folder {child.name!r}, which is no partition, so Spark would skip it; "
                        "name the files with a glob, or add --option recursiveFileLookup=true"
                    )


def _hidden(entry: Entry) -> bool:
    return entry.name.startswith(".") or (entry.name.startswith("_") and "=" not in entry.name)
