"""Writes the Spark SQL condition that selects the rows of a finding, which becomes its `where`.

A finding is about offsets. `Conditions` turns ranges, residues and bits of those into a condition on the source's own
column. It holds only for the rows of the result's group, and not for values that were declared missing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from spark_histtest._columns.domain import Domain
from spark_histtest._columns.sql import SqlColumn
from spark_histtest._results.model import Group

_MOST_TERMS = 5000  # values or ranges in one condition: a longer one would swell the result, and is not written
_FEWEST_FOR_A_LIST = 3  # this many single values are written as a list
_SIGN_BIT = 2**63


@dataclass(frozen=True)
class Conditions:
    """The conditions on one column. Each method returns None where no condition can be written."""

    column: SqlColumn
    domain: Domain
    shift: int  # 1 where offset 0 stands for the values outside the domain; else 0
    has_rows_outside: bool  # or infinite ones: a pattern must then be confined to the domain
    group: Group

    def in_ranges(self, ranges: Sequence[tuple[int, int]]) -> str | None:
        """The condition for the offsets in some ranges, each given by its first and its last one."""
        if len(ranges) > _MOST_TERMS:
            return None
        singles = [first for first, last in ranges if first == last >= self.shift]
        if len(singles) < _FEWEST_FOR_A_LIST or not self.domain.has_single_values:
            singles = []
        terms = [self._one_of(singles)] if singles else []
        terms += [self._range(first, last) for first, last in ranges if not (singles and first == last >= self.shift)]
        return self._with_a_value(_any_of(terms))

    def in_teeth(self, period: int, teeth: Sequence[int], width: int, within: tuple[int, int]) -> str | None:
        """The condition for runs of `width` offsets that begin at `teeth`, and again every `period` offsets.

        Several teeth must begin whole widths apart. Only those in the range `within` count.
        """
        keys = self.column.keys(self.domain)
        if keys is None:
            return None
        period_keys, width_keys = period * self.domain.step, width * self.domain.step
        places = sorted(self._key(tooth) % period_keys for tooth in teeth)
        place = f"pmod({keys}, {period_keys})"
        if len(places) == 1:
            condition = _in_cyclic_range(place, places[0], places[0] + width_keys - 1, period_keys)
        else:
            if phase := places[0] % width_keys:
                place = f"pmod({place} - {phase}, {period_keys})"
            block = place if width_keys == 1 else f"{place} div {width_keys}"
            condition = _is_in(block, [str(place // width_keys) for place in places])
        return self._confined(condition, within)

    def has_bits(self, mask: int, patterns: Sequence[int]) -> str | None:
        """The condition that the stored value has one of the `patterns` in the bits of `mask`."""
        word = self.column.word(self.domain)
        if word is None:
            return None
        condition = _is_in(f"({word} & {_as_long(mask)})", [_as_long(pattern) for pattern in patterns])
        return self._confined(condition, self._whole)

    def outside(self) -> str:
        return self._with_a_value(self._range(0, 0) if self.shift else self.column.outside(self.domain))

    def without_value(self) -> str:
        return self._in_group(self.column.without_value())

    @property
    def _whole(self) -> tuple[int, int]:
        return self.shift, self.domain.size - 1 + self.shift

    def _key(self, offset: int) -> int:
        return self.domain.first_key(offset - self.shift)

    def _one_of(self, offsets: Sequence[int]) -> str:
        return self.column.one_of(self.domain, [self._key(offset) for offset in offsets])

    def _range(self, first: int, last: int) -> str:
        """The condition for the offsets first..last, which may take in the one for the values outside."""
        terms = [self.column.outside(self.domain)] if first < self.shift else []
        if last >= self.shift:
            last_key = self.domain.last_key(last - self.shift)
            terms.append(self.column.between(self.domain, self._key(max(first, self.shift)), last_key))
        return _any_of(terms)

    def _confined(self, condition: str, within: tuple[int, int]) -> str:
        """A pattern's condition, for the rows in a range of offsets alone."""
        first, last = max(within[0], self.shift), within[1]
        if self.has_rows_outside or (first, last) != self._whole:
            condition = f"{condition} AND {self._range(first, last)}"
        return self._with_a_value(condition)

    def _with_a_value(self, condition: str) -> str:
        """The condition, but not for the values that were declared missing."""
        declared = self.column.declared_missing()
        return self._in_group(f"{condition} AND NOT ({declared})" if declared else condition)

    def _in_group(self, condition: str) -> str:
        return " AND ".join([*self.column.in_group(self.group), condition])


def _any_of(terms: Sequence[str]) -> str:
    """The terms joined by OR, in parentheses so that a user can add to them with AND."""
    return terms[0] if len(terms) == 1 else f"({' OR '.join(terms)})"


def _is_in(expression: str, literals: Sequence[str]) -> str:
    return f"{expression} = {literals[0]}" if len(literals) == 1 else f"{expression} IN ({', '.join(literals)})"


def _in_cyclic_range(place: str, first: int, last: int, period: int) -> str:
    """The condition that a place in a period lies from `first` to `last`, which may wrap around its end."""
    if first == last:
        return f"{place} = {first}"
    if last < period:
        return f"{place} BETWEEN {first} AND {last}"
    return f"{place} NOT BETWEEN {last - period + 1} AND {first - 1}"


def _as_long(word: int) -> str:
    """A word of 64 bits as a signed number, which is how Spark holds it."""
    return str(word) if word < _SIGN_BIT else f"{word - 2 * _SIGN_BIT}L"
