"""The state of a stored object: named arrays, among which are its format and its kind."""

from typing import Any

import numpy as np

import isomass
from isomass.errors import InputError

FORMAT = 1

State = dict[str, np.ndarray]


def header(kind: str) -> State:
    """Return the entries that every state starts with."""
    return {
        "isomass_format": np.array(FORMAT),
        "kind": np.array(kind),
        "written_by": np.array(isomass.__version__),
    }


def require_format(state: State) -> None:
    """Refuse the state of a newer format, and that of a pickle from before there were formats."""
    if "isomass_format" not in state:
        raise InputError(
            "this pickle is from isomass 0.1, and pickle.load cannot open it: "
            "use isomass.load(path)"
        )
    version = int(state["isomass_format"])
    if version > FORMAT:
        raise InputError(
            f"it has format {version}, from a newer isomass, and isomass {isomass.__version__} "
            f"reads format {FORMAT}: upgrade isomass"
        )


def prefixed(prefix: str, state: State) -> State:
    """Return the entries under the names `prefix/name`."""
    return {f"{prefix}/{name}": array for name, array in state.items()}


def section(prefix: str, state: State) -> State:
    """Return the entries named `prefix/name`, under their short names."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in state.items() if name.startswith(start)}


def with_attributes(state: State, instance: object) -> dict[str, Any]:
    """Add to a pickle's state any attributes that the user or a subclass set on `instance`."""
    added = {name: value for name, value in vars(instance).items() if not name.startswith("_")}
    return {**state, **prefixed("attributes", added)}


def restore_attributes(state: State, instance: object) -> None:
    """Set the attributes that `with_attributes` added."""
    for name, value in section("attributes", state).items():
        setattr(instance, name, value)
