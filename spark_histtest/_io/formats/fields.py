"""The columns of files whose schemas differ, by their paths, and the one type in which each is read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa

from spark_histtest._columns.names import Path, find_column, folded, with_structs
from spark_histtest._errors import DataError
from spark_histtest._io.request import Request

Fields = Mapping[Path, pa.DataType]  # structs are opened; lists and maps are not

_REPEATED = pa.struct({"repeated": pa.null()})  # stands for the type of two columns of one name
_TIME_UNITS = ("s", "ms", "us", "ns")
_MOST_DIGITS = 38  # of a decimal, in Spark and in 128 bits
_INTEGER_DIGITS = 20  # hold every signed or unsigned integer of 64 bits


def leaves_of(schema: pa.Schema | pa.StructType, above: Path = ()) -> Iterator[tuple[Path, pa.Field]]:
    for field in schema:
        if pa.types.is_struct(field.type) and field.type.num_fields and not is_variant(field.type):
            yield from leaves_of(field.type, (*above, field.name))
        else:
            yield (*above, field.name), field


def fields_of(schema: pa.Schema | pa.StructType) -> dict[Path, pa.DataType]:
    found: dict[Path, pa.DataType] = {}
    for path, field in leaves_of(schema):
        found[path] = _REPEATED if path in found else plain_type(field.type)
    return found


def is_variant(kind: pa.DataType) -> bool:
    """Parquet's VARIANT, which Arrow shows as a struct of these fields."""
    names = {field.name for field in kind} if pa.types.is_struct(kind) else set()
    return {"metadata"} < names <= {"metadata", "value", "typed_value"} and pa.types.is_binary(kind["metadata"].type)


def plain_type(kind: pa.DataType) -> pa.DataType:
    """Without what only concerns the layout in memory."""
    if pa.types.is_dictionary(kind):
        return plain_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if str(kind) in ("large_string", "string_view"):
        return pa.string()
    if str(kind) in ("large_binary", "binary_view") or pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, "UTC")
    if pa.types.is_decimal(kind) and kind.precision <= _MOST_DIGITS:
        return pa.decimal128(kind.precision, kind.scale)
    return pa.date32() if pa.types.is_date(kind) else kind


def stored_path(fields: Fields, path: Path) -> Path | None:
    """A column's path in one file. As in Spark, case matters only where it has to."""
    if path in fields:
        return path
    return next((own for own in fields if list(map(folded, own)) == list(map(folded, path))), None)


def wanted_paths(stored: Sequence[Fields], keys: Sequence[str], request: Request) -> list[Path]:
    """The stored columns that the request names. One that names none wants them all."""
    known: dict[Path, pa.DataType] = {}
    for fields in stored:
        known |= {path: kind for path, kind in fields.items() if stored_path(known, path) is None}
    if not request.columns:
        return list(known)
    own = [path for path in known if folded(path[0]) not in map(folded, keys)]
    names = with_structs([*own, *((key,) for key in keys)])
    named = [find_column(name, names) for name in request.columns]
    filtered = [path for path in known if all(map(request.filters_on, path))]
    whole = {path[0] for path in known if request.filters_on(path[0])} - {path[0] for path in filtered}
    wanted = [path for path in known if path in filtered or path[0] in whole or any(path[: len(n)] == n for n in named)]
    return wanted or own[:1]  # rows cannot be counted without any column


def common_type(path: Path, stored: Mapping[str, Fields]) -> pa.DataType:
    """The type that holds the column's values from every file without loss. `stored` is by file."""
    common, source = pa.null(), ""
    for file, fields in stored.items():
        own = stored_path(fields, path)
        if own is None and any(other[: len(path)] == path or path[: len(other)] == other for other in fields):
            raise DataError(
                f"column {'.'.join(path)!r} is nested otherwise in {file} than elsewhere; rewrite that file"
            )
        kind = pa.null() if own is None else fields[own]
        if kind == _REPEATED:
            raise DataError(f"two columns have the name {'.'.join(path)!r}; rename one")
        if is_variant(kind):
            raise DataError(f"column {'.'.join(path)!r} is a VARIANT, which has no one type; select its fields first")
        wider = _wider(common, kind)
        if wider is None:
            raise DataError(
                f"column {'.'.join(path)!r} is {common} in {source} but {kind} in {file}; rewrite one of them,"
                " or name the files of one type with a glob"
            )
        common, source = wider, source if wider == common else file
    return common


def _wider(a: pa.DataType, b: pa.DataType) -> pa.DataType | None:
    is_ = pa.types
    if a == b or is_.is_null(a) or is_.is_null(b):
        return b if is_.is_null(a) else a
    if is_.is_floating(a) and is_.is_floating(b):
        return max(a, b, key=lambda kind: kind.bit_width)
    if is_.is_integer(a) and is_.is_integer(b) and pa.uint64() not in (a, b):
        return pa.int64()
    if all(is_.is_integer(kind) or is_.is_decimal(kind) for kind in (a, b)):
        scale = max(getattr(kind, "scale", 0) for kind in (a, b))
        whole = max(kind.precision - kind.scale if is_.is_decimal(kind) else _INTEGER_DIGITS for kind in (a, b))
        return pa.decimal128(whole + scale, scale) if whole + scale <= _MOST_DIGITS else None
    timestamps = is_.is_timestamp(a) and is_.is_timestamp(b) and a.tz == b.tz
    if timestamps or (is_.is_duration(a) and is_.is_duration(b)) or (is_.is_time(a) and is_.is_time(b)):
        return max(a, b, key=lambda kind: _TIME_UNITS.index(kind.unit))
    return None
