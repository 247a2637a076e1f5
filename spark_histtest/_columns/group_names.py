"""Names the groups of `group_by`, and matches a baseline's groups with today's.

A group's name is its value as text, the same on both engines. A baseline may have come from another format, which wrote
the same value as `1.0` and not `1`, say. So names are compared by the values that they spell.
"""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.text.spelling_counts import DURATION, microseconds
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError

Names = tuple[str | None, ...]  # identifies one group: its value, as text, in each grouping column
_MatchKey = Callable[[str | None], Hashable]  # two names stand for the same value if their match keys are equal

_FLOAT32_WHOLE_FROM = 2**23  # a float32 of this size or more has no fraction
_NUMBER = re.compile(r"[+-]?(0|[1-9]\d*)(\.\d*)?(e[+-]?\d{1,3})?")  # with leading zeros, digits are a code
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?")


def group_name(value: Any, kind: ColumnType) -> str | None:
    """The text of a grouping value in numeric form, as Spark would cast it to a string in UTC."""
    if value is None:
        return None
    if kind.is_float:
        return _as_java_writes(np.float32(value) if kind.float_bits < 64 else np.float64(value))
    if kind.units.kind == "decimal":
        return f"{value:f}"
    text = kind.units.text(int(value)).replace("T", " ").removesuffix("Z")
    return text.rstrip("0") if "." in text else text


def _as_java_writes(value: np.floating[Any]) -> str:
    """A float as Java's `Double.toString` writes it: with an exponent below 0.001, and from 10^7 on."""
    if not math.isfinite(value):
        return str(float(value)).replace("nan", "NaN").replace("inf", "Infinity")
    if value == 0:
        return "0.0"  # also for -0.0, which is in the same group
    if 1e-3 <= abs(value) < 1e7:
        return np.format_float_positional(value, trim="0")
    digits, exponent = np.format_float_scientific(value, trim="0").split("e")
    return f"{digits}E{int(exponent)}"


class GroupRules(NamedTuple):
    """The ways in which two names of the same group may differ, besides being two spellings of one value."""

    from_cells: bool = False  # a side is CSV or the like: ignore surrounding spaces, and which word means null
    ignore_case: bool = False  # a grouping column has a collation that ignores case
    zone: str | None = None  # the time zone of Spark's session, in which an earlier release may have written times
    lost_zeros: bool = False  # whether a side read folders such as `store=007` as numbers


def todays_names(tables: Sequence[Collection[Names]], today: Sequence[Names], rules: GroupRules) -> dict[Names, Names]:
    """A dict from the names of each old group to today's names for it. Groups that today's table lacks are left out.

    `tables` has the groups of each old table.
    """
    width = len(today[0]) if today else 0  # the number of grouping columns
    old_groups = {names for table in tables for names in table}

    def names_in_column(table: Collection[Names], column: int) -> set[str | None]:
        return {names[column] for names in table if len(names) == width}

    column_keys = [
        _loosest_key([names_in_column(table, column) for table in (today, *tables)], rules) for column in range(width)
    ]

    def key_of(names: Names) -> Hashable:
        return tuple(key(name) for key, name in zip(column_keys, names, strict=False))

    today_by_key = {key_of(names): names for names in today}

    def matches(rewrite: Callable[[Names], Names]) -> dict[Names, Names]:
        old_keys = {names: key_of(rewrite(names)) for names in old_groups if len(names) == width}
        return {names: today_by_key[key] for names, key in old_keys.items() if key in today_by_key}

    as_written = matches(lambda names: names)
    zone = rules.zone
    if zone is None or len(as_written) == len(old_groups):
        return as_written
    # The old times may be in the session's zone. That is believed only if it matches every old group.
    as_local_times = matches(lambda names: tuple(_in_utc(name, zone) for name in names))
    return as_local_times if len(as_local_times) == len(old_groups) else as_written


def _loosest_key(tables: Sequence[set[str | None]], rules: GroupRules) -> _MatchKey:
    """The most lenient match key for one grouping column that still keeps each table's own groups apart.

    `tables` has the names in that column: today's first, and then each old table's. Today's must all stay distinct.
    An old table's may merge only where the strictest candidate merges them too.
    """

    def cleaned(name: str | None, null_words: Sequence[str] = ("",)) -> str | None:
        if name is None:
            return None
        if rules.from_cells or rules.ignore_case:
            name = name.strip()
        if rules.from_cells and name.lower() in null_words:
            return None
        return name.casefold() if rules.ignore_case else name

    def without_leading_zeros(name: str | None) -> str | None:
        return name and re.sub(r"^0+(?=\d+$)", "", name)

    candidates: list[_MatchKey] = [  # from the most lenient to the strictest
        lambda name: _spelt_value(cleaned(name, MISSING_WORDS), roughly=True),
        lambda name: _spelt_value(cleaned(name), roughly=True),
        lambda name: _spelt_value(cleaned(name), roughly=False),
        cleaned,
    ]
    if rules.lost_zeros:
        candidates.insert(0, lambda name: _spelt_value(cleaned(without_leading_zeros(name)), roughly=False))

    def distinct_counts(key: _MatchKey) -> list[int]:
        return [len(set(map(key, names))) for names in tables]

    required = [len(tables[0]), *distinct_counts(cleaned)[1:]]
    return next((key for key in candidates if distinct_counts(key) == required), lambda name: name)


def _spelt_value(name: str | None, roughly: bool) -> Hashable:
    """The truth value, number, timestamp or duration that a name spells; or else the name itself.

    `roughly` rounds it to what every format keeps: a float32, or a millisecond.
    """
    text = (name or "").lower()
    if text in ("true", "false"):
        return text
    if text == "nan":  # formats do not agree on whether that is a value
        return None if roughly else text
    if _NUMBER.fullmatch(text):
        number = Decimal(text)
        if roughly and number != number.to_integral_value() and abs(number) < _FLOAT32_WHOLE_FROM:
            return Decimal(float(np.float32(text)))
        return number
    scale = 3 if roughly else 9  # milliseconds or nanoseconds
    with suppress(ArgumentError):
        return "moment", math.floor(Units("timestamp", scale).key(text.upper()))
    if text and re.match(DURATION, text):
        micros = int(microseconds(pa.array([text]))[0])
        return "duration", micros * 10**scale // 10**6
    return name


def _in_utc(name: str | None, zone: str) -> str | None:
    """A name that spells a local time in this zone, rewritten in UTC. Any other name is returned as it is."""
    if not name or not _TIMESTAMP.fullmatch(name):
        return name
    to_the_second, point, fraction = name.partition(".")
    fixed_offset = re.fullmatch(r"(?:GMT|UTC)?([+-]\d\d:\d\d)", zone)
    try:
        if fixed_offset:
            local = dt.datetime.fromisoformat(to_the_second + fixed_offset[1])
        else:
            local = dt.datetime.fromisoformat(to_the_second).replace(tzinfo=ZoneInfo(zone))
        utc = local.astimezone(dt.timezone.utc)
    except (KeyError, ValueError, OSError):  # Java knows zones that Python does not
        return name
    return f"{utc.replace(tzinfo=None)}{point}{fraction}"
