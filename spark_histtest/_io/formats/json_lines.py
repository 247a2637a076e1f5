"""Reading JSON Lines, or a file that is one JSON array of objects, with the types that Spark would infer.

`readers.py` makes two passes. In the first, `kinds_in` returns the kinds of value that each field holds in one file,
and `infer_fields` turns those of all the files into Arrow types. In the second, `read_json` yields batches of arrays.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import pyarrow as pa

from spark_histtest._columns.identifiers import is_long_key
from spark_histtest._columns.names import Path
from spark_histtest._errors import DataError
from spark_histtest._io.formats.csv_dialect import UNDECODED
from spark_histtest._io.formats.decoding import HEAD, LONGEST_LINE, as_text, encoding_of, lines_of, unpacked

# The kinds of value that each field holds. A kind is the name of a Python type, such as "int", or `_LONG_INTEGER`.
KindsByField = dict[Path, set[str]]

_LONG_INTEGER = "large"  # the kind of an integer that needs more than 64 bits, but fits a decimal
_MOST_DIGITS = 38  # of a decimal in Spark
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
    advice = "mend it, or set --option encoding=NAME or multiLine=true"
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


def _object_batches(raw: IO[bytes], path: str, encoding: str | None) -> Iterator[list[dict[str, Any]]]:
    """The file's objects, in batches."""
    with unpacked(raw, path) as stream:
        head = stream.peek(HEAD)
        encoding = encoding_of(head, encoding)
        text = as_text(stream, encoding)
        if is_one_array(head.decode(encoding, "replace")):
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


def kinds_in(raw: IO[bytes], path: str, encoding: str | None) -> KindsByField:
    """The kinds of value that each field holds anywhere in the file. Nulls do not count."""
    kinds_by_field: KindsByField = {}
    for batch in _object_batches(raw, path, encoding):
        _collect_kinds(batch, (), kinds_by_field)
    return kinds_by_field


def _collect_kinds(objects: list[dict[str, Any]], parent: Path, kinds_by_field: KindsByField) -> None:
    """Adds to `kinds_by_field` the kinds in these objects, which lie at the path `parent`, and in those inside them."""
    for name in dict.fromkeys(itertools.chain.from_iterable(objects)):
        field = (*parent, name)
        values = [value for item in objects if (value := item.get(name)) is not None]
        kinds = {python_type.__name__ for python_type in set(map(type, values))}
        if "int" in kinds and any(type(value) is int and not -(2**63) <= value < 2**63 for value in values):
            kinds.add(_kind_of_wide_integers([value for value in values if type(value) is int]))
        kinds_by_field.setdefault(field, set()).update(kinds)
        if "dict" in kinds:
            _collect_kinds([value for value in values if isinstance(value, dict)], field, kinds_by_field)


def _kind_of_wide_integers(integers: Sequence[int]) -> str:
    """The kind that holds integers of over 64 bits exactly. Only text holds a long key."""
    if max(map(abs, integers)) < 10**_MOST_DIGITS:
        return _LONG_INTEGER
    return "str" if any(map(is_long_key, integers)) else "float"


def infer_fields(kinds_of_files: Sequence[KindsByField]) -> dict[Path, pa.DataType]:
    """The flattened schema of a table, from the kinds of value in each of its files.

    A field that holds only objects is a struct, and is replaced by its own fields. A field whose name is not valid
    UTF-8 is left out.
    """
    merged: KindsByField = {}
    for kinds_by_field in kinds_of_files:
        for field, kinds in kinds_by_field.items():
            merged.setdefault(field, set()).update(kinds)
    structs = {field for field, kinds in merged.items() if kinds == {"dict"}}

    def is_column(field: Path) -> bool:
        has_only_structs_above = all(field[:depth] in structs for depth in range(1, len(field)))
        return field not in structs and has_only_structs_above and not UNDECODED.search("".join(field))

    return {field: _arrow_type(kinds) for field, kinds in merged.items() if is_column(field)}


def _arrow_type(kinds: set[str]) -> pa.DataType:
    """The type of a field with these kinds of value. Numbers are widened, and any other mixture is text."""
    if kinds and kinds <= {"int", _LONG_INTEGER, "float"}:
        if "float" in kinds:
            return pa.float64()
        return pa.decimal128(_MOST_DIGITS) if _LONG_INTEGER in kinds else pa.int64()
    if kinds == {"bool"}:
        return pa.bool_()
    if kinds == {"list"}:
        return pa.list_(pa.string())
    return pa.string()


def read_json(
    raw: IO[bytes], path: str, encoding: str | None, fields: Mapping[Path, pa.DataType]
) -> Iterator[list[pa.Array]]:
    """The file's rows in batches, each with one array for each of the fields."""
    for batch in _object_batches(raw, path, encoding):
        yield [_column(batch, field, data_type, path) for field, data_type in fields.items()]


def _column(objects: list[Any], field: Path, data_type: pa.DataType, path: str) -> pa.Array:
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
    try:
        return pa.array(values, data_type)
    except UnicodeError:
        raise DataError(
            f"the file {path} is not UTF-8, and field {'.'.join(field)!r} depends on the code page; name it, as in"
            " --option encoding=cp1252"
        ) from None


def _as_string(value: Any) -> str | None:
    """A string or a null as it is, and any other value as compact JSON."""
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)
