"""Opening a netCDF file, and telling which convention it follows."""

import math
import warnings
from pathlib import Path
from typing import BinaryIO

import netCDF4

from isomass.errors import InputError
from isomass.files.contents import Contents
from isomass.files.netcdf.cf_grids import read_grid
from isomass.files.netcdf.exodus import read_exodus
from isomass.files.netcdf.ugrid import read_ugrid, topologies
from isomass.files.netcdf.variables import LOCK
from isomass.files.request import Request

_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def read_contents(path: Path, request: Request) -> Contents:
    """Read the contents of an Exodus, UGRID or CF file."""
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            _require_whole(file, path.stat().st_size)
    try:
        with LOCK, warnings.catch_warnings(), netCDF4.Dataset(path.resolve()) as dataset:
            warnings.simplefilter("ignore")  # Of attributes that it cannot use.
            if "num_dim" in dataset.dimensions and "num_nodes" in dataset.dimensions:
                return read_exodus(dataset, request)
            if topologies(dataset):
                return read_ugrid(dataset, request)
            return read_grid(dataset, request)
    except InputError:
        raise
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"it is cut off, damaged or not netCDF ({cause})") from None
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(f"its variables do not fit together ({error})") from error


def _require_whole(file: BinaryIO, size: int) -> None:
    """Refuse a classic file that ends early, for which the library would return zeros."""
    try:
        needed = _declared_size(file)
    except (EOFError, LookupError, OverflowError, OSError):
        raise InputError("it is cut off or damaged within its header") from None
    if size < needed:
        raise InputError(f"it is cut off: it has {size:,} of its {needed:,} bytes")


def _declared_size(file: BinaryIO) -> int:
    """Return where the last value ends, by the header of a CDF-1, CDF-2 or CDF-5 file."""

    def number(width: int) -> int:
        data = file.read(width)
        if len(data) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def skip(length: int) -> None:
        file.seek(length + -length % 4, 1)

    def named_entries() -> range:
        skip(4)
        return range(number(word))

    def skip_attributes() -> None:
        for _ in named_entries():
            skip(number(word))
            skip(_TYPE_SIZES[number(4)] * number(word))

    version = number(1)
    word = 8 if version == 5 else 4
    records = number(word)
    lengths = []
    for _ in named_entries():
        skip(number(word))
        lengths.append(number(word))
    skip_attributes()

    ends, in_records = [0], []
    for _ in named_entries():
        skip(number(word))
        shape = [lengths[number(word)] for _ in range(number(word))]
        skip_attributes()
        size = _TYPE_SIZES[number(4)] * math.prod(filter(None, shape))
        skip(word)
        start = number(4 if version == 1 else 8)
        if shape and shape[0] == 0:
            in_records.append((start, size))
        else:
            ends.append(start + size)
    if 0 < records < 256**word - 1:  # All ones stands for a count that was never written.
        stride = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
        ends += [start + (records - 1) * stride + size for start, size in in_records]
    return max(ends)
