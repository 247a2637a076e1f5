"""What the user asked to have read."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from spark_histtest._columns.spans import Times

LISTING_OPTIONS = ("recursivefilelookup", "pathglobfilter", "basepath", "modifiedbefore", "modifiedafter")


@dataclass(frozen=True)
class Request:
    source: str | None = None
    table: str | None = None
    format: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()  # all that are used; none for every column
    where: str | None = None
    parse: str | None = None
    sheet: str | None = None
    times: Times | None = None  # partitions of other times need not be read

    def filters_on(self, name: str) -> bool:
        outside_quotes = re.sub(
            r"`[^`]*`|('(?:[^'\\]|\\.)*')", lambda found: "" if found[1] else found[0], self.where or ""
        )
        pattern = rf"(?<!\w){re.escape(name.replace('`', '``'))}(?!\w)"
        return bool(name and re.search(pattern, outside_quotes, re.IGNORECASE))

    def option(self, name: str) -> str | None:
        return next((value for key, value in self.options.items() if key.lower() == name.lower()), None)

    @property
    def reader_options(self) -> dict[str, str]:
        """Without those that choose the files."""
        return {key: value for key, value in self.options.items() if key.lower() not in LISTING_OPTIONS}

    def is_on(self, name: str) -> bool:
        return (self.option(name) or "").lower() == "true"
