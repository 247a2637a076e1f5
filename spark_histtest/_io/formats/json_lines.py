"""JSON Lines, or one JSON array, with the types that Spark would give its fields."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import pyarrow as pa

from spark_histtest._columns.names import Path
from spark_histtest._errors import DataError
from spark_histtest._io.formats.csv_dialect import UNDECODED
from spark_histtest._io.formats.decoding import HEAD, LONGEST_LINE, as_text, encoding_of, lines_of, unpacked

_BATCH = 1 << 14
_LARGEST_ARRAY = 4 * LONGEST_LINE  # characters; it is parsed whole
_DECODER = json.JSONDecoder(strict=False)  # a tab or a NUL inside a string is no reason to stop
_LARGE = "large"  # an integer beyond 64 bits
PartitionStatistics = dict[Path, set[str]]  # the kinds of value that each field holds


def is_one_array(text: str) -> bool:
    """Over several lines, or one that is too long to tell."""
    line = text.lstrip().partition("\n")[0]
    try:
        _DECODER.decode(line)
    except (ValueError, RecursionError):
        return line.startswith("[")
    return False


def objects_of(line: str, where: str) -> list[dict[str, Any]]:
    try:
        found = _DECODER.decode(line)
        extra = False
    except (ValueError, RecursionError) as error:
        found, extra = None, "Extra data" in str(error)
    listed = found if isinstance(found, list) else [found]
    if not all(isinstance(each, dict) for each in listed):
        mend = (
            "put each object on a line of its own"
            if extra
            else "mend it, or set --option encoding=NAME or multiLine=true"
        )
        raise DataError(f"{where} holds {line.strip()[:80]!r}, which is not one JSON object; {mend}")
    return listed


def _batches(raw: IO[bytes], path: str, encoding: str | None) -> Iterator[list[dict[str, Any]]]:
    with unpacked(raw, path) as stream:
        head = stream.peek(HEAD)
        encoding = encoding_of(head, encoding)
        text = as_text(stream, encoding)
        if is_one_array(head.decode(encoding, "replace")):
            whole = text.read(_LARGEST_ARRAY)
            if len(whole) == _LARGEST_ARRAY:
                raise DataError(f"the file {path} is one JSON array of over 256 MB; write it as JSON Lines")
            yield objects_of(whole, f"the file {path}")
            return
        lines = ((number, line) for number, line in enumerate(lines_of(text, path), 1) if line.strip(" \t\r\n\x1a"))
        objects = (
            each for number, line in lines for each in objects_of(line.lstrip("\ufeff"), f"line {number} of {path}")
        )
        while batch := list(itertools.islice(objects, _BATCH)):
            yield batch


def kinds_in(raw: IO[bytes], path: str, encoding: str | None) -> PartitionStatistics:
    seen: PartitionStatistics = {}
    for batch in _batches(raw, path, encoding):
        _note_kinds(batch, (), seen)
    return seen


def _note_kinds(objects: list[dict[str, Any]], above: Path, seen: PartitionStatistics) -> None:
    for name in dict.fromkeys(itertools.chain.from_iterable(objects)):
        values = [value for each in objects if (value := each.get(name)) is not None]
        kinds = {kind.__name__ for kind in set(map(type, values))}
        if "int" in kinds and any(type(value) is int and not -(2**63) <= value < 2**63 for value in values):
            kinds.add(_LARGE if all(type(value) is not int or abs(value) < 10**38 for value in values) else "float")
        seen.setdefault((*above, name), set()).update(kinds)
        if "dict" in kinds:
            _note_kinds([value for value in values if isinstance(value, dict)], (*above, name), seen)


def fields_from(seen: Sequence[PartitionStatistics]) -> dict[Path, pa.DataType]:
    """From what each file holds. A field with values of several kinds is text."""
    kinds: PartitionStatistics = {}
    for path, found in (item for each in seen for item in each.items()):
        kinds.setdefault(path, set()).update(found)
    structs = {path for path, found in kinds.items() if found == {"dict"}}
    leaves = (
        path for path in kinds if path not in structs and all(path[:depth] in structs for depth in range(1, len(path)))
    )
    return {path: _type_of(kinds[path]) for path in leaves if not UNDECODED.search("".join(path))}


def _type_of(kinds: set[str]) -> pa.DataType:
    if kinds and kinds <= {"int", _LARGE, "float"}:
        return pa.float64() if "float" in kinds else pa.decimal128(38) if _LARGE in kinds else pa.int64()
    return pa.bool_() if kinds == {"bool"} else pa.list_(pa.string()) if kinds == {"list"} else pa.string()


def read_json(
    raw: IO[bytes], path: str, encoding: str | None, fields: Mapping[Path, pa.DataType]
) -> Iterator[list[pa.Array]]:
    for batch in _batches(raw, path, encoding):
        yield [_column(batch, field, kind, path) for field, kind in fields.items()]


def _column(objects: list[Any], field: Path, kind: pa.DataType, path: str) -> pa.Array:
    values = objects
    for name in field:
        values = [each.get(name) if each else None for each in values]
    if kind == pa.float64():
        values = [each if each is None else float(str(each)) if type(each) is int else each for each in values]
    elif kind == pa.string():
        values = [each if each is None else _text(each) for each in values]
    elif pa.types.is_list(kind):
        values = [each if each is None else [item if item is None else _text(item) for item in each] for each in values]
    try:
        return pa.array(values, kind)
    except UnicodeError:
        raise DataError(
            f"the file {path} is not UTF-8, and field {'.'.join(field)!r} depends on the code page; name it, as in"
            " --option encoding=cp1252"
        ) from None


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"), ensure_ascii=False)
