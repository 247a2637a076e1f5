"""Spark SQL expressions that parse a column of text as its `Reading` does.

An expression gives null for a cell that is no value. Spark may have read the same file with a type already, as
`inferSchema` does, and the expression then gives the same. None has a backslash, whose meaning depends on a setting.
"""

from __future__ import annotations

import re

from spark_histtest._columns.text.reading import Reading
from spark_histtest._columns.text.spellings import CLOCK, DATES, NUMBERS, first_year

_MONTHS = "janfebmaraprmayjunjulaugsepoctnovdec"
_SIGNED = "^[^0-9]*[-−–(]|[-−–][^0-9]*$"  # a minus before or after the digits, or an accountant's parenthesis
_UNSIGNED_NUMBER = "[0-9]*[.]?[0-9]+(e[+-]?[0-9]+)?"
# The hour on a 24-hour clock, from the groups `hour` and `half` (am or pm) of a match p.
_HOUR = "if(p.half = '', try_cast(p.hour AS INT), try_cast(p.hour AS INT) % 12 + if(p.half = 'p', 12, 0))"


def parsed(column: str, reading: Reading) -> str | None:
    """The value that `SqlColumn` wants of a column of text. None for durations in words, which SQL cannot parse."""
    units = reading.column.units
    text = f"lower(trim(CAST({column} AS STRING)))"
    if units.kind == "hex":
        # Spark reads a digest as bytes, and a Parquet UUID too, where it reads one at all.
        text = f"IF(typeof({column}) = 'binary', lower(hex({column})), {text})"
        digits = f"regexp_replace({text}, '^0x|[{{}}-]', '')"
        window = f"regexp_extract({digits}, '^.{{{reading.first_digit}}}([0-9a-f]{{{units.scale}}})', 1)"
        return f"try_cast(conv({window}, 16, 10) AS DECIMAL(20))"
    if units.kind == "ipv4":
        return f"aggregate(split({text}, '[.]'), 0L, (address, octet) -> 256 * address + try_cast(octet AS INT))"
    if units.kind == "boolean":
        return f"CAST(try_cast({column} AS BOOLEAN) AS INT)"
    if reading.spelling == "clock":
        return clock_micros(column)
    if reading.spelling == "duration":
        return None

    sql_types = {"integer": "BIGINT", "float": "DOUBLE", "decimal": f"DECIMAL(38, {units.scale})"}
    sql_type = sql_types.get(units.kind, units.kind.upper())
    if reading.is_plain:
        return f"try_cast({column} AS {sql_type})"
    if reading.spelling in NUMBERS:
        return f"try_cast({_plain_number(text, reading.spelling)} AS {sql_type})"
    # The second cast serves a column that Spark has read as dates already.
    return f"coalesce(try_cast({_iso_date(text, reading)} AS {sql_type}), try_cast({column} AS {sql_type}))"


def clock_micros(column: str) -> str:
    """The microseconds of a time of day, or of a duration such as -26:30:00."""
    seconds = "try_cast(concat(0, p.second, '.', p.part) AS DECIMAL(11, 9))"
    total = f"{_HOUR} * 3600 + try_cast(p.minute AS INT) * 60 + {seconds}"
    micros = f"if(p.sign = '-', -1, 1) * CAST(({total}) * 1000000 AS BIGINT)"
    return _with_groups(f"lower(trim(CAST({column} AS STRING)))", CLOCK, micros)


def _plain_number(text: str, spelling: str) -> str:
    """A number with separators, a unit or an accountant's sign, as text that Spark can cast."""
    thousands = "," if spelling == "decimal-point" else "."
    bare = f"regexp_replace({text}, '(?<=[0-9])[^0-9.,e+-](?=[0-9])|[{thousands}]', '')"
    unsigned = f"regexp_extract(replace({bare}, ',', '.'), '{_UNSIGNED_NUMBER}', 0)"
    return f"concat(if({text} RLIKE '{_SIGNED}', '-', ''), {unsigned})"


def _iso_date(text: str, reading: Reading) -> str:
    """A date in any spelling, with its time and zone if it has them, as text that Spark can cast."""
    pattern, year = DATES[reading.spelling], "p.year"
    if century_start := first_year(reading.parse):
        pattern = pattern.replace(r"\d{4}", r"\d{4}|\d\d")
        in_century = f"{century_start} + pmod(try_cast(p.year AS INT) - {century_start}, 100)"
        year = f"if(length(p.year) = 2, CAST({in_century} AS STRING), p.year)"
    month = f"(instr('{_MONTHS}', left(p.month, 3)) + 2) div 3" if "name" in reading.spelling else "p.month"
    clock = (
        f"concat(' ', {_HOUR}, ':', p.minute, ':', lpad(p.second, 2, '0'), '.', rpad(p.part, 6, '0'), upper(p.zone))"
    )
    return _with_groups(text, pattern, f"concat({year}, '-', {month}, '-', p.day, if(p.hour = '', '', {clock}))")


def _with_groups(text: str, pattern: str, expression: str) -> str:
    """An expression in which p.NAME stands for that group of the text's match with a spelling's pattern."""
    names = re.findall(r"\(\?P<(\w+)>", pattern)
    in_java = re.sub(r"\(\?P<\w+>", "(", pattern).replace(r"\d", "[0-9]").replace(r"\.", "[.]").replace("'", "")
    groups = "|".join(f"${number}" for number in range(1, len(names) + 1))
    # get(), unlike p[i], gives null where the text has not matched, and so was not split.
    body = re.sub(r"\bp\.(\w+)", lambda match: f"get(p, {names.index(match[1])})", expression)
    return f"transform(array(split(regexp_replace({text}, '{in_java}', '{groups}'), '[|]')), p -> {body})[0]"
