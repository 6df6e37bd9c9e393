"""The header of a classic netCDF file, checked before the library allocates by it."""

import math
import re
from typing import BinaryIO

from isomass.errors import InputError

_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12  # The tags of the header's lists.
_LONGEST_NAME, _MOST_DIMENSIONS = 256, 1024  # The library's own limits.


def require_whole(file: BinaryIO, size: int) -> None:
    """Refuse a file that declares more than its `size`, for which the library would give zeros.

    `file` stands just after the letters CDF.
    """
    try:
        needed = _declared_size(file, size)
    except (EOFError, LookupError):
        raise InputError("it is cut off or damaged within its header") from None
    if size < needed:
        shown = f"its {needed:,}" if needed < 2**64 else "over 2**64 declared"
        raise InputError(f"it is cut off or damaged: it has {size:,} of {shown} bytes")


def _declared_size(file: BinaryIO, size: int) -> int:
    """Return where the last value ends, by the header of a CDF-1, CDF-2 or CDF-5 file."""

    def number(width: int, most: float = math.inf) -> int:
        data = file.read(width)
        value = int.from_bytes(data, "big")
        if len(data) < width or value > most:
            raise EOFError
        return value

    def skip(length: int) -> None:
        if file.tell() + length > size:
            raise EOFError
        file.seek(length + -length % 4, 1)

    def skip_name() -> None:
        name = file.read(number(word, _LONGEST_NAME))
        if not re.fullmatch(rb"[^\0-\x1f\x7f]+\0*", name):
            raise EOFError
        file.seek(-len(name) % 4, 1)

    def entries(tag: int) -> range:
        return range(number(word, size // 12) if number(4) == tag else number(word, 0))

    def skip_attributes() -> None:
        for _ in entries(_ATTRIBUTES):
            skip_name()
            skip(_TYPE_SIZES[number(4)] * number(word))

    version = number(1)
    word = 8 if version == 5 else 4
    records = number(word)
    lengths = []
    for _ in entries(_DIMENSIONS):
        skip_name()
        lengths.append(number(word, 2**63 - 1))
    skip_attributes()

    ends, in_records = [0], []
    for _ in entries(_VARIABLES):
        skip_name()
        shape = [lengths[number(word)] for _ in range(number(word, _MOST_DIMENSIONS))]
        skip_attributes()
        n_bytes = _TYPE_SIZES[number(4)] * math.prod(filter(None, shape))
        skip(word)
        start = number(4 if version == 1 else 8)
        if shape and shape[0] == 0:
            in_records.append((start, n_bytes))
        else:
            ends.append(start + n_bytes)
    if records:
        stride = sum(n + -n % 4 * (len(in_records) > 1) for _, n in in_records)
        ends += [start + (records - 1) * stride + n for start, n in in_records]
    return max(ends)
