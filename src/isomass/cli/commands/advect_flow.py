"""The velocity in a file: on its points or its cells, in one step or in all of them."""

import re
import tempfile
import weakref
from collections.abc import Iterable, Sequence

import numpy as np

from isomass.cli.console import notice
from isomass.cli.inputs import File
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats

EARTH = 6_371_000.0
_METRES_PER_SECOND = re.compile(
    r"(m|met(er|re)s?)\s*((/|per)\s*s(ec(ond)?)?|\.?s(ec(ond)?)?(\^|\*\*)?-1)"
)
_SECONDS = {
    "ms|millisec(ond)?": 1e-3,
    "min(ute)?": 60.0,
    "h|hr|hour": 3600.0,
    "d|day": 86400.0,
    "week": 604800.0,
}


class Spool:
    """Holds arrays of one shape in a temporary file, from which each is quick to read again."""

    def __init__(self, arrays: Iterable[Floats]) -> None:
        self.file, self.count = tempfile.TemporaryFile(), 0  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        for array in arrays:
            self.file.write(array.tobytes())
            self.shape, self.size, self.count = array.shape, array.nbytes, self.count + 1

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, k: int) -> Floats:
        self.file.seek(k * self.size)
        return np.frombuffer(self.file.read(self.size)).reshape(self.shape).copy()


def field_names(data: MeshData, given: Sequence[str]) -> tuple[str, ...]:
    """Split each `u,v` at its commas, unless a field has that very name."""
    known = {*data.fields, *data.point_fields}
    lists = ([text] if text in known else map(str.strip, text.split(",")) for text in given)
    return tuple(name for names in lists for name in names)


def velocity_in(data: MeshData, names: Sequence[str]) -> Floats:
    """Return the vectors along the mesh's axes: a row for each point, or a field for each axis."""
    if all(name in data.point_fields for name in names) or not data.fields.keys() >= set(names):
        return data.vectors(*names)
    mesh = data.mesh
    rows = np.vstack([as_floats(data.fields[n], n).reshape(-1, mesh.n_cells) for n in names])
    rows = data._layout.along_axes(rows, mesh.centroids.reshape(-1, mesh.dim), names)
    return rows.reshape(mesh.dim, *mesh.shape)


def is_metric(data: MeshData, names: Sequence[str]) -> bool:
    """Return whether the file gives the velocity in metres per second."""
    return bool(_METRES_PER_SECOND.fullmatch(data.units.get(names[0], "").strip().lower()))


def series_in(
    file: File, first: MeshData, names: Sequence[str], duration: float | None
) -> tuple[Floats, Spool]:
    """Return the times from the `first` step on, and the velocities, as far as the run needs."""
    scale = _seconds_in_unit(first) if is_metric(first, names) else 1.0
    times = (np.array(first.times) - first.times[0]) * scale
    if duration is not None and duration > times[-1] * (1 + 1e-6) and (np.diff(times) > 0).all():
        raise InputError(
            f"the file's steps span {times[-1]:g}, and do not cover the run of {duration:g}: "
            "shorten it, or hold one step's velocity steady with --time"
        )
    if duration is not None and (np.diff(times) > 0).all():
        times = times[: max(int(np.searchsorted(times, duration)) + 1, 2)]
    notice(
        f"starting at the first step, in the flow of {len(times):,} steps that span {times[-1]:g}"
        f"{' seconds' * (scale != 1)}: for a steady flow choose one with --time"
    )

    def velocity(step: int) -> Floats:
        data = file.read(time=step) if step else first
        if not np.array_equal(data.mesh.points, first.mesh.points):
            raise InputError(f"the mesh of step {step} is not that of the first: it must not move")
        return velocity_in(data, names)

    return times, Spool(map(velocity, range(len(times))))


def _seconds_in_unit(data: MeshData) -> float:
    """Return the length of the unit in which a file counts its times. Only CF files give one."""
    unit = data._leading.time_unit.lower() if data._leading else ""
    if re.match("month|year", unit):
        raise InputError(
            f"the file counts its times in {unit!r}, which have no fixed length: "
            "hold one step's velocity steady with --time"
        )
    return next((n for form, n in _SECONDS.items() if re.match(rf"({form})s?\b", unit)), 1.0)
