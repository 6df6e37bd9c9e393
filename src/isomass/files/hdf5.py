"""Telling apart the formats that are built on HDF5, and reading its arrays with checks.

netCDF's library opens most HDF5 files too, but never returns from one whose links form a circle,
and does not say how much of an array was written.
"""

import math
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from isomass.errors import InputError
from isomass.files.limits import require_expansion
from isomass.support.memory import require_memory

_MARKS = {
    "VTKHDF": "VTKHDF",
    "CGNSLibraryVersion": "CGNS",
    " hdf5version": "CGNS",
    "INFOS_GENERALES": "MED",
    "ENS_MAA": "MED",
}


def open_file(path: Path) -> h5py.File:
    """Open a file to read it, even while a simulation still has it open."""
    return h5py.File(path, "r", locking=False)


def family_of(path: Path, head: bytes) -> str:
    """Return VTKHDF, CGNS, MED or XDMF, or nothing for any other file."""
    names = [mark for mark in _MARKS if mark.encode() in head]  # For a file that does not open.
    with suppress(OSError, RuntimeError, KeyError, ValueError), open_file(path) as file:
        names = [mark for mark in _MARKS if mark in file]
    if names:
        return _MARKS[names[0]]
    if path.suffix == ".h5" and any(path.with_suffix(end).exists() for end in (".xdmf", ".xmf")):
        return "XDMF"
    return "CGNS" if path.suffix.lower() == ".cgns" else ""  # meshio leaves out CGNS's marks.


class Arrays:
    """Reads arrays. HDF5 itself would give zeros for what is missing. `files` lists the sources."""

    def __init__(self) -> None:
        self.files: dict[Path, int] = {}
        self._stored = self._unpacked = 0

    def rows(self, array: h5py.Dataset, start: int = 0, count: int | None = None) -> np.ndarray:
        """Return `count` rows from `start`, or all of them."""
        if not isinstance(array, h5py.Dataset) or not array.shape or not is_numeric(array):
            raise InputError(f"it is damaged: {array.name} is not an array of numbers")
        count = len(array) - start if count is None else count
        if not 0 <= start <= start + count <= len(array):
            raise InputError(
                f"it is cut off or damaged: {array.name} has {len(array):,} rows, "
                f"and {count:,} are wanted from row {start:,}"
            )
        self._require_stored(array)
        size = count * math.prod(array.shape[1:]) * array.dtype.itemsize
        self._unpacked += size
        require_expansion(array.name, self._unpacked, self._stored)
        require_memory(3 * size, f"its array {array.name}", "split the file into pieces")
        return array[start : start + count].astype(array.dtype.newbyteorder("="), copy=False)

    def _require_stored(self, array: h5py.Dataset) -> None:
        home = Path(array.file.filename)
        sources = [each.file_name for each in array.virtual_sources()] if array.is_virtual else []
        for name in (".", *sources):
            path = home if name == "." else home.parent / name
            path = path if path.is_file() else home.with_name(path.name)  # As HDF5 looks for it.
            if not path.is_file():
                raise InputError(f"{array.name} lies in {name}, and there is no such file")
            if path not in self.files:
                self.files[path] = path.stat().st_size
                self._stored += self.files[path]
        if array.is_virtual or not array.size:
            return
        stored = array.id.get_storage_size()
        if array.chunks:
            needed = math.prod(-(-n // k) for n, k in zip(array.shape, array.chunks, strict=True))
            whole = array.id.get_num_chunks() >= needed
        else:
            whole = stored >= array.nbytes and not array.external
        if not whole:
            raise InputError(f"it is cut off or damaged: not all of {array.name} is in the file")
        chunk = math.prod(array.chunks or ()) * array.dtype.itemsize
        require_expansion(array.name, max(array.nbytes, chunk), stored)


def is_numeric(array: object) -> bool:
    """Return whether this is an array of integers or reals."""
    return isinstance(array, h5py.Dataset) and array.dtype.kind in "biuf"
