"""The files that a command reads, and the range of the values in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isomass.cli.console import notice
from isomass.files import MeshData
from isomass.files.reading import read_beside
from isomass.files.request import Request
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats


@dataclass
class File:
    """A file, and the choices by which it is read, which are those of `read`."""

    path: str
    time: float | None = None
    block: str | None = None
    mesh: str | None = None
    healpix: str | None = None
    sphere: bool = False

    def request(self, **changes: Any) -> Request:
        """Return the choices as a reader takes them, with any `changes`."""
        own = {name: getattr(self, name) for name in ("time", "block", "healpix", "sphere")}
        return Request(**(own | changes))

    def read(self, **changes: Any) -> MeshData:
        """Read one step, with any `changes` to the request. Its notes are not printed."""
        return read_beside(self.path, self.mesh, self.request(**changes))

    def tell_notes(self, data: MeshData) -> None:
        """Print the notes of what was read."""
        for note in data.notes:
            notice(f"{self.path}: {note}")


def value_range(values: np.ndarray, n_axes: int) -> Floats:
    """Return the least and greatest value over the last axes as `(..., 2)`, skipping NaN."""
    values, axes = as_floats(values, "values"), tuple(range(-n_axes, 0))
    return np.stack([end.reduce(values, axes, initial=np.nan) for end in (np.fmin, np.fmax)], -1)
