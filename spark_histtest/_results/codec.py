"""The JSON of results and profiles: its version, and its conversion by the records' type annotations.

JSON from another release survives a round trip unchanged: fields that this release does not know are kept, and fields
that an older release did not write are not added. What is damaged, or of a newer version, is refused with advice on
which file to use instead.
"""

from __future__ import annotations

import functools
import json
import math
import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, NamedTuple, TypeVar, cast

from spark_histtest._errors import DataError

RecordT = TypeVar("RecordT", bound="JsonRecord")
WHEN_SET = {"when_set": True}  # the metadata of a field that is left out of the JSON while it is None
_LONGEST_QUOTE = 60  # characters of a wrong value that an error shows

SCHEMA_VERSION = 1  # of results and histograms; profiles have a version of their own


@dataclass(frozen=True)
class JsonRecord:
    """The base of every dataclass that is stored as a JSON object.

    Its two fields are not stored. They remember how the JSON that was read differs from what this release writes.
    """

    absent: frozenset[str] = field(default=frozenset(), kw_only=True, repr=False)  # fields that the JSON left out
    unknown: str = field(default="{}", kw_only=True, repr=False)  # the JSON of fields from a later release


def when_set() -> Any:
    """A dataclass field that defaults to None, and is written only when it is not None."""
    return field(default=None, metadata=WHEN_SET)


class _StoredField(NamedTuple):
    name: str
    annotation: Any
    default: Any  # MISSING if the field is required
    only_when_set: bool


@functools.cache
def _stored_fields(record_type: Any) -> list[_StoredField]:
    annotations = typing.get_type_hints(record_type)
    return [
        _StoredField(declared.name, annotations[declared.name], declared.default, bool(declared.metadata))
        for declared in fields(record_type)
        if declared.name not in JsonRecord.__dataclass_fields__
    ]


def encode(value: Any) -> Any:
    """A record, or the value of any of its fields, as the plain dicts and lists that `json.dumps` takes."""
    if isinstance(value, JsonRecord):
        return _encode_record(value)
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if not isinstance(value, tuple):
        return value
    if value and isinstance(value[0], (str, int, float)):  # a shortcut: a profile has thousands of plain values
        return list(value)
    return list(map(encode, value))


def _encode_record(record: JsonRecord) -> dict[str, Any]:
    encoded = {}
    for name, _, default, only_when_set in _stored_fields(cast(Any, type(record))):
        value = getattr(record, name)
        may_be_left_out = only_when_set or name in record.absent
        if not may_be_left_out or value != default:
            encoded[name] = encode(value)
    if record.unknown != "{}":
        encoded |= json.loads(record.unknown)
    return encoded


def to_json(record: JsonRecord) -> str:
    """The record as one line of strict JSON, which has no NaN or infinity."""
    return json.dumps(encode(record), allow_nan=False)


def decode(record_type: type[RecordT], stored: Any) -> RecordT:
    """A record of this type, from parsed JSON. A ValueError names the field that is missing or has the wrong type."""
    _check_type(stored, Mapping, record_type.__name__)
    values = {}
    absent = set()
    for name, annotation, default, only_when_set in _stored_fields(cast(Any, record_type)):
        if name in stored:
            values[name] = _decode_value(annotation, stored[name], name)
        elif default is MISSING:
            raise ValueError(f"the field {name!r} is missing")
        elif not only_when_set:
            absent.add(name)
    unknown = {key: value for key, value in stored.items() if key not in values}
    return record_type(**values, absent=frozenset(absent), unknown=json.dumps(unknown, allow_nan=False))


def _decode_value(annotation: Any, value: Any, name: str) -> Any:
    """A value of the field `name`, checked against its annotation. Lists become tuples, and objects records."""
    container = typing.get_origin(annotation)
    parameters = typing.get_args(annotation)
    if container in (types.UnionType, typing.Union):  # always a type or None
        return None if value is None else _decode_value(parameters[0], value, name)
    if container is tuple:
        item_type = parameters[0]
        items = _check_type(value, (list, tuple), name)
        if item_type in (str, int) and set(map(type, items)) <= {item_type}:  # a shortcut, as in `encode`
            return tuple(items)
        return tuple(_decode_value(item_type, item, name) for item in items)
    if container is Mapping:
        _, item_type = parameters
        return {key: _decode_value(item_type, item, name) for key, item in _check_type(value, Mapping, name).items()}
    if issubclass(annotation, JsonRecord):
        return decode(annotation, value)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"the field {name!r} holds {value}")
    # Tools that rewrite JSON turn 1.0 into 1 and back, and people write values of the column as numbers.
    allowed_types = (int, float, str) if annotation is str else (int, float)
    return _check_type(value, allowed_types, name)


def _check_type(value: Any, allowed_types: Any, name: str) -> Any:
    if not isinstance(value, allowed_types):
        raise ValueError(f"the field {name!r} holds {repr(value)[:_LONGEST_QUOTE]}")
    return value


def parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise DataError(f"this is not one JSON object ({error}); use the JSON that --output wrote") from None


def parse_json_lines(content: bytes) -> list[Any]:
    """The JSON objects in a file. --output writes one a line, but they may also be indented, or in an array."""
    decoder = json.JSONDecoder()
    objects: list[Any] = []
    position = 0
    try:
        text = content.decode(json.detect_encoding(content)).strip()
        while position < len(text) or not objects:  # an empty file is decoded too, and so gives an error
            item, position = decoder.raw_decode(text, position)
            if isinstance(item, list) and item:
                objects.extend(item)
            else:
                objects.append(item)
            while text[position : position + 1].isspace():
                position += 1
    except ValueError as error:
        raise DataError(f"the baseline is not JSON ({error}); use the file that --output wrote") from None
    return objects


def check_version(stored: Any, newest: int = SCHEMA_VERSION, what: str = "result") -> None:
    """Raise a `DataError` unless the parsed JSON has a `schema_version` from 1 to `newest`."""
    version = stored.get("schema_version") if isinstance(stored, Mapping) else None
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise DataError(f"this is not a stored {what}: it has no schema_version; use the JSON that --output wrote")
    if version > newest:
        raise DataError(
            f"this {what} has schema_version {version}, but this release reads up to {newest}; "
            "upgrade spark-histtest to open it"
        )
