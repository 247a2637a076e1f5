"""The version of the stored format, and the first checks on anything read back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from spark_histtest._errors import DataError

SCHEMA_VERSION = 1


def parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise DataError(f"this is not one JSON object ({error}); use the JSON that --output wrote") from None


def parse_json_lines(content: bytes) -> list[Any]:
    """The objects in a file: one a line, as --output writes them, or reformatted in any way."""
    found, at, decoder = list[Any](), 0, json.JSONDecoder()
    try:
        text = content.decode(json.detect_encoding(content)).strip()
        while at < len(text) or not found:
            item, at = decoder.raw_decode(text, at)
            found += item if isinstance(item, list) and item else [item]
            while text[at : at + 1].isspace():
                at += 1
    except ValueError as error:
        raise DataError(f"the baseline is not JSON ({error}); use the file that --output wrote") from None
    return found


def check_version(stored: Any, newest: int = SCHEMA_VERSION, what: str = "result") -> None:
    version = stored.get("schema_version") if isinstance(stored, Mapping) else None
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise DataError(f"this is not a stored {what}: it has no schema_version; use the JSON that --output wrote")
    if version > newest:
        raise DataError(
            f"this {what} has schema_version {version}, but this release reads up to {newest}; "
            "upgrade spark-histtest to open it"
        )
