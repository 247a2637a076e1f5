"""Detecting the dialect of a CSV file: its delimiter, and where its header and its data begin.

Each delimiter is tried with each of the first lines as the header. The best header has the names that the user asked
for, and as many cells as the rows below it.

A header may have a second row, with units below the names, or the names below titles that each span several columns.
Its sign is that it has words above columns of values: of cells that spell a number, an amount, a date or a time.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any, NamedTuple

from spark_histtest._columns.names import folded
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._errors import ArgumentError
from spark_histtest._io.formats.decoding import LONGEST_LINE, UTF_8, encoding_of, head_of

NUL = "\udc00"  # stands in for NUL while a line is parsed, because Python 3.10 refuses the real one

_DELIMITERS = ",;\t|"  # of equally good ones, the first wins
_SAMPLE_LINES = 300  # the dialect is detected from this many lines
_MOST_HEADER_CANDIDATES = 60  # the header is one of this many first rows that are not blank
_FEWEST_HEADER_CELLS = 2  # a row with fewer filled cells may be a title
_OPTION_ALIASES = {"delimiter": "sep", "charset": "encoding"}

# A number, an amount, a date or a time. Three letters may be a currency or a month.
_VALUE = re.compile(r"\W{0,4}([a-z]{3} )?\d[^a-z]*(([tez]|[a-z]{3} )[^a-z]*){0,2}", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].+[)\]]|[%‰$€£¥#]|°.?|[kcmµμn]?(m|g|s|l|w|wh|pa|v|hz|b)[²³23]?(/\w+)?|h|min|days?|years?|t|lbs?|ft|mi|mph|bar"
    r"|psi|ppm|deg.*|pcs|units?|count|percent|eur|usd|gbp|chf|jpy|utc|yyyy-mm-dd",
    re.IGNORECASE,
)
_FAILED_CALCULATION = re.compile(r"#|[+-]?inf", re.IGNORECASE)  # such as #DIV/0!, which is data and no name
_FEWEST_NAMES = 3  # different words above columns of values: fewer may be stray cells in a row of data
_LEAST_VALUE_SHARE = 0.9  # of a column's filled cells must be values, for it to be a column of values
_MOST_QUOTED = 80  # characters of a row, in a note


@dataclass(frozen=True)
class CsvOptions:
    """The options for CSV that the user gave with --option. Each field is named like its option, in lower case."""

    sep: str | None = None
    encoding: str = UTF_8
    header: bool = True
    skiprows: int | None = None  # lines above the header
    skipfooter: int | None = None  # rows to drop at the end
    quote: str = '"'
    escape: str | None = None
    comment: str | None = None
    nullvalue: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, str]) -> tuple[CsvOptions, dict[str, str]]:
        """Parses the user's options. Returns those that we know, and the rest, which only Spark's reader may know."""
        known: dict[str, Any] = {}
        rest = {}
        for key, value in options.items():
            name = _OPTION_ALIASES.get(key.lower(), key.lower())
            if name in cls.__dataclass_fields__:
                known[name] = _parse_option(name, key, value)
            elif name != "inferschema":  # types are always inferred
                rest[key] = value
        return cls(**known), rest


def _parse_option(name: str, user_spelling: str, value: str) -> int | bool | str:
    if name in ("skiprows", "skipfooter"):
        if not value.isdecimal():
            raise ArgumentError(f"option {user_spelling} must be a number of rows, got {value!r}")
        return int(value)
    if name == "header":
        return value.lower() != "false"
    if name == "encoding":
        return encoding_of(value)
    text = value.replace("\\t", "\t")
    if name in ("sep", "quote", "escape", "comment") and len(text) != 1:
        raise ArgumentError(f"option {user_spelling} must be one character, got {value!r}")
    return text


@dataclass(frozen=True)
class Dialect:
    """Everything that is needed to parse one CSV file."""

    choices: CsvOptions
    delimiter: str
    skip: int  # the number of lines above the header
    names: tuple[str, ...]  # of the columns
    data_from: int = 0  # the number of lines above the first row of data
    notes: tuple[str, ...] = ()  # for the user, on what was guessed

    def csv_reader(self, lines: Iterable[str], strict: bool) -> Any:
        """Python's `csv.reader` for these lines, without those above the header. A comment is read as an empty row."""
        csv.field_size_limit(LONGEST_LINE)
        options = self.choices
        lines = (line.replace("\0", NUL) for line in lines)
        if options.comment:
            lines = ("\n" if line.startswith(options.comment) else line for line in lines)
        return csv.reader(
            itertools.islice(lines, self.skip, None),
            delimiter=self.delimiter,
            quotechar=options.quote,
            escapechar=None if options.escape == options.quote else options.escape,
            skipinitialspace=self.delimiter != " ",
            strict=strict,
        )


class _CsvRow(NamedTuple):
    lines_above: int  # not counting those that the dialect skips
    cells: list[str]


class _HeaderScore(NamedTuple):
    """How good a row is as the header. Scores are compared field by field, and the higher wins."""

    requested_names: int  # how many of them it has
    matches_rows_below: bool  # whether it has as many cells as most of them
    fullness: int  # its filled cells; without a requested name, only enough are counted to tell it from a title
    earliness: int  # minus its position
    filled_cells: int


def is_blank(row: Sequence[str]) -> bool:
    """Whether a row holds nothing but spaces, byte-order marks and the end-of-file mark of DOS."""
    return not "".join(row).strip(" \t\x1a\u00a0\ufeff")


def dialect_of(raw: IO[bytes], path: str, options: CsvOptions, columns: Sequence[str]) -> Dialect | None:
    """The dialect of a file in which the user expects these `columns`. None if the file has no rows."""
    dialect = _best_dialect(head_of(raw, path, options.encoding), options, {folded(name) for name in columns})
    if dialect is None or options.header:
        return dialect
    return replace(dialect, names=tuple(f"_c{index}" for index in range(len(dialect.names))))


def _count_requested(names: Iterable[str], requested: set[str]) -> int:
    """How many of the `requested` names, which are case-folded, are among these."""
    return len(requested & set(map(folded, names)))


def _best_dialect(text: str, options: CsvOptions, requested: set[str]) -> Dialect | None:
    """The dialect with the best header, over all delimiters and first rows. None if the text has no rows."""
    lines = list(itertools.islice(io.StringIO(text, newline=""), _SAMPLE_LINES + (options.skiprows or 0)))
    excel_hint = re.match(r'"?sep=(.)"?\s*$', lines[0]) if lines else None  # a first line such as sep=;
    delimiters = options.sep or (excel_hint[1] if excel_hint else _DELIMITERS)
    skip = options.skiprows or (1 if excel_hint else 0)
    candidates: list[tuple[_HeaderScore, Dialect]] = []
    for delimiter in delimiters:
        candidates += _header_candidates(Dialect(options, delimiter, skip, names=()), lines, requested)
    if not candidates:
        return None
    _, best = max(candidates, key=lambda candidate: candidate[0])
    return best if _is_header_settled(options) else _with_second_header_row(best, lines, requested)


def _is_header_settled(options: CsvOptions) -> bool:
    """Whether the user has said where the header is, or that there is none."""
    return options.skiprows is not None or not options.header


def _header_candidates(
    dialect: Dialect, lines: list[str], requested: set[str]
) -> Iterator[tuple[_HeaderScore, Dialect]]:
    """For each row that could be the header, its score and the dialect in which it is the header."""
    rows = _non_blank_rows(dialect, lines)
    most_candidates = 1 if _is_header_settled(dialect.choices) else _MOST_HEADER_CANDIDATES
    for position, (lines_above, cells) in enumerate(rows[:most_candidates]):
        if folded(cells[0]) not in requested:
            cells[0] = cells[0].removeprefix("#").strip()  # some programs write the header as a comment
        skip = dialect.skip + lines_above
        header_lines = 1 + sum(cell.count("\n") for cell in cells) if dialect.choices.header else 0
        score = _header_score(cells, position, rows[position + 1 :], requested)
        yield score, replace(dialect, skip=skip, names=tuple(cells), data_from=skip + header_lines)


def _header_score(cells: list[str], position: int, rows_below: list[_CsvRow], requested: set[str]) -> _HeaderScore:
    widths = Counter(len(row.cells) for row in rows_below)
    usual_width = widths.most_common(1)[0][0] if widths else len(cells)
    requested_names = _count_requested(cells, requested)
    filled_cells = sum(map(bool, cells))
    return _HeaderScore(
        requested_names=requested_names,
        matches_rows_below=len(cells) == usual_width,
        fullness=filled_cells if requested_names else min(filled_cells, _FEWEST_HEADER_CELLS),
        earliness=-position,
        filled_cells=filled_cells,
    )


def _with_second_header_row(dialect: Dialect, lines: list[str], requested: set[str]) -> Dialect:
    """The dialect with the row below its header made part of the header, if that row holds units or names."""
    whole_lines = lines[:-1]  # the last may be cut short
    rows = _non_blank_rows(replace(dialect, skip=dialect.data_from), whole_lines)
    if len(rows) <= 1:
        return dialect
    second_row, *body = rows
    keep_names = _count_requested(dialect.names, requested) > 0
    header = _second_header_row(dialect.names, second_row.cells, [row.cells for row in body], keep_names)
    if header is None:
        return dialect
    note = f"{header.note} With --option skipRows={dialect.skip}, the header has one row."
    return replace(dialect, names=header.names, data_from=dialect.data_from + body[0].lines_above, notes=(note,))


def _non_blank_rows(dialect: Dialect, lines: list[str]) -> list[_CsvRow]:
    """The rows that are not blank, parsed leniently and with their cells trimmed."""
    reader = dialect.csv_reader(lines, strict=False)
    rows = []
    lines_above = 0
    for cells in reader:
        if not is_blank(cells):
            rows.append(_CsvRow(lines_above, [cell.strip().lstrip("\ufeff") for cell in cells]))
        lines_above = reader.line_num
    return rows


class _TwoRowHeader(NamedTuple):
    names: tuple[str, ...]  # of the columns
    note: str  # tells the user what was done with the two rows


def _second_header_row(
    header: Sequence[str], row: Sequence[str], body: Sequence[Sequence[str]], keep_names: bool
) -> _TwoRowHeader | None:
    """The columns' names if `row`, which follows `header`, belongs to the header too. None if it is data.

    `body` has the rows below both. `keep_names` says that `header` has a name that the user asked for, so that its
    names must stay.
    """
    columns = [_filled_cells(body, index) for index in range(len(row))]
    holds_values = [_is_column_of_values(cells) for cells in columns]
    above_values = [cell for cell, of_values in zip(row, holds_values, strict=True) if of_values and _is_filled(cell)]
    above_text = [cell for cell, of_values in zip(row, holds_values, strict=True) if cell and not of_values]
    recurs_below = any(cell in cells for cell, cells in zip(row, columns, strict=True))
    if not above_values or any(map(_is_value, above_values)) or recurs_below:
        return None

    has_units = _are_units(above_values, above_text)
    could_be_names = all(row) and len(row) == len(header) and not any(map(_FAILED_CALCULATION.match, above_values))
    later_titles = set(filter(None, header[1:])) - {header[0]}
    has_spanning_titles = len(later_titles) < len(row) - 1  # some cells of the header are empty or repeated
    names_every_value_column = len(set(above_values)) == sum(holds_values) >= _FEWEST_NAMES
    has_names = could_be_names and (has_spanning_titles or names_every_value_column)
    if not (has_units or has_names):
        return None

    if keep_names or not (has_spanning_titles and could_be_names):
        return _TwoRowHeader(tuple(header), f"The row below the header, {_quoted(row)}, was skipped: it holds no data.")
    if len(set(row)) == len(row) and not has_units:
        return _TwoRowHeader(tuple(row), f"The header has two rows. The upper one, {_quoted(header)}, was skipped.")
    names = _joined_names(header, row)
    return _TwoRowHeader(names, f"The header has two rows, which were joined into names such as {names[-1]!r}.")


def _filled_cells(rows: Sequence[Sequence[str]], index: int) -> list[str]:
    """The cells of one column that are not missing."""
    return [row[index] for row in rows if index < len(row) and _is_filled(row[index])]


def _is_column_of_values(cells: Sequence[str]) -> bool:
    return bool(cells) and sum(map(_is_value, cells)) >= _LEAST_VALUE_SHARE * len(cells)


def _are_units(above_values: Sequence[str], above_text: Sequence[str]) -> bool:
    """Whether a row holds units: at least half of its cells above columns of values are units.

    If it has other words above the columns of text, as a row of data would, one unit is not enough.
    """
    units = sum(map(_is_unit, above_values))
    fewest_units = 1 if all(map(_is_unit, above_text)) else 2
    return 2 * units >= len(above_values) and units >= fewest_units


def _joined_names(titles: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """Each name with its title in front. A title also covers the empty cells to its right."""
    joined = []
    current_title = ""
    for title, name in zip(titles, names, strict=True):
        current_title = title or current_title
        joined.append(f"{current_title} {name}".strip())
    return tuple(joined)


def _is_filled(cell: str) -> bool:
    return cell.lower() not in MISSING_WORDS


def _is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell) is not None


def _is_unit(cell: str) -> bool:
    return cell == "-" or _UNIT.fullmatch(cell) is not None


def _quoted(row: Sequence[str]) -> str:
    return repr(", ".join(filter(None, row))[:_MOST_QUOTED])
