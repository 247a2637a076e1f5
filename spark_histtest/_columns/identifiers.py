"""Writes identifiers that are not stored as text as the text that people know them by.

A UUID gets its usual hyphens, and a whole number that is too long for a decimal its digits. Both become text as soon as
they are read. Other bytes, such as digests, stay binary in the source, and each engine turns them into hexadecimal
digits when it reads a column. `text/` and `_drift/` then treat all three as they treat any text.
"""

from __future__ import annotations

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS

UUID_GROUPS = ((0, 8), (8, 12), (12, 16), (16, 20), (20, 32))  # the start and stop of the digits between its hyphens

# A binary column holds blobs, such as images, if its first values have more than this many bytes on average.
# Reading those could cost many times the rest of the table, so `profile`, `drift` and `monitor` skip the column.
BLOB_PILOT_VALUES = 100
BLOB_BYTES = 1000
BLOBS_ARE_SKIPPED = f"binary values of over {BLOB_BYTES:,} bytes are not read; a column of their digests would be"

_DOUBLE_REPR_DIGITS = 17  # the significant digits that are enough to write any double


def is_binary(kind: pa.DataType) -> bool:
    return str(kind) in ("binary", "large_binary", "binary_view") or pa.types.is_fixed_size_binary(kind)


def is_uuid(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.BaseExtensionType) and kind.extension_name == "arrow.uuid"


def is_wide_integer(kind: pa.DataType) -> bool:
    """Whether this is a type of whole numbers that have more digits than the numeric form can hold."""
    return bool(pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision > MAX_DECIMAL_DIGITS)


def hex_text(binary: pa.Array) -> pa.Array:
    """Each value as two hexadecimal digits for each byte, in lower case. Nulls stay null."""
    values = binary.cast(pa.large_binary())
    _, offset_buffer, byte_buffer = values.buffers()
    if values.null_count == len(values):
        return pa.nulls(len(values), pa.large_string())
    # The values lie end to end in one buffer, which is converted at once. Each then starts twice as far in.
    offsets = np.frombuffer(offset_buffer, np.int64)[values.offset :][: len(values) + 1]
    digits = memoryview(byte_buffer or b"")[offsets[0] : offsets[-1]].hex().encode()
    digit_offsets = 2 * (offsets - offsets[0])
    text = pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(digit_offsets), pa.py_buffer(digits))
    return pc.if_else(values.is_valid(), text, pa.scalar(None, text.type)) if values.null_count else text


def uuid_text(binary: pa.Array) -> pa.Array:
    """Values of 16 bytes in the usual form of a UUID, such as 123e4567-e89b-12d3-a456-426614174000."""
    digits = hex_text(binary)
    groups = [pc.utf8_slice_codeunits(digits, start, stop) for start, stop in UUID_GROUPS]
    return pc.binary_join_element_wise(*groups, pa.scalar("-", digits.type))


def is_long_key(whole_number: int | str) -> bool:
    """Whether a whole number is too long to be held exactly: no decimal holds it, and it is no float written in full.

    Programs write a float in full in two ways: with its exact value, or with its first digits and then zeros.
    """
    number = Decimal(whole_number)
    digits = f"{number.copy_abs():.0f}"
    if len(digits) <= MAX_DECIMAL_DIGITS:
        return False
    nearest_double = Decimal(float(number))
    ends_in_zeros = len(digits.rstrip("0")) <= _DOUBLE_REPR_DIGITS
    is_a_float = number == nearest_double or (ends_in_zeros and nearest_double.is_finite())
    return not is_a_float
