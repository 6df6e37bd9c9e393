"""Tell what a stored file holds, and build it."""

import os
from typing import Any, BinaryIO

from isomass.errors import InputError
from isomass.files.output import PathLike
from isomass.mesh import Mesh
from isomass.stored.archive import SIGNATURE, read_archive
from isomass.stored.meshes import unpickle_mesh
from isomass.stored.pickles import Record, plain, read_records
from isomass.stored.release_0_1 import migrated
from isomass.stored.remappers import remapper_from
from isomass.stored.state import State, restore_attributes

_BINARY_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_TEXT_PICKLE = b"ccopy_reg\n_reconstructor\n"  # Protocols 0 and 1 start each instance with this.


def load(path: PathLike) -> Any:
    """Return the `Remapper` that `remapper.save` wrote to `path`.

    The file holds the meshes and the options, so the overlaps are found again on loading.

    It also opens a pickle of a `Mesh` or a `Remapper`, or of lists, tuples and dicts of them, from
    release 0.1 on, and runs no code that the pickle names.

    Raises InputError for a file that is missing, cut off, damaged, of a newer format or of another
    kind, and says which.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    try:
        with open(path, "rb") as file:
            return _load(file)
    except OSError as error:
        raise InputError(f"cannot load {path}: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(f"cannot load {path}: {error}") from error
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"cannot load {path}: it is damaged ({error!r})") from error


def _load(file: BinaryIO) -> Any:
    head = file.read(4096)
    file.seek(0)
    if any(start.startswith(head) for start in (SIGNATURE, _TEXT_PICKLE, *_BINARY_PICKLES)):
        raise InputError(f"it is cut off, after {len(head)} bytes: copy or save it again")
    if head.startswith(SIGNATURE):
        return _build(read_archive(file))
    if head.startswith(_BINARY_PICKLES) or (head[0] in b"c(]}" and _TEXT_PICKLE in head):
        built: dict[int, Any] = {}
        contents = _build_records(plain(read_records(file)), built)
        if built:
            return contents
        raise InputError("it is another kind of file: a pickle with no Mesh or Remapper in it")
    raise InputError(
        "it is another kind of file, neither a saved Remapper nor a pickle; "
        "isomass.read opens files of meshes and fields"
    )


def _build(state: State) -> Any:
    if state["kind"] == "Remapper":
        remapper = remapper_from(state)
        restore_attributes(state, remapper)
        return remapper
    if state["kind"] != "Mesh":
        raise InputError(f"it is another kind of file: it holds a {state['kind']}")
    mesh = Mesh.__new__(Mesh)
    unpickle_mesh(mesh, state)
    return mesh


def _build_records(value: Any, built: dict[int, Any]) -> Any:
    """Replace the records of meshes and remappers with the objects, and note each in `built`."""
    if isinstance(value, list | tuple):
        return type(value)(_build_records(each, built) for each in value)
    if isinstance(value, dict):
        return {key: _build_records(each, built) for key, each in value.items()}
    if not isinstance(value, Record):
        return value
    if value.name not in ("Mesh", "Remapper"):
        raise InputError(f"it is another kind of file: a pickle of a {value.name}")
    if id(value) not in built:
        state = plain(value.state) if "isomass_format" in value.state else migrated(value)
        built[id(value)] = _build(_build_records(state, built))
    return built[id(value)]
