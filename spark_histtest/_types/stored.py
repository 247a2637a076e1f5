"""The version of the stored format, and the first checks on anything read back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from .errors import DataError

SCHEMA_VERSION = 1


def parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise DataError(f"this is not one JSON object ({error}); use the JSON that --output wrote") from None


def check_version(stored: Any) -> None:
    version = stored.get("schema_version") if isinstance(stored, Mapping) else None
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise DataError("this is not a stored result: it has no schema_version; use the JSON that --output wrote")
    if version > SCHEMA_VERSION:
        raise DataError(
            f"this result has schema_version {version}, but this release reads up to {SCHEMA_VERSION}; "
            "upgrade spark-histtest to open it"
        )
