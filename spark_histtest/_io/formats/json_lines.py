"""Reading JSON Lines, or a file that is one JSON array of objects, with the types that Spark would infer.

Python's `json` parses the text. Arrow's parser rounds a 64-bit hash to a float, and refuses arrays and mixed fields.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import pyarrow as pa

from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS, is_long_key
from spark_histtest._columns.names import Path
from spark_histtest._errors import DataError
from spark_histtest._io.formats.decoding import LONGEST_LINE, as_text, head_of, lines_of, undecodable, unpacked

_STRUCT = pa.struct([])  # stands for the type of a field that holds objects
_WIDE_INTEGER = pa.decimal128(MAX_DECIMAL_DIGITS)
_NUMBERS = (pa.int64(), _WIDE_INTEGER, pa.float64())  # each holds those before it
_TYPES = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.string(),
    list: pa.list_(pa.string()),
    dict: _STRUCT,
}
_BATCH_ROWS = 1 << 14
_LARGEST_ARRAY = 4 * LONGEST_LINE  # characters; a file that is one array is parsed whole
_MOST_QUOTED = 80  # characters of a line, in a message
_DECODER = json.JSONDecoder(strict=False)  # a tab or a NUL inside a string is no reason to stop


def is_one_array(text: str) -> bool:
    """Whether a file that begins with this text is one JSON array, rather than JSON Lines.

    It is if its first line opens an array and is not valid JSON by itself: the array runs on over further lines,
    or beyond the end of `text`.
    """
    line = text.lstrip().partition("\n")[0]
    try:
        _DECODER.decode(line)
    except (ValueError, RecursionError):
        return line.startswith("[")
    return False


def objects_of(text: str, location: str) -> list[dict[str, Any]]:
    """The objects in a text that is one JSON object, or an array of them. `location` names the text in the error."""
    advice = "mend it, or set --option multiLine=true"
    try:
        value = _DECODER.decode(text)
    except (ValueError, RecursionError) as error:
        value = None
        if "Extra data" in str(error):
            advice = "put each object on a line of its own"
    objects = value if isinstance(value, list) else [value]
    if not all(isinstance(item, dict) for item in objects):
        raise DataError(f"{location} holds {text.strip()[:_MOST_QUOTED]!r}, which is not one JSON object; {advice}")
    return objects


def _object_batches(raw: IO[bytes], path: str, encoding: str) -> Iterator[list[dict[str, Any]]]:
    """The file's objects, in batches."""
    is_array = is_one_array(head_of(raw, path, encoding))
    with unpacked(raw, path) as stream:
        text = as_text(stream, encoding)
        if is_array:
            content = text.read(_LARGEST_ARRAY)
            if len(content) == _LARGEST_ARRAY:
                raise DataError(f"the file {path} is one JSON array of over 256 MB; write it as JSON Lines")
            yield objects_of(content, f"the file {path}")
            return
        objects = _objects_in_lines(text, path)
        while batch := list(itertools.islice(objects, _BATCH_ROWS)):
            yield batch


def _objects_in_lines(text: IO[str], path: str) -> Iterator[dict[str, Any]]:
    for number, line in enumerate(lines_of(text, path), 1):
        if line.strip(" \t\r\n\x1a"):  # 1A is the end-of-file mark of DOS
            yield from objects_of(line.lstrip("\ufeff"), f"line {number} of {path}")


def types_in(raw: IO[bytes], path: str, encoding: str) -> list[tuple[Path, pa.DataType]]:
    """Each field of the file, with each type of value that it holds anywhere."""
    return list(
        dict.fromkeys(pair for batch in _object_batches(raw, path, encoding) for pair in _types_among(batch, ()))
    )


def _types_among(objects: list[dict[str, Any]], parent: Path) -> Iterator[tuple[Path, pa.DataType]]:
    for name in dict.fromkeys(itertools.chain.from_iterable(objects)):
        field, values = (*parent, name), [item.get(name) for item in objects]
        yield from ((field, _TYPES.get(kind, pa.null())) for kind in set(map(type, values)))
        wide = [abs(value) for value in values if type(value) is int and not -(2**63) <= value < 2**63]
        if wide and max(wide) < 10**MAX_DECIMAL_DIGITS:
            yield field, _WIDE_INTEGER
        elif wide:  # only text holds a long key exactly
            yield field, pa.string() if any(map(is_long_key, wide)) else pa.float64()
        yield from _types_among([value for value in values if type(value) is dict], field)


def infer_fields(types_of_files: Iterable[Iterable[tuple[Path, pa.DataType]]]) -> dict[Path, pa.DataType]:
    """The flattened schema of a table. Numbers are widened, and any other mixture is text."""
    merged: dict[Path, pa.DataType] = {}
    for field, new in itertools.chain.from_iterable(types_of_files):
        types = {merged.get(field, new), new} - {pa.null()}
        if len(types) < 2:
            merged[field] = next(iter(types), new)
        else:
            merged[field] = max(types, key=_NUMBERS.index) if types <= set(_NUMBERS) else pa.string()
    return {
        field: pa.string() if data_type == pa.null() else data_type
        for field, data_type in merged.items()
        if data_type != _STRUCT and all(merged[field[:depth]] == _STRUCT for depth in range(1, len(field)))
    }


def read_json(raw: IO[bytes], path: str, encoding: str, fields: Mapping[Path, pa.DataType]) -> Iterator[list[pa.Array]]:
    """The file's rows in batches, each with one array for each of the fields."""
    for batch in _object_batches(raw, path, encoding):
        try:
            yield [_column(batch, field, data_type) for field, data_type in fields.items()]
        except UnicodeEncodeError as error:  # Arrow refuses surrogates
            raise undecodable(error.object, path, encoding) from None


def _column(objects: list[Any], field: Path, data_type: pa.DataType) -> pa.Array:
    """One field of these objects as an array of the given type, with a null where an object lacks it."""
    values = objects
    for name in field:
        values = [parent.get(name) if parent else None for parent in values]
    if data_type == pa.float64():
        values = [float(value) if type(value) is int else value for value in values]
    elif data_type == pa.string():
        values = list(map(_as_string, values))
    elif pa.types.is_list(data_type):
        values = [None if items is None else list(map(_as_string, items)) for items in values]
    return pa.array(values, data_type)


def _as_string(value: Any) -> str | None:
    """A string or a null as it is, and any other value as compact JSON."""
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
