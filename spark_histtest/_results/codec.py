"""Typed parts to JSON and back, by their annotations. What is read is written back whole."""

from __future__ import annotations

import functools
import json
import math
import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, TypeVar, cast

P = TypeVar("P", bound="Part")
WHEN_SET = {"when_set": True}


@dataclass(frozen=True)
class Part:
    """A JSON object. One that was read remembers how it differed from what this release writes."""

    absent: frozenset[str] = field(default=frozenset(), kw_only=True, repr=False)  # fields that it left out
    unknown: str = field(default="{}", kw_only=True, repr=False)  # the JSON of fields from a later release


def when_set() -> Any:
    """A field that is written only when it is not None."""
    return field(default=None, metadata=WHEN_SET)


@functools.cache
def _fields(kind: Any) -> list[tuple[Field[Any], Any]]:
    annotations = typing.get_type_hints(kind)
    return [(each, annotations[each.name]) for each in fields(kind) if each.name not in Part.__dataclass_fields__]


def encode(value: Any) -> Any:
    """Plain dicts and lists."""
    if isinstance(value, Part):
        written = {
            each.name: encode(item)
            for each, _ in _fields(cast(Any, type(value)))
            if (item := getattr(value, each.name)) != each.default or not (each.metadata or each.name in value.absent)
        }
        return written if value.unknown == "{}" else written | json.loads(value.unknown)
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if not isinstance(value, tuple):
        return value
    return list(value) if value and isinstance(value[0], (str, int, float)) else list(map(encode, value))


def to_json(part: Part) -> str:
    return json.dumps(encode(part), allow_nan=False)


def decode(kind: type[P], stored: Any) -> P:
    """Raises ValueError, which names the field that is missing or has another type."""
    _expect(stored, Mapping, kind.__name__)
    found, absent = {}, set()
    for each, annotation in _fields(cast(Any, kind)):
        if each.name in stored:
            found[each.name] = _decoded(annotation, stored[each.name], each.name)
        elif each.default is MISSING:
            raise ValueError(f"the field {each.name!r} is missing")
        elif not each.metadata:
            absent.add(each.name)
    unknown = json.dumps({key: value for key, value in stored.items() if key not in found}, allow_nan=False)
    return kind(**found, absent=frozenset(absent), unknown=unknown)


def _decoded(annotation: Any, value: Any, name: str) -> Any:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):  # a type, or None
        return None if value is None else _decoded(arguments[0], value, name)
    if origin is tuple:
        items = _expect(value, (list, tuple), name)
        is_plain = arguments[0] in (str, int) and set(map(type, items)) <= {arguments[0]}  # a profile has thousands
        return tuple(items) if is_plain else tuple(_decoded(arguments[0], item, name) for item in items)
    if origin is Mapping:
        return {key: _decoded(arguments[1], item, name) for key, item in _expect(value, Mapping, name).items()}
    if issubclass(annotation, Part):
        return decode(annotation, value)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"the field {name!r} holds {value}")
    # Tools that rewrite JSON turn 1.0 into 1 and back, and people write values of the column as numbers.
    return _expect(value, (int, float, str) if annotation is str else (int, float), name)


def _expect(value: Any, kinds: Any, name: str) -> Any:
    if not isinstance(value, kinds):
        raise ValueError(f"the field {name!r} holds {repr(value)[:60]}")
    return value
