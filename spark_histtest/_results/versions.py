"""The version of the stored format, and the first checks on any result or profile that is read back.

`parse_json` and `parse_json_lines` turn a file's content into plain dicts and lists. `check_version` refuses what a
newer release has written. Each raises a `DataError` that says which file to use instead.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from spark_histtest._errors import DataError

SCHEMA_VERSION = 1  # of results and histograms; profiles have a version of their own


def parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise DataError(f"this is not one JSON object ({error}); use the JSON that --output wrote") from None


def parse_json_lines(content: bytes) -> list[Any]:
    """The JSON objects in a file. --output writes one a line, but they may also be indented, or in an array."""
    decoder = json.JSONDecoder()
    objects: list[Any] = []
    position = 0
    try:
        text = content.decode(json.detect_encoding(content)).strip()
        while position < len(text) or not objects:  # an empty file is decoded too, and so gives an error
            item, position = decoder.raw_decode(text, position)
            if isinstance(item, list) and item:
                objects.extend(item)
            else:
                objects.append(item)
            while text[position : position + 1].isspace():
                position += 1
    except ValueError as error:
        raise DataError(f"the baseline is not JSON ({error}); use the file that --output wrote") from None
    return objects


def check_version(stored: Any, newest: int = SCHEMA_VERSION, what: str = "result") -> None:
    """Raise a `DataError` unless the parsed JSON has a `schema_version` from 1 to `newest`."""
    version = stored.get("schema_version") if isinstance(stored, Mapping) else None
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise DataError(f"this is not a stored {what}: it has no schema_version; use the JSON that --output wrote")
    if version > newest:
        raise DataError(
            f"this {what} has schema_version {version}, but this release reads up to {newest}; "
            "upgrade spark-histtest to open it"
        )
