"""Reading a column of text: one spelling must fit every value, and no other may fit them differently."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.text import spellings
from spark_histtest._columns.text.durations import DURATION, microseconds
from spark_histtest._columns.text.parse import choices, first_year, hex_window
from spark_histtest._columns.text.spellings import BOOLEAN, CLOCK, DATES, IPV4, NUMBERS
from spark_histtest._columns.units import Units
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Mask

SPELLINGS = NUMBERS | DATES | {"boolean": BOOLEAN, "clock": CLOCK, "duration": DURATION}
_RIVALS = {"decimal-point": "decimal-comma", "day-first": "month-first"}
_RIVALS |= {b: a for a, b in _RIVALS.items()}
SIGNS = {
    "dot": r"\.",
    "comma": ",",
    "unmarked": "^[^.,]*$",
    "inexact": "[a-z]",
    "padded": r"^0\d",
    "colon": ":",
    "long": r"^(?:-|\d{3}|2[4-9]|[3-9]\d)",  # among readings of a clock: no time of day
    "zone": r":\d\d.*(?:z|utc|gmt|[+-]\d\d:?\d*)$",
    "nanoseconds": r":\d\d[.,]\d{6}0*[1-9]",
}


_PLAIN_NUMBER = r"^-?\d+(?:\.\d+)?$"
_OF_NUMBERS = (*NUMBERS, "dot", "unmarked", "padded")  # all that such numbers can differ in
_MEND = "mend it, declare it with --missing, or filter it out with --where"
_QUOTED = 80  # characters of a value, in a message


@dataclass
class SpellingCounts:
    """What some text looks like. Surveys of parts of a column add up."""

    cells: Counter[str] = field(default_factory=Counter)  # values in all, that fit a spelling, that show a sign
    misfits: dict[str, str] = field(default_factory=dict)  # a value that does not fit, by spelling
    examples: dict[str, str] = field(default_factory=dict)  # a value that shows a sign
    digits: dict[str, int] = field(default_factory=dict)  # the most before and after the point, by spelling
    units: dict[str, str] = field(default_factory=dict)  # a value with each currency or percent sign

    @classmethod
    def of(cls, array: pa.Array, parse: str | None = None) -> SpellingCounts:
        raw = pc.unique(array)
        text, units = normalised(raw, parse)
        spelling_counts = cls(Counter(all=len(text) - text.null_count))
        if units is not None:
            for unit in pc.unique(units).drop_null():
                spelling_counts.units[unit.as_py()] = raw[pc.index(units, unit).as_py()].as_py()[:_QUOTED]
        raw, text = raw.filter(text.is_valid()), text.drop_null()
        if len(text):
            spelling_counts._match(raw, text)
        if units is None and len(text):
            spelling_counts.units[""] = raw[0].as_py()[:_QUOTED]
        return spelling_counts

    def _match(self, raw: pa.Array, text: pa.Array) -> None:
        # Numbers are common and are no dates, and one pattern shows that for all the others.
        numbers = pc.all(pc.match_substring_regex(text, _PLAIN_NUMBER)).as_py()
        for name, pattern in (SPELLINGS | SIGNS).items():
            fits = pc.match_substring_regex(text.slice(0, 1) if numbers and name not in _OF_NUMBERS else text, pattern)
            self.cells[name] = _count(fits)
            found, wanted = (self.examples, True) if name in SIGNS else (self.misfits, False)
            if (index := pc.index(fits, wanted).as_py()) >= 0:
                found[name] = raw[index].as_py()[:_QUOTED]
            elif name in NUMBERS:
                parts = pc.extract_regex(spellings.plain_numbers(text, name), r"^-?0*(?P<whole>\d*)\.?(?P<part>\d*)")
                self.digits |= {
                    f"{name} {side}": pc.max(pc.utf8_length(parts.field(side))).as_py() for side in ("whole", "part")
                }

    @property
    def is_typed(self) -> bool:
        """Whether some spelling fits every value, and they are not codes with leading zeros."""
        fitting = [spelling for spelling in SPELLINGS if spelling not in self.misfits]
        return bool(self.cells["all"] and fitting) and not (self.cells["padded"] and fitting[0] in NUMBERS)

    def __add__(self, other: SpellingCounts) -> SpellingCounts:
        digits = {key: max(self.digits.get(key, 0), other.digits.get(key, 0)) for key in self.digits | other.digits}
        misfits, examples = other.misfits | self.misfits, other.examples | self.examples
        return SpellingCounts(self.cells + other.cells, misfits, examples, digits, other.units | self.units)


def _count(mask: pa.Array) -> int:
    """Not `true_count`, on which Arrow 15 crashes."""
    return int(pc.sum(mask).as_py() or 0)


def normalised(array: pa.Array, parse: str | None) -> tuple[pa.Array, pa.Array | None]:
    """The text as the spellings expect it, and the unit of each number if any has one."""
    text = spellings.cleaned(array)
    if (year := first_year(parse)) is not None:
        text = spellings.with_whole_years(text, year, "year-first" in choices(parse))
    return spellings.undecorated(text)


@dataclass(frozen=True)
class Reading:
    """How a column of text is read, and the numeric form that comes of it."""

    name: str
    spelling: str
    column: ColumnType
    numeric: pa.DataType
    notes: list[str] = field(default_factory=list)
    first_digit: int = 0  # of a hexadecimal window
    parse: str | None = None

    def convert(self, array: pa.Array) -> pa.Array:
        units = self.column.units
        text = spellings.cleaned(array) if units.kind in ("hex", "ipv4") else normalised(array, self.parse)[0]
        if self.spelling in NUMBERS:
            return spellings.plain_numbers(text, self.spelling).cast(self.numeric)
        present = text.is_valid().to_numpy(zero_copy_only=False)
        raw, text = array.filter(text.is_valid()), text.drop_null()
        keys = np.zeros(len(array), dtype=np.uint64 if self.numeric != pa.int64() else np.int64)
        pattern = (
            spellings.hex_pattern(self.first_digit + units.scale)
            if units.kind == "hex"
            else SPELLINGS.get(self.spelling, IPV4)
        )
        self._refuse(raw, pc.invert(pc.match_substring_regex(text, pattern)))
        if not len(text):
            pass
        elif self.spelling in DATES:
            seconds, nanos, is_unreal = spellings.moments(text, self.spelling)
            self._refuse(raw, pa.array(is_unreal | ((units.scale == 9) & (np.abs(seconds) >= 9223372036))))
            keys[present] = (
                seconds // 86400
                if units.kind == "date"
                else seconds * 10**units.scale + nanos // 10 ** (9 - units.scale)
            )
        elif self.spelling == "clock":
            keys[present], is_unreal = spellings.clock_readings(text)
            self._refuse(raw, pa.array(is_unreal))
        elif self.spelling == "duration":
            keys[present] = microseconds(text)
        elif units.kind == "boolean":
            keys[present] = pc.equal(text, "true").to_numpy(zero_copy_only=False)
        else:
            keys[present] = (
                spellings.addresses(text)
                if units.kind == "ipv4"
                else spellings.hex_digits(text, self.first_digit, units.scale)
            )
        return pa.array(keys, mask=~present).cast(self.numeric)

    def _refuse(self, raw: pa.Array, bad: pa.Array) -> None:
        if _count(bad):
            units = self.column.units
            kind = {
                "hex": f"{self.first_digit + units.scale} or more hexadecimal digits",
                "ipv4": "an IPv4 address",
            }.get(units.kind, "a real date" if self.spelling in DATES else "a real time")
            example = raw[pc.index(bad, True).as_py()].as_py()[:_QUOTED]
            raise DataError(f"column {self.name!r} holds {example!r}, which is not {kind}; {_MEND}")


def unreal(text: pa.Array, spelling: str) -> Mask:
    """Which of these cells, that all fit the spelling, name no real date or time."""
    if spelling in DATES:
        return spellings.moments(text, spelling)[2]
    return spellings.clock_readings(text)[1] if spelling == "clock" else np.zeros(len(text), bool)


def allowed_spellings(parse: str | None) -> list[str]:
    ruled_out = [_RIVALS.get(word) for word in choices(parse)]
    return [each for each in SPELLINGS if each not in ruled_out]


def choose_reading(
    name: str, parse: str | None, spelling_counts: Callable[[], SpellingCounts], semicolons: bool = False
) -> Reading:
    """`survey` is called only if the text must be looked at. `semicolons` hints at a decimal comma."""
    if parse == "ipv4":
        return Reading(name, parse, ColumnType(Units("ipv4")), pa.int64())
    if parse and parse.startswith("hex"):
        width, start = hex_window(parse)
        numeric = pa.int64() if width < 16 else pa.decimal128(20)
        return Reading(name, "hex", ColumnType(Units("hex", width)), numeric, first_digit=start)
    found = spelling_counts()
    seen, digits = found.cells, found.digits
    spelling, notes = _spelling(name, found, allowed_spellings(parse), semicolons)
    if spelling in ("clock", "duration"):
        is_time_of_day = spelling == "clock" and not seen["long"]
        return Reading(name, spelling, ColumnType(Units("time" if is_time_of_day else "duration", 6)), pa.int64())
    if spelling == "boolean":
        return Reading(name, spelling, ColumnType(Units("boolean")), pa.int64())
    if spelling in DATES:
        if 0 < seen["zone"] < seen["all"]:
            raise DataError(
                f"column {name!r} mixes times with a zone, such as {found.examples['zone']!r}, and times without; "
                "give all of them a zone, or none"
            )
        kind = "timestamp" if seen["zone"] else "timestamp_ntz"
        units = Units(kind, 9 if seen["nanoseconds"] else 6) if seen["colon"] else Units("date")
        return Reading(name, spelling, ColumnType(units), pa.int64(), notes, parse=parse)
    notes += _unit_notes(name, found.units)
    whole, part = (digits.get(f"{spelling} {side}", 0) for side in ("whole", "part"))
    marked = seen["dot" if spelling == "decimal-point" else "comma"]
    if not seen["inexact"] and not marked and whole <= 18:
        return Reading(name, spelling, ColumnType(Units()), pa.int64(), notes)
    if not seen["inexact"] and part <= 9 and 15 < whole + part <= 38:  # more digits than a float keeps
        return Reading(name, spelling, ColumnType(Units("decimal", part)), pa.decimal128(38, part), notes)
    return Reading(name, spelling, ColumnType(Units("float")), pa.float64(), notes)


def _unit_notes(name: str, units: dict[str, str]) -> list[str]:
    """A number may leave out its column's currency, but 0.05 beside 5% could mean the same or not."""
    signed = {unit: example for unit, example in units.items() if unit}
    if len(signed) > 1 or ("%" in signed and "" in units):
        first, second = list((signed if len(signed) > 1 else units).values())[:2]
        raise DataError(
            f"column {name!r} mixes units, as in {first!r} and {second!r}; convert them to one, or choose with --where"
        )
    return [f"Values such as {example!r} were read as the number that they show." for example in signed.values()]


def _spelling(
    name: str, spelling_counts: SpellingCounts, allowed: list[str], semicolons: bool
) -> tuple[str, list[str]]:
    fitting = [spelling for spelling in allowed if spelling not in spelling_counts.misfits]
    if not fitting:
        nearest = max(allowed, key=lambda spelling: spelling_counts.cells[spelling])
        if spellings.has_short_year(spelling_counts.misfits[nearest]):
            raise DataError(
                f"column {name!r} holds {spelling_counts.misfits[nearest]!r}, whose year has two digits; settle the"
                " century and the order, as in --parse years-from:1950,day-first (or month-first, or year-first)"
            )
        noun = "number" if nearest in NUMBERS else "date" if nearest in DATES else nearest.replace("clock", "time")
        like = f"is not a {noun} like the others"
        raise DataError(
            f"column {name!r} holds {spelling_counts.misfits[nearest]!r}, which "
            + (
                f"{like}; {_MEND}"
                if spelling_counts.cells[nearest]
                else ("is not a number, a date or a time; for addresses and hashes use --parse ipv4 or --parse hex")
            )
        )
    first, example = fitting[0], spelling_counts.examples.get("comma") or spelling_counts.examples.get("dot")
    if _RIVALS.get(first) not in fitting or not spelling_counts.cells["all"] or (first in NUMBERS and not example):
        return first, []
    if first in DATES:
        example = spelling_counts.misfits["year-first"]
    elif not (spelling_counts.cells["comma"] or spelling_counts.cells["unmarked"] or semicolons):
        return first, [
            f"The point in {example!r} was read as a decimal point; --parse decimal-comma reads it as thousands."
        ]
    raise DataError(
        f"column {name!r} is ambiguous: {example!r} and every other value can be read in two ways; "
        f"say which with --parse {first} or --parse {_RIVALS[first]}"
    )
