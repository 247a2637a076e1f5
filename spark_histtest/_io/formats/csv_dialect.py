"""The layout of a CSV file, found from its first lines and from the names that the user asked for."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

from spark_histtest._columns.names import folded
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.formats.code_pages import LATIN_PAGES, OTHER_PAGES, code_page_of
from spark_histtest._io.formats.csv_header import second_row
from spark_histtest._io.formats.decoding import HEAD, LONGEST_LINE, encoding_of, unpacked

_DELIMITERS = ",;\t|"
_ROWS = 300
_MOST_NULS = 0.1  # of the characters of a text file
NUL = "\udc00"  # stands for NUL while a line is parsed, because Python 3.10 refuses the real one
UNDECODED = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Choices:
    """What the user's --option settled."""

    sep: str | None = None
    encoding: str | None = None
    header: bool = True
    skiprows: int | None = None
    skipfooter: int | None = None
    quote: str = '"'
    escape: str | None = None
    comment: str | None = None
    nullvalue: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, str]) -> tuple[Choices, dict[str, str]]:
        """The choices, and the options that only Spark's own reader knows."""
        known: dict[str, Any] = {}
        rest = {}
        for key, value in options.items():
            name = {"delimiter": "sep", "charset": "encoding"}.get(key.lower(), key.lower())
            if name in ("skiprows", "skipfooter"):
                if not value.isdecimal():
                    raise ArgumentError(f"option {key} must be a number of rows, got {value!r}")
                known[name] = int(value)
            elif name in cls.__dataclass_fields__:
                known[name] = value.lower() != "false" if name == "header" else value.replace("\\t", "\t")
                if name in ("sep", "quote", "escape", "comment") and len(known[name]) != 1:
                    raise ArgumentError(f"option {key} must be one character, got {value!r}")
            elif name != "inferschema":  # types are always found from the values
                rest[key] = value
        return cls(**known), rest


@dataclass(frozen=True)
class Dialect:
    choices: Choices
    encoding: str
    delimiter: str
    skip: int  # lines above the header
    names: tuple[str, ...]
    data_from: int = 0  # lines above the first row of data
    notes: tuple[str, ...] = ()

    def rows(self, lines: Iterable[str], strict: bool) -> Any:
        csv.field_size_limit(LONGEST_LINE)
        choices = self.choices
        lines = (line.replace("\0", NUL) for line in lines)
        if choices.comment:
            lines = ("\n" if line.startswith(choices.comment) else line for line in lines)
        escape = None if choices.escape == choices.quote else choices.escape
        return csv.reader(
            itertools.islice(lines, self.skip, None),
            delimiter=self.delimiter,
            quotechar=choices.quote,
            escapechar=escape,
            skipinitialspace=self.delimiter != " ",
            strict=strict,
        )


def is_blank(row: Sequence[str]) -> bool:
    return not "".join(row).strip(" \t\x1a\u00a0\ufeff")


def dialect_of(raw: IO[bytes], path: str, choices: Choices, wanted: Sequence[str]) -> Dialect:
    """Leaves the file at its start."""
    page = None if choices.encoding else code_page_of(raw, path)
    with unpacked(raw, path) as stream:
        found = _sniffed(
            stream.peek(HEAD), path, replace(choices, encoding=choices.encoding or page), wanted, bool(page)
        )
    raw.seek(0)
    if choices.encoding or found.encoding.startswith("utf"):
        return found
    note = f"The file is not UTF-8, and was read as {found.encoding}; --option encoding=NAME names another code page."
    return replace(found, notes=(note, *found.notes))


def _sniffed(head: bytes, path: str, choices: Choices, wanted: Sequence[str], is_guessed: bool) -> Dialect:
    """The header is the line that has the wanted names and as many cells as the rows below it."""
    encoding = encoding_of(head, choices.encoding)
    text = head.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")
    if "\0" in text.partition("\n")[0] or text.count("\0") > _MOST_NULS * len(text):
        raise DataError(f"the file {path} is corrupt or is not text; restore it, or name its format with --format")
    asked = {folded(name) for name in wanted}
    found = _best(text, encoding, choices, asked)
    if found is None:
        raise DataError(f"the file {path} is empty; check the source")
    if not choices.header:
        return replace(found, names=tuple(f"_c{index}" for index in range(len(found.names))))
    if (is_guessed or UNDECODED.search(text)) and not asked <= set(map(folded, found.names)):
        # A code page that spells a wanted name is the right one.
        for page in (*LATIN_PAGES, *OTHER_PAGES):
            other = _best(head.decode(page, "replace"), page, choices, asked)
            if other and len(asked & set(map(folded, other.names))) > len(asked & set(map(folded, found.names))):
                return other
    return found


def _best(text: str, encoding: str, choices: Choices, asked: set[str]) -> Dialect | None:
    lines = list(itertools.islice(io.StringIO(text, newline=""), _ROWS + (choices.skiprows or 0)))
    declared = re.match(r'"?sep=(.)"?\s*$', lines[0]) if lines else None  # Excel's hint
    delimiters = choices.sep or (declared[1] if declared else _DELIMITERS)
    first = choices.skiprows or int(bool(declared))
    scored = [
        each
        for delimiter in delimiters
        for each in _headers(Dialect(choices, encoding, delimiter, first, ()), lines, asked)
    ]
    if not scored:
        return None
    found = max(scored, key=lambda each: each[0])[1]
    return found if choices.skiprows is not None or not choices.header else _with_second_row(found, lines, asked)


def _with_second_row(dialect: Dialect, lines: list[str], asked: set[str]) -> Dialect:
    rows = _filled_rows(replace(dialect, skip=dialect.data_from), lines[:-1])  # the last line may be cut short
    keep_names = bool(asked & set(map(folded, dialect.names)))
    second = second_row(dialect.names, rows[0][1], [row for _, row in rows[1:]], keep_names) if len(rows) > 1 else None
    if second is None:
        return dialect
    note = f"{second.note} With --option skipRows={dialect.skip}, the header has one row."
    return replace(dialect, names=second.names, data_from=dialect.data_from + rows[1][0], notes=(note,))


def _filled_rows(dialect: Dialect, lines: list[str]) -> list[tuple[int, list[str]]]:
    """Each with the number of lines above it, not counting those that the dialect skips."""
    reader, rows, at = dialect.rows(lines, strict=False), [], 0
    for row in reader:
        if not is_blank(row):
            rows.append((at, [cell.strip().lstrip("\ufeff") for cell in row]))
        at = reader.line_num
    return rows


def _headers(dialect: Dialect, lines: list[str], asked: set[str]) -> Iterator[tuple[tuple[Any, ...], Dialect]]:
    """Each line that could be the header, with its merits."""
    rows = _filled_rows(dialect, lines)
    fixed = dialect.choices.skiprows is not None or not dialect.choices.header
    for index, (at, row) in enumerate(rows[: 1 if fixed else 60]):
        row[0] = row[0] if folded(row[0]) in asked else row[0].removeprefix("#").strip()
        below = Counter(len(each) for _, each in rows[index + 1 :]).most_common(1)
        fits = not below or below[0][0] == len(row)
        named = len(asked & set(map(folded, row)))
        filled = sum(map(bool, row))
        merits = (named, fits, filled if named else min(filled, 2), -index, filled)
        data_from = at + 1 + sum(cell.count("\n") for cell in row) if dialect.choices.header else at
        yield merits, replace(dialect, skip=dialect.skip + at, names=tuple(row), data_from=dialect.skip + data_from)
