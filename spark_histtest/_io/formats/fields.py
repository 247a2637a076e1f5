"""Flattening Arrow schemas, and merging those of files that differ.

A column is named by its `Path`: the tuple of names that leads to it through any structs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa

from spark_histtest._columns.column_type import is_binary, is_uuid, is_wide_integer
from spark_histtest._columns.names import Path, find_column, folded, with_structs
from spark_histtest._errors import DataError
from spark_histtest._io.request import Request

Fields = Mapping[Path, pa.DataType]  # a flattened schema: structs are opened, but lists and maps are not

_REPEATED_NAME = pa.struct({"repeated": pa.null()})  # stands in for the type where two columns have the same name
_TIME_UNITS = ("s", "ms", "us", "ns")  # from the coarsest to the finest
_MOST_DIGITS = 38  # of a decimal, in Spark and in 128 bits
_INTEGER_DIGITS = 20  # enough for every signed or unsigned integer of 64 bits


def leaves_of(schema: pa.Schema | pa.StructType, parent: Path = ()) -> Iterator[tuple[Path, pa.Field]]:
    """Each field with its path, with structs replaced by their own fields. A VARIANT or an empty struct stays whole."""
    for field in schema:
        path = (*parent, field.name)
        if pa.types.is_struct(field.type) and field.type.num_fields and not is_variant(field.type):
            yield from leaves_of(field.type, path)
        else:
            yield path, field


def fields_of(schema: pa.Schema | pa.StructType) -> dict[Path, pa.DataType]:
    """The flattened schema: the plain type of each leaf, by its path."""
    fields: dict[Path, pa.DataType] = {}
    for path, field in leaves_of(schema):
        fields[path] = _REPEATED_NAME if path in fields else plain_type(field.type)
    return fields


def is_variant(data_type: pa.DataType) -> bool:
    """Whether this is Parquet's VARIANT, which Arrow shows as a struct of binary metadata and a value."""
    if not pa.types.is_struct(data_type):
        return False
    names = {field.name for field in data_type}
    has_variant_fields = {"metadata"} < names <= {"metadata", "value", "typed_value"}
    return has_variant_fields and pa.types.is_binary(data_type["metadata"].type)


def plain_type(data_type: pa.DataType) -> pa.DataType:
    """The canonical form of a type, without what only concerns the layout in memory, such as dictionary encoding.

    Every timestamp that has a zone becomes one in UTC. UUIDs and wide integers become text, as in `plain_array`.
    """
    if pa.types.is_dictionary(data_type):
        return plain_type(data_type.value_type)
    if is_uuid(data_type) or is_wide_integer(data_type):
        return pa.string()
    if isinstance(data_type, pa.BaseExtensionType):
        return plain_type(data_type.storage_type)
    if str(data_type) in ("large_string", "string_view"):
        return pa.string()
    if is_binary(data_type):
        return pa.binary()
    if pa.types.is_timestamp(data_type) and data_type.tz:
        return pa.timestamp(data_type.unit, "UTC")
    if pa.types.is_decimal(data_type) and data_type.precision <= _MOST_DIGITS:
        return pa.decimal128(data_type.precision, data_type.scale)
    return pa.date32() if pa.types.is_date(data_type) else data_type


def stored_path(fields: Fields, path: Path) -> Path | None:
    """A column's path as one file spells it, or None if the file lacks the column.

    As in Spark, case is ignored unless the file has the exact spelling.
    """
    if path in fields:
        return path
    return next((stored for stored in fields if list(map(folded, stored)) == list(map(folded, path))), None)


def requested_paths(schemas: Sequence[Fields], keys: Sequence[str], request: Request) -> list[Path]:
    """The columns of these files that have to be read: those that the request names, and those that its filter uses.

    A request that names none needs them all. `keys` are the partition columns, which it may name too.
    """
    all_fields: dict[Path, pa.DataType] = {}
    for fields in schemas:
        all_fields |= {path: data_type for path, data_type in fields.items() if stored_path(all_fields, path) is None}
    if not request.columns:
        return list(all_fields)
    data_columns = [path for path in all_fields if folded(path[0]) not in map(folded, keys)]
    candidates = with_structs([*data_columns, *((key,) for key in keys)])
    named = [find_column(name, candidates) for name in request.columns]
    in_filter = [path for path in all_fields if all(map(request.filters_on, path))]
    # A struct that the filter mentions without any of its fields is read whole.
    top_names_in_filter = {path[0] for path in all_fields if request.filters_on(path[0])}
    whole_structs = top_names_in_filter - {path[0] for path in in_filter}
    needed = [
        path
        for path in all_fields
        if path in in_filter or path[0] in whole_structs or any(_starts_with(path, prefix) for prefix in named)
    ]
    return needed or data_columns[:1]  # rows cannot be counted without any column


def common_type(path: Path, fields_by_file: Mapping[str, Fields]) -> pa.DataType:
    """The type that holds a column's values from every file without loss. Raises `DataError` if there is none."""
    name = ".".join(path)
    common = pa.null()
    widest_file = ""  # the last file that widened the type
    for file, fields in fields_by_file.items():
        stored = stored_path(fields, path)
        if stored is None and any(_starts_with(other, path) or _starts_with(path, other) for other in fields):
            raise DataError(f"column {name!r} is nested otherwise in {file} than elsewhere; rewrite that file")
        data_type = pa.null() if stored is None else fields[stored]
        if data_type == _REPEATED_NAME:
            raise DataError(f"two columns have the name {name!r}; rename one")
        if is_variant(data_type):
            raise DataError(f"column {name!r} is a VARIANT, which has no one type; select its fields first")
        wider = _wider_type(common, data_type)
        if wider is None:
            raise DataError(
                f"column {name!r} is {common} in {widest_file} but {data_type} in {file}; rewrite one of them,"
                " or name the files of one type with a glob"
            )
        if wider != common:
            widest_file = file
        common = wider
    return common


def _starts_with(path: Path, prefix: Path) -> bool:
    return path[: len(prefix)] == prefix


def _wider_type(a: pa.DataType, b: pa.DataType) -> pa.DataType | None:
    """A type that holds every value of both types exactly, or None if there is none."""
    if pa.types.is_null(a):
        return b
    if a == b or pa.types.is_null(b):
        return a
    if pa.types.is_floating(a) and pa.types.is_floating(b):
        return max(a, b, key=lambda data_type: data_type.bit_width)
    if pa.types.is_integer(a) and pa.types.is_integer(b) and pa.uint64() not in (a, b):
        return pa.int64()
    if _is_exact_number(a) and _is_exact_number(b):
        scale = max(getattr(a, "scale", 0), getattr(b, "scale", 0))
        precision = max(_whole_digits(a), _whole_digits(b)) + scale
        return pa.decimal128(precision, scale) if precision <= _MOST_DIGITS else None
    differ_only_in_unit = (
        (pa.types.is_timestamp(a) and pa.types.is_timestamp(b) and a.tz == b.tz)
        or (pa.types.is_duration(a) and pa.types.is_duration(b))
        or (pa.types.is_time(a) and pa.types.is_time(b))
    )
    if differ_only_in_unit:
        return max(a, b, key=lambda data_type: _TIME_UNITS.index(data_type.unit))
    return None


def _is_exact_number(data_type: pa.DataType) -> bool:
    return bool(pa.types.is_integer(data_type) or pa.types.is_decimal(data_type))


def _whole_digits(data_type: pa.DataType) -> int:
    """The number of digits before the decimal point that an integer or decimal type needs."""
    return data_type.precision - data_type.scale if pa.types.is_decimal(data_type) else _INTEGER_DIGITS
