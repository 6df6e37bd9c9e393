"""The view of a netCDF file."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from isomass.errors import InputError
from isomass.files.netcdf.classic import require_whole
from isomass.files.netcdf.lock import library_lock
from isomass.files.netcdf.view import Index, Variable, View

# One step of a file may expand to so many times the file's size, and so many bytes more.
# Deflate reaches 1,032 times at best, and a variable that was never written takes no room.
_EXPANSION, _ALLOWANCE = 2000, 2**27


@contextmanager
def open_view(path: Path) -> Iterator[View]:
    """Yield a view whose values can be read within the block. Raises InputError for damage."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            require_whole(file, size)
    with library_lock():
        with _damage_reported(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            dataset = netCDF4.Dataset(path.resolve())
        try:
            skipped = re.findall(r"variable '(.*)' has", "\n".join(str(w.message) for w in caught))
            with _damage_reported():
                view = _view_of(dataset, skipped, _EXPANSION * size + _ALLOWANCE)
            yield view
        finally:
            with _damage_reported():
                dataset.close()


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, LookupError, ValueError, SystemError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"it is cut off, damaged or not netCDF ({cause})") from None


def _view_of(dataset: netCDF4.Dataset, skipped: list[str], most_bytes: int) -> View:
    variables: dict[str, Variable] = {}
    sizes = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
    unlimited = tuple(name for name, each in dataset.dimensions.items() if each.isunlimited())
    hidden = (*dataset.groups, *skipped)
    view = View(variables, sizes, _attributes(dataset), hidden, most_bytes, unlimited)
    variables.update({name: _variable(each, view) for name, each in dataset.variables.items()})
    return view


def _attributes(owner: netCDF4.Dataset | netCDF4.Variable) -> dict[str, Any]:
    found = {}
    for key in owner.ncattrs():
        with suppress(KeyError):  # It is of a type that the library cannot read.
            found[key] = owner.getncattr(key)
    return found


def _variable(stored: netCDF4.Variable, view: View) -> Variable:
    stored.set_auto_maskandscale(False)
    stored.set_auto_chartostring(False)
    dtype = np.dtype(object if isinstance(stored.datatype, netCDF4.VLType) else stored.dtype)
    name, dims, attrs = stored.name, stored.dimensions, _attributes(stored)
    shape = tuple(view.sizes[dim] for dim in dims)

    def load(index: Index) -> np.ndarray:
        taken = [range(n)[k] for n, k in zip(shape, index, strict=True) if isinstance(k, slice)]
        count = math.prod(map(len, taken))
        with _damage_reported():
            chunk = stored.chunking()  # The library expands a whole chunk to give any of it.
            expanded = max(count, math.prod(chunk) if isinstance(chunk, list) else 0)
            view.require_room(f"the variable {name!r}", count, expanded * dtype.itemsize)
            return np.asarray(stored[index or ...])

    def release() -> None:
        if isinstance(stored.chunking(), list):
            stored.set_var_chunk_cache(*stored.get_var_chunk_cache())  # This empties it.

    # Bytes have no default fill value, and nor have integers that were written without filling.
    filled = dtype.kind == "f" or (
        dtype.kind in "iu" and dtype.itemsize > 1 and stored.get_fill_value() is not None
    )
    default = netCDF4.default_fillvals.get(dtype.str[1:]) if filled else None
    unwritten = None if "_FillValue" in attrs else default
    return Variable(name, dims, shape, dtype.newbyteorder("="), attrs, load, unwritten, release)
