"""The commit log that Spark Structured Streaming keeps beside the files that it writes.

A micro-batch that failed leaves files behind, and only the log tells them from the table's own.
"""

from __future__ import annotations

import json
import re
from urllib.parse import unquote

from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import Entry, Storage, read_bytes

STREAM_LOG = "_spark_metadata"  # the log's folder


def committed_names(storage: Storage, log: Entry) -> set[str]:
    """The names, without their folders, of the data files that the log has committed.

    Spark gives each file a unique name, so the log still applies after the table has been moved.
    """
    batches = {
        int(file.name.partition(".")[0]): file
        for file in storage.children(log.path)
        if re.fullmatch(r"\d+(\.compact)?", file.name)
    }
    # A compacted batch repeats all those before it.
    first = max((number for number, file in batches.items() if file.name.endswith(".compact")), default=0)
    last = max(batches, default=-1)
    names: set[str] = set()
    for number in range(first, last + 1):
        try:
            names |= _names_in_batch(read_bytes(storage, batches[number].path))
        except (KeyError, ValueError, TypeError, AttributeError):
            raise DataError(
                f"batch {number} of the stream's log {log.path} is missing or corrupt; restore it"
            ) from None
    return names


def _names_in_batch(content: bytes) -> set[str]:
    """The names of the files that one batch adds. Its first line is a version, and each other is a file in JSON."""
    files = [json.loads(line) for line in content.splitlines()[1:]]
    return {unquote(file["path"]).rpartition("/")[2] for file in files if file.get("action") != "delete"}
