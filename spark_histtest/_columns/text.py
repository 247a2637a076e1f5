"""Reading a column of text: one spelling must fit every value, and no other may fit them differently."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns import spellings
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.spellings import BOOLEAN, DATES, IPV4, NUMBERS
from spark_histtest._types.errors import ArgumentError, DataError
from spark_histtest._types.units import Units

_SPELLINGS = NUMBERS | DATES | {"boolean": BOOLEAN}
_RIVALS = {"decimal-point": "decimal-comma", "day-first": "month-first"}
_RIVALS |= {b: a for a, b in _RIVALS.items()}
_SIGNS = {
    "dot": r"\.",
    "comma": ",",
    "unmarked": "^[^.,]*$",
    "inexact": "[a-z]",
    "padded": r"^0\d",
    "clock": ":",
    "zone": r":\d\d.*(?:z|utc|gmt|[+-]\d\d:?\d*)$",
    "nanoseconds": r":\d\d[.,]\d{6}0*[1-9]",
}
PARSE_CHOICES = (
    "ipv4, hex, hex:DIGITS (1 to 16), hex:DIGITS@START (from 0), decimal-point, decimal-comma, day-first or month-first"
)


def check_parse(parse: str | None) -> str | None:
    if parse is None or (
        isinstance(parse, str) and (parse in _RIVALS or re.fullmatch(r"ipv4|hex(:([1-9]|1[0-6])(@\d{1,3})?)?", parse))
    ):
        return parse
    raise ArgumentError(f"parse must be {PARSE_CHOICES}; got {parse!r}")


def is_code(parse: str | None) -> bool:
    """Whether text is read as addresses or hashes, which need no survey of their spelling."""
    return (parse or "").startswith(("ipv4", "hex"))


def hex_window(parse: str) -> tuple[int, int]:
    """The number of digits to read, and how many to skip first."""
    digits, _, start = parse.partition(":")[2].partition("@")
    return int(digits or 8), int(start or 0)


def spelling_of_numbers(parse: str | None) -> str | None:
    return parse if parse in NUMBERS else None


def refuse_type(name: str, kind: str) -> DataError:
    hints = {
        "struct": f"name one of its fields, as in {name}.field",
        "list": "explode it first, or test its size",
        "array": "explode it first, or test its size",
        "map": "select one of its entries first",
        "binary": "turn it into hexadecimal text and use parse='hex' (--parse hex)",
    }
    hint = next(
        (hint for word, hint in hints.items() if word in kind.split("<")[0]), "cast it to a number, date or timestamp"
    )
    return DataError(f"column {name!r} has type {kind}, which cannot be tested; {hint}")


@dataclass
class Survey:
    """What some text looks like. Surveys of parts of a column add up."""

    seen: Counter[str] = field(default_factory=Counter)  # values in all, that fit a spelling, that show a sign
    misfits: dict[str, str] = field(default_factory=dict)  # a value that does not fit, by spelling
    examples: dict[str, str] = field(default_factory=dict)  # a value that shows a sign
    digits: dict[str, int] = field(default_factory=dict)  # the most before and after the point, by spelling

    @classmethod
    def of(cls, array: pa.Array) -> Survey:
        raw = pc.unique(array)
        text = spellings.cleaned(raw)
        raw, text = raw.filter(text.is_valid()), text.drop_null()
        survey = cls(Counter(all=len(text)))
        for name, pattern in (_SPELLINGS | _SIGNS).items() if len(text) else ():
            fits = pc.match_substring_regex(text, pattern)
            survey.seen[name] = fits.true_count
            found, wanted = (survey.examples, True) if name in _SIGNS else (survey.misfits, False)
            if (index := pc.index(fits, wanted).as_py()) >= 0:
                found[name] = raw[index].as_py()[:80]
            elif name in NUMBERS:
                parts = pc.extract_regex(spellings.plain_numbers(text, name), r"^-?0*(?P<whole>\d*)\.?(?P<part>\d*)")
                survey.digits |= {
                    f"{name} {side}": pc.max(pc.utf8_length(parts.field(side))).as_py() for side in ("whole", "part")
                }
        return survey

    @property
    def is_typed(self) -> bool:
        """Whether some spelling fits every value, and they are not codes with leading zeros."""
        fitting = [spelling for spelling in _SPELLINGS if spelling not in self.misfits]
        return bool(self.seen["all"] and fitting) and not (self.seen["padded"] and fitting[0] in NUMBERS)

    def __add__(self, other: Survey) -> Survey:
        digits = {key: max(self.digits.get(key, 0), other.digits.get(key, 0)) for key in self.digits | other.digits}
        return Survey(self.seen + other.seen, other.misfits | self.misfits, other.examples | self.examples, digits)


@dataclass(frozen=True)
class Reading:
    """How a column of text is read, and the numeric form that comes of it."""

    name: str
    spelling: str
    column: ColumnType
    numeric: pa.DataType
    notes: list[str] = field(default_factory=list)
    first_digit: int = 0  # of a hexadecimal window

    def convert(self, array: pa.Array) -> pa.Array:
        text, units = spellings.cleaned(array), self.column.units
        if self.spelling in NUMBERS:
            return spellings.plain_numbers(text, self.spelling).cast(self.numeric)
        present = text.is_valid().to_numpy(zero_copy_only=False)
        raw, text = array.filter(present), text.drop_null()
        keys = np.zeros(len(array), dtype=np.uint64 if self.numeric != pa.int64() else np.int64)
        pattern = (
            spellings.hex_pattern(self.first_digit + units.scale)
            if units.kind == "hex"
            else _SPELLINGS.get(self.spelling, IPV4)
        )
        self._refuse(raw, pc.invert(pc.match_substring_regex(text, pattern)))
        if not len(text):
            pass
        elif self.spelling in DATES:
            seconds, nanos, unreal = spellings.moments(text, self.spelling)
            self._refuse(raw, pa.array(unreal | ((units.scale == 9) & (np.abs(seconds) >= 9223372036))))
            keys[present] = (
                seconds // 86400
                if units.kind == "date"
                else seconds * 10**units.scale + nanos // 10 ** (9 - units.scale)
            )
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
        if bad.true_count:
            units = self.column.units
            kind = {
                "hex": f"{self.first_digit + units.scale} or more hexadecimal digits",
                "ipv4": "an IPv4 address",
            }.get(units.kind, "a real date")
            example = raw[pc.index(bad, True).as_py()].as_py()[:80]
            raise DataError(
                f"column {self.name!r} holds {example!r}, which is not {kind}; mend it, or filter it out with --where"
            )


def choose_reading(name: str, parse: str | None, survey: Callable[[], Survey], semicolons: bool = False) -> Reading:
    """`survey` is called only if the text must be looked at. `semicolons` hints at a decimal comma."""
    if parse == "ipv4":
        return Reading(name, parse, ColumnType(Units("ipv4")), pa.int64())
    if parse and parse.startswith("hex"):
        width, start = hex_window(parse)
        numeric = pa.int64() if width < 16 else pa.decimal128(20)
        return Reading(name, "hex", ColumnType(Units("hex", width)), numeric, first_digit=start)
    found = survey()
    seen, digits = found.seen, found.digits
    spelling, notes = _spelling(
        name, found, [each for each in _SPELLINGS if each != _RIVALS.get(parse or "")], semicolons
    )
    if spelling == "boolean":
        return Reading(name, spelling, ColumnType(Units("boolean")), pa.int64())
    if spelling in DATES:
        if 0 < seen["zone"] < seen["all"]:
            raise DataError(
                f"column {name!r} mixes times with a zone, such as {found.examples['zone']!r}, and times without; "
                "give all of them a zone, or none"
            )
        kind = "timestamp" if seen["zone"] else "timestamp_ntz"
        units = Units(kind, 9 if seen["nanoseconds"] else 6) if seen["clock"] else Units("date")
        return Reading(name, spelling, ColumnType(units), pa.int64(), notes)
    whole, part = (digits.get(f"{spelling} {side}", 0) for side in ("whole", "part"))
    marked = seen["dot" if spelling == "decimal-point" else "comma"]
    if not seen["inexact"] and not marked and whole <= 18:
        return Reading(name, spelling, ColumnType(Units()), pa.int64(), notes)
    if not seen["inexact"] and part <= 9 and 15 < whole + part <= 38:  # more digits than a float keeps
        return Reading(name, spelling, ColumnType(Units("decimal", part)), pa.decimal128(38, part), notes)
    return Reading(name, spelling, ColumnType(Units("float")), pa.float64(), notes)


def _spelling(name: str, survey: Survey, allowed: list[str], semicolons: bool) -> tuple[str, list[str]]:
    fitting = [spelling for spelling in allowed if spelling not in survey.misfits]
    if not fitting:
        nearest = max(allowed, key=lambda spelling: survey.seen[spelling])
        like = (
            f"is not a {'number' if nearest in NUMBERS else 'date' if nearest in DATES else 'boolean'} like the others"
        )
        raise DataError(
            f"column {name!r} holds {survey.misfits[nearest]!r}, which "
            + (
                f"{like}; mend it, or filter it out with --where"
                if survey.seen[nearest]
                else (
                    "is not a number or a date with a four-digit year; for addresses and hashes use --parse ipv4 or"
                    " --parse hex"
                )
            )
        )
    first, example = fitting[0], survey.examples.get("comma") or survey.examples.get("dot")
    if _RIVALS.get(first) not in fitting or not survey.seen["all"] or (first in NUMBERS and not example):
        return first, []
    if first in DATES:
        example = survey.misfits["year-first"]
    elif not (survey.seen["comma"] or survey.seen["unmarked"] or semicolons):
        return first, [
            f"The point in {example!r} was read as a decimal point; --parse decimal-comma reads it as thousands."
        ]
    raise DataError(
        f"column {name!r} is ambiguous: {example!r} and every other value can be read in two ways; "
        f"say which with --parse {first} or --parse {_RIVALS[first]}"
    )
