"""The user's description of the table to read: its path or name, its format, its options and the columns in use."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from spark_histtest._columns.names import folded
from spark_histtest._columns.spans import Times

# Spark's options that choose which files are read, in lower case.
LISTING_OPTIONS = ("recursivefilelookup", "pathglobfilter", "basepath", "modifiedbefore", "modifiedafter")
TIME_TRAVEL_OPTIONS = {"versionasof", "timestampasof"}
# Identifiers in backticks are matched too, so that an apostrophe inside one does not open a literal.
_IDENTIFIER_OR_LITERAL = re.compile(r"`[^`]*`|(?P<literal>'(?:[^'\\]|\\.)*')")


@dataclass(frozen=True)
class Request:
    """A table to read, as the command line's flags describe it."""

    source: str | None = None  # a path, a glob or a URI
    table: str | None = None  # a name in Spark's catalog
    format: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)  # from --option
    columns: Sequence[str] = ()  # all the columns in use; empty stands for every column
    where: str | None = None  # a filter in SQL
    parse: str | None = None  # how text is to be read as numbers or times
    sheet: str | None = None  # of a workbook
    times: Times | None = None  # the spans of time in use; partitions of other times need not be read

    def filters_on(self, name: str) -> bool:
        """Whether the `where` filter mentions this name as a whole word, outside its string literals."""
        without_literals = _IDENTIFIER_OR_LITERAL.sub(
            lambda match: "" if match["literal"] else match[0], self.where or ""
        )
        whole_word = rf"(?<!\w){re.escape(name.replace('`', '``'))}(?!\w)"
        return bool(name and re.search(whole_word, without_literals, re.IGNORECASE))

    def uses(self, name: str) -> bool:
        return self.filters_on(name) or folded(name) in map(folded, self.columns)

    def option(self, name: str) -> str | None:
        """The value of an option, or None if it is not given. As in Spark, the case of its name does not matter."""
        return next((value for key, value in self.options.items() if key.lower() == name.lower()), None)

    def with_options(self, options: Mapping[str, str]) -> Request:
        """The request with these options too, each in place of any that has its name."""
        replaced = set(map(str.lower, options))
        replaced |= TIME_TRAVEL_OPTIONS if replaced & TIME_TRAVEL_OPTIONS else set()  # either chooses the version
        kept = {key: value for key, value in self.options.items() if key.lower() not in replaced}
        return replace(self, options=kept | dict(options))

    @property
    def is_jdbc(self) -> bool:
        return (self.source or "").startswith("jdbc:") or (self.format or "").lower() == "jdbc"

    @property
    def reader_options(self) -> dict[str, str]:
        """The options that say how a file is read, without those that choose the files."""
        return {key: value for key, value in self.options.items() if key.lower() not in LISTING_OPTIONS}

    def is_on(self, name: str) -> bool:
        """Whether an option is set to "true"."""
        return (self.option(name) or "").lower() == "true"
