"""Open a pickle without importing or calling anything that it names.

Each class that a pickled mesh or remapper can name, NumPy's too, becomes a record of its
arguments and attributes. Any other name is refused.
"""

import pickle
from typing import Any, BinaryIO

import numpy as np

from isomass.errors import InputError

# The modules and classes of release 0.1. This table describes old files: it never follows the code.
_RELEASE_0_1 = {
    "mesh.adjacency": "Stars",
    "mesh.cells": "Cells Faces",
    "mesh.geometry": "Geometry Measures",
    "mesh.mesh": "Mesh",
    "mesh.seams": "Rim",
    "mesh.topology": "FaceTable Joins Links Topology",
    "overlap.pieces": "Block Pieces",
    "overlap.swept": "Swept",
    "remapping.boundary": "Boundary",
    "remapping.cover": "Cover",
    "remapping.donors": "Donors",
    "remapping.field": "Field Outcome Place",
    "remapping.fit": "Fit",
    "remapping.fused": "Fused",
    "remapping.options": "Options",
    "remapping.patch": "Patch",
    "remapping.pipeline": "Pipeline",
    "remapping.reconstruction": "Reconstruction",
    "remapping.remapper": "Remapper",
    "remapping.report": "Change Report",
    "remapping.result": "RemapResult",
    "remapping.routes": "Route",
    "remapping.setup": "Setup",
    "remapping.stacks": "Stacks",
    "remapping.team": "Team",
    "spares": "Spares",
}
_ALLOWED = {
    **{f"isomass.{module}": names for module, names in _RELEASE_0_1.items()},
    "isomass": "Mesh Remapper",
    "builtins": "bytes object slice tuple",
    "copyreg": "_reconstructor",
    "_codecs": "encode",
    "numpy": "dtype matrix memmap ndarray",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "numpy.ma": "MaskedArray",
    "numpy.ma.core": "MaskedArray _mareconstruct",
}
_OLD_SPELLINGS = {"__builtin__": "builtins", "copy_reg": "copyreg"}  # in protocols 0 to 2


class Record:
    """Stands in for a class or a function `name`, and keeps what the pickle passes to it."""

    name = ""
    args: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *args: Any) -> "Record":
        if cls.name == "_reconstructor":  # Protocols 0 and 1 make every instance through this.
            return Record.__new__(args[0])
        record = super().__new__(cls)
        record.args = args
        return record

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __getitem__(self, attribute: str) -> Any:
        return self.state[attribute]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type[Record]:
        if name not in _ALLOWED.get(_OLD_SPELLINGS.get(module, module), "").split():
            raise InputError(
                f"it is another kind of file: a pickle that needs {module}.{name}, which is no "
                "part of a Mesh or a Remapper"
            )
        return type(name, (Record,), {"name": name})


def read_records(file: BinaryIO) -> Any:
    """Return the pickle's object as records. Raises InputError if it is cut off or damaged."""
    try:
        return _Unpickler(file).load()
    except InputError:
        raise
    except Exception as error:  # Unpickling damaged bytes can raise almost anything.
        if isinstance(error, EOFError) or "truncated" in str(error):
            raise InputError("it is cut off: copy it again") from error
        raise InputError(f"it is damaged ({error}): copy it again") from error


def plain(value: Any) -> Any:
    """Turn the records of NumPy's arrays and numbers into real ones, inside containers too."""
    if isinstance(value, list | tuple):
        return type(value)(plain(each) for each in value)
    if isinstance(value, dict):
        return {plain(key): plain(each) for key, each in value.items()}
    if not isinstance(value, Record):
        return value
    match value.name:
        case "bytes":
            return b""
        case "encode":
            return value.args[0].encode("latin-1")
        case "scalar":
            return _array(value.args[1], value.args[0], (), False)[()]
        case "_frombuffer":
            data, dtype, shape, order, *axes = value.args
            array = _array(data, dtype, shape, order == "F")
            return array.transpose(axes[0]) if order == "K" else array
        case "_reconstruct" | "_mareconstruct":
            _, shape, dtype, fortran, data, *masking = value.state
            array = _array(data, dtype, shape, fortran)
            if not masking:
                return array
            mask = np.frombuffer(plain(masking[0]), bool)
            return np.ma.array(array, mask=mask.reshape(shape, order="F" if fortran else "C"))
    return value


def _array(data: Any, dtype: Record, shape: tuple[int, ...], fortran: bool) -> np.ndarray:
    kind = np.dtype(dtype.args[0]).newbyteorder(dtype.state[1])
    if kind.hasobject:
        return np.fromiter(plain(data), object).reshape(shape)
    return np.frombuffer(plain(data), kind).reshape(shape, order="F" if fortran else "C").copy()
