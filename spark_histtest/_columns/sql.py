"""A source's column as Spark SQL, for the conditions that let a user get at the rows of a finding.

The text means the same in any session's time zone, with ANSI mode on or off.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.mapping import domain_bounds
from spark_histtest._columns.missing import as_ranges
from spark_histtest._columns.names import Path, quoted
from spark_histtest._columns.text.reading import Reading
from spark_histtest._columns.text.sql import clock_micros, parsed

_MICROS_SCALE = 6  # Spark's times have no finer digits
_LARGEST_EXPONENT = 300  # ten to this power, and to its negative, are well within the range of doubles
_TIME_TYPES = {"date": "DATE", "timestamp": "TIMESTAMP", "timestamp_ntz": "TIMESTAMP_NTZ"}
_WRITTEN_AS_KEYS = ("boolean", "hex", "ipv4", "time", "duration")


def _string(text: str) -> str:
    """A literal of any text. Spark would replace ${...} by a variable even inside quotes, so $ is escaped too."""
    escaped = re.sub(r"[$'\\\x00-\x1f]", lambda match: f"\\u{ord(match[0]):04x}", text)
    return f"'{escaped}'"


def _identifier(path: Path) -> str:
    """The column's name in SQL. Backticks alone do not keep ${...} from being replaced."""
    name = quoted(path)
    return f"IDENTIFIER({_string(name)})" if "${" in name else name


@dataclass(frozen=True)
class SqlGroupBy:
    """The SQL for one grouping column."""

    path: Path
    is_binary: bool
    has_zone: bool  # whether it holds timestamps with a zone, whose groups are named in UTC
    is_cells: bool  # whether it is of CSV or the like, whose cells are trimmed

    def equals(self, group_name: str | None) -> str:
        """The condition for the rows of the group that a result calls so."""
        column = _identifier(self.path)
        if self.has_zone and group_name is not None:
            return f"{column} = TIMESTAMP {_string(group_name + 'Z')}"
        text = f"lower(hex({column}))" if self.is_binary else f"CAST({column} AS STRING)"
        if self.is_cells:
            text = f"nullif(trim({text}), '')"
        return f"{text} IS NULL" if group_name is None else f"{text} = {_string(group_name)}"


@dataclass(frozen=True)
class SqlColumn:
    """The SQL for one column's values."""

    value: str  # a number, a date or a timestamp. For any other type it is the key, with times in microseconds.
    type: ColumnType
    missing: tuple[str, ...] = ()  # the values that the user declared missing
    group_by: tuple[SqlGroupBy, ...] = ()

    @classmethod
    def of(
        cls,
        path: Path,
        column: ColumnType,
        reading: Reading | None,
        missing: tuple[str, ...],
        group_by: tuple[SqlGroupBy, ...],
    ) -> SqlColumn | None:
        """The SQL for a column, which has a `reading` if it is text or binary. None if SQL cannot parse that text."""
        name = _identifier(path)
        if reading is not None:
            value = parsed(name, reading)
            return None if value is None else cls(value, column, missing, group_by)
        as_keys = {
            "boolean": f"CAST({name} AS INT)",
            "time": clock_micros(name),
            "duration": f"CAST(CAST(CAST({name} AS INTERVAL DAY TO SECOND) AS DECIMAL(19, 6)) * 1000000 AS BIGINT)",
        }
        return cls(as_keys.get(column.units.kind, name), column, missing, group_by)

    def in_group(self, group: Mapping[str, str | None] | None) -> list[str]:
        """The condition on each grouping column, for the rows of a result's group."""
        if group is None:
            return []
        return [column.equals(name) for column, name in zip(self.group_by, group.values(), strict=True)]

    def between(self, domain: Domain, first: int, last: int) -> str:
        """The condition for the values that are mapped to the domain's keys from `first` to `last`."""
        grain = domain.value_width
        if self.type.is_float:
            return self._floats_between(domain, first, last)
        to_own_keys = self.type.units.per_unit / domain.units.per_unit
        low, stop = math.ceil(first * to_own_keys), math.ceil((last + grain) * to_own_keys)
        if grain * to_own_keys > 1:  # a value off the grid belongs to the grid point below it
            return f"{self.value} >= {self._literal(low)} AND {self.value} < {self._literal(stop)}"
        return self._from_to(low, stop - 1)

    def one_of(self, domain: Domain, keys: Sequence[int]) -> str:
        """The condition for some points of the domain's grid."""
        if self.type.is_float and (in_keys := self.keys(domain)):
            return f"{in_keys} IN ({', '.join(map(str, keys))})"
        to_own_keys = self.type.units.per_unit / domain.units.per_unit
        return f"{self.value} IN ({', '.join(self._literal(key * to_own_keys) for key in keys)})"

    def outside(self, domain: Domain) -> str:
        """The condition for the finite values beyond the domain."""
        low, high = self.type.limits(domain_bounds(self.type, domain))
        beyond = f"{self.value} NOT BETWEEN {self._literal(low)} AND {self._literal(high)}"
        return f"{beyond} AND {self._is_finite}" if self.type.is_float else beyond

    def declared_missing(self) -> str:
        """The condition for the values that were declared missing, or "" if there are none."""
        ranges: list[Bounds] = as_ranges(self.missing, self.type)
        return " OR ".join(self._from_to(*self.type.limits(bounds)) for bounds in ranges)

    def without_value(self) -> str:
        terms = [f"{self.value} IS NULL", self.declared_missing()]
        if self.type.is_float:
            terms.append(f"NOT {self._is_finite}")
        return f"({' OR '.join(filter(None, terms))})"

    def keys(self, domain: Domain) -> str | None:
        """The values as the domain's keys, which are whole numbers. None if a double cannot hold the factor."""
        units = self.type.units
        if self.type.is_float:
            if abs(domain.units.scale) > _LARGEST_EXPONENT:
                return None
            digits = len(str(domain.grain)) - 1 if domain.grain else 0  # of the keys, that are finer than the grid
            on_grid = f"try_cast(rint({self.value} * 1e{domain.units.scale - digits}) AS BIGINT)"
            return f"({on_grid} * {10**digits})" if digits else on_grid
        expression, per_unit = self.value, Fraction(1)
        if units.kind == "date":
            return f"unix_date({self.value})"
        if units.kind == "timestamp":
            expression = f"unix_micros({self.value})"
        elif units.kind == "timestamp_ntz":  # by way of text, because a cast would go through the session's zone
            expression = f"unix_micros(CAST(concat(CAST({self.value} AS STRING), 'Z') AS TIMESTAMP))"
        if units.has_clock:
            per_unit = Fraction(10**_MICROS_SCALE)
        factor = domain.units.per_unit / per_unit
        if factor == 1 and not (units.kind == "decimal" and units.scale):
            return expression
        return f"floor({expression} * {_exactly(factor)}BD)"

    def word(self, domain: Domain) -> str | None:
        """The keys as 64-bit integers, for their bits. Those from 2^63 on wrap around to negative numbers."""
        keys = self.keys(domain)
        if keys is None:
            return None
        if domain.high >= 2**63:
            return f"CAST(conv(CAST({keys} AS STRING), 10, -10) AS BIGINT)"
        return f"try_cast({keys} AS BIGINT)"

    @property
    def _is_finite(self) -> str:
        return f"abs({self.value}) < double('inf')"  # Spark takes NaN to be above infinity

    def _floats_between(self, domain: Domain, first: int, last: int) -> str:
        """`between` for floats. A float may lie a little to either side of its key, to which it is rounded."""
        half_step = Fraction(domain.value_width, 2)
        low, stop = first - half_step, last + half_step
        per_unit = domain.units.per_unit
        return f"{self.value} >= {_double(low / per_unit)} AND {self.value} < {_double(stop / per_unit)}"

    def _from_to(self, low: float, high: float) -> str:
        if low == high:
            return f"{self.value} = {self._literal(low)}"
        return f"{self.value} BETWEEN {self._literal(low)} AND {self._literal(high)}"

    def _literal(self, key: Fraction | float) -> str:
        """A key of the column's own units, or for floats a value, as it is compared with `value`."""
        units = self.type.units
        if self.type.is_float:
            return _double(key)
        if units.kind in _TIME_TYPES:
            return f"{_TIME_TYPES[units.kind]} '{units.text(int(key))}'"
        if units.has_clock:
            return _exactly(Fraction(key) / 10 ** (units.scale - _MICROS_SCALE))
        return str(int(key)) if units.kind in _WRITTEN_AS_KEYS else units.text(int(key))


def _double(number: Fraction | float) -> str:
    """A literal of the type double, so that a float is not compared with a decimal."""
    return f"{float(number)!r}D"


def _exactly(number: Fraction) -> str:
    """A fraction whose denominator divides a power of ten, as a decimal literal."""
    return f"{Decimal(number.numerator) / number.denominator:f}"
