"""A remapper as plain arrays: its meshes, options, density and boundary values."""

from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.mesh import boundary_faces, geometry_of
from isomass.reconstruction.boundary import BoundarySamples
from isomass.remapping import Remapper
from isomass.stored.meshes import TOPOLOGY, mesh_arrays, mesh_from, topology_of
from isomass.stored.state import (
    State,
    header,
    prefixed,
    require_format,
    restore_attributes,
    section,
    with_attributes,
)
from isomass.support.checks import as_floats


def remapper_state(remapper: Remapper) -> State:
    """Return the arrays that define `remapper`."""
    if remapper._definition is None:
        raise InputError("a Remapper with a communicator cannot be pickled or saved")
    source, target, chosen = remapper._definition
    options = dict(vars(chosen))
    boundary, samples = options.pop("boundary"), None
    if boundary is not None and len(faces := boundary_faces(source)):
        samples = boundary.taken(faces, geometry_of(source))
    shared = topology_of(source) is topology_of(target)
    meshes = mesh_arrays(source), mesh_arrays(target)
    return state_from_parts(*meshes, shared, options, remapper._density, samples)


def state_from_parts(
    source: State,
    target: State,
    shared: bool,
    options: dict[str, Any],
    density: Any,
    samples: tuple[np.ndarray, np.ndarray] | None,
) -> State:
    """Lay out a remapper's state. `samples` are face centres, and a table `(..., 3, faces)`."""
    if shared:
        target = {name: array for name, array in target.items() if name not in TOPOLOGY}
    state = {**header("Remapper"), "shared_topology": np.array(shared)}
    state |= prefixed("source", source) | prefixed("target", target)
    for name, value in options.items():
        state |= _option_arrays(f"options/{name}", value)
    if density is not None:
        state["density"] = as_floats(density, "density")
    if samples is not None:
        state["boundary/centres"], state["boundary/samples"] = samples
    return state


def remapper_from(state: State, blank: Remapper | None = None) -> Remapper:
    """Build the remapper of `remapper_state`, which finds its overlaps again."""
    require_format(state)
    arrays = section("source", state)
    source = mesh_from(arrays)
    if state["shared_topology"]:
        target = mesh_from(_topology_arrays(arrays) | section("target", state), topology_of(source))
    else:
        target = mesh_from(section("target", state))
    stored = section("options", state)
    options = {name: _option(name, stored) for name in {key.split("/")[0] for key in stored}}
    if "boundary/centres" in state:
        samples = state["boundary/centres"], state["boundary/samples"].astype(float)
        options["boundary"] = BoundarySamples(None, samples)
    remapper = Remapper.__new__(Remapper) if blank is None else blank
    Remapper.__init__(remapper, source, target, density=state.get("density"), **options)
    return remapper


def pickled_remapper(remapper: Remapper) -> dict[str, Any]:
    """Return the state that a pickle of `remapper` holds."""
    return with_attributes(remapper_state(remapper), remapper)


def unpickle_remapper(remapper: Remapper, state: State) -> None:
    """Fill a blank `remapper` from `pickled_remapper`."""
    restore_attributes(state, remapper_from(state, remapper))


def _topology_arrays(arrays: State) -> State:
    return {name: array for name, array in arrays.items() if name in TOPOLOGY}


def _option_arrays(name: str, value: Any, member: bool = False) -> State:
    """Store None as an empty array, and the members of a pair as `name/0` and `name/1`."""
    if value is None:
        return {name: np.empty(0)}
    if not member and (isinstance(value, tuple | list) or np.asarray(value).dtype == object):
        parts = [_option_arrays(f"{name}/{k}", each, True) for k, each in enumerate(value)]
        return {key: array for part in parts for key, array in part.items()}
    plain = isinstance(value, str | int | np.integer | np.bool_)
    return {name: np.array(value) if plain else as_floats(value, name)}


def _option(name: str, stored: State) -> Any:
    if name not in stored:
        return tuple(_option(f"{name}/{k}", stored) for k in range(len(section(name, stored))))
    array = stored[name]
    return None if array.size == 0 else array if array.ndim else array.item()
