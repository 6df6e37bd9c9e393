"""A state in a file: a ZIP archive of NumPy arrays, each with a checksum."""

import io
import os
import zipfile
import zlib
from typing import BinaryIO

import numpy as np

from isomass.errors import InputError
from isomass.files.output import PathLike, whole_file
from isomass.stored.state import State, require_format

SIGNATURE = b"PK\x03\x04"
_END = b"PK\x05\x06"
_FIRST = "isomass_format.npy"
_NAME_AT = 30  # The name of an archive's first member starts at this byte.


def write_archive(path: PathLike, state: State) -> None:
    """Write the file whole, or leave `path` as it was."""
    with whole_file(path) as draft, draft.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            for name, array in state.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
        file.flush()
        os.fsync(file.fileno())


def read_archive(file: BinaryIO) -> State:
    """Read every array. Raises InputError for a foreign, newer, cut-off or damaged archive."""
    first = file.read(_NAME_AT + len(_FIRST))[_NAME_AT:]
    file.seek(max(file.seek(0, os.SEEK_END) - 22, 0))
    end = file.read()
    ours = _FIRST.encode().startswith(first)
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
            if _FIRST in names or ours:
                require_format({"isomass_format": _read_array(archive, _FIRST)})
                if end.startswith(_END) and int.from_bytes(end[10:12], "little") != len(names):
                    raise zipfile.BadZipFile("its list of arrays is incomplete")
                return {name.removesuffix(".npy"): _read_array(archive, name) for name in names}
    except InputError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error),
        *(EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError),
    ) as error:
        if ours and not end.startswith(_END):
            raise InputError("it is cut off: copy or save it again") from error
        if ours or end.startswith(_END):
            raise InputError(f"it is damaged ({error}): copy or save it again") from error
    raise InputError("it is another kind of file: a ZIP archive that isomass did not save")


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Read the whole member first, so that its checksum is tested before its header is believed."""
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
