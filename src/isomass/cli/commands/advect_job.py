"""An advection of named fields, from a file or from the gallery, and their mass balance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isomass.advection.run import Advection
from isomass.cli.console import notice
from isomass.cli.inputs import value_range
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.data import listed
from isomass.gallery.flows import PROBLEMS
from isomass.mesh import Mesh, geometry_of
from isomass.remapping.overlaps import require_room
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, require_finite


@dataclass(frozen=True)
class Job:
    """`run` carries the components of all `fields` as one stack."""

    mesh: Mesh
    fields: dict[str, Floats]
    run: Advection
    data: MeshData | None = None
    density: str | None = None
    returns: bool = False  # whether the exact answer is the field at the start

    def frames(self) -> Iterator[tuple[float, dict[str, Floats]]]:
        """Run to the end, and yield each frame with its time."""
        for k, _ in enumerate(self.run.frames(progress=True)):
            yield float(self.run.times[k]), self.current()

    def current(self) -> dict[str, Floats]:
        """Return the fields, and any density, as they now stand."""
        result = self.run.result()
        fields = self._named(result.values)
        if self.density and result.density is not None:
            summed = self.data is not None and self.density in self.data.amounts
            fields[self.density] = result.density * (self.mesh.volumes if summed else 1)
        return fields

    def report(self) -> dict[str, Any]:
        """Return the figures to print. An error is relative to the largest mass in its balance."""
        result, mesh, n_axes = self.run.result(), self.mesh, len(self.mesh.shape)
        start = _stacked(self.fields, mesh)
        masses = [result.mass_before, result.mass_in, result.mass_out, result.mass_after]
        masses.append(result.mass_source)
        scale = np.maximum(np.abs(masses).max(axis=0), self.run.absolute_masses())
        drift = np.abs(masses[0] + masses[1] + masses[4] - masses[2] - masses[3])
        keys = ("mass_before", "mass_in", "mass_out", "mass_after", "mass_source")
        columns = dict(zip(keys, masses, strict=True))
        columns["relative_error"] = drift / np.where(scale > 0, scale, 1)
        columns["range_before"] = value_range(start, n_axes)
        columns["range_after"] = value_range(result.values, n_axes)
        split = {key: self._named(column) for key, column in columns.items()}
        error = (np.abs(result.values - start) * mesh.volumes).sum() if self.returns else None
        return {
            "cells": mesh.n_cells,
            "duration": self.run.stepper.duration,
            "steps": result.steps,
            "incompressible": result.incompressible,
            "l1_error": error,
            "fields": {name: {key: split[key][name] for key in split} for name in self.fields},
        }

    def _named(self, rows: Floats) -> dict[str, Floats]:
        named = {}
        for name, field in self.fields.items():
            own, rows = np.split(rows, [field.size // self.mesh.n_cells])
            named[name] = own.reshape(field.shape[: -len(self.mesh.shape)] + rows.shape[1:])
        return named


def from_file(
    data: MeshData,
    asked: Sequence[str],
    velocity: Sequence[str],
    flow: Any,
    density: str | None,
    source: str | None,
    **options: Any,
) -> Job:
    """Carry the `asked` fields, or else all that hold real numbers."""
    real = [name for name, field in data.fields.items() if field.dtype.kind == "f"]
    real = [name for name in real if name not in (*velocity, source)]
    names = [name for name in dict.fromkeys(asked or real) if name != density]
    if not names:
        raise InputError(
            f"there is no field to carry: name one with --field, of {listed(data.fields)}"
            if data.fields.keys() - {density}
            else "the file has no cell field to carry"
        )
    if not asked:
        notice(f"carrying {listed(names, 6)}: choose with --field")
    if not options.get("extensive") and (marked := [n for n in names if n in data.amounts]):
        if len(marked) < len(names):
            raise InputError(
                f"the file marks {listed(marked, 6)} as sums over cells, and the other fields are "
                "densities: carry each kind in a run of its own, with --field"
            )
        notice(f"the file marks {listed(marked, 6)} as sums over cells: carried as --extensive")
        options["extensive"] = True
    fields = {name: as_floats(data.field(name), name) for name in names}
    if isinstance(flow, np.ndarray) and not any(np.isnan(each).any() for each in fields.values()):
        require_finite(flow, f"the velocity {listed(velocity)}")
    if source is not None:
        gains = as_floats(data.field(source), source)
        options["source"] = gains.reshape(-1, *data.mesh.shape)
    weights = None if density is None else data.field(density)
    if density in data.amounts:
        volumes = data.mesh.volumes
        weights = as_floats(weights, "density") / np.where(volumes > 0, volumes, np.inf)
    run = Advection(data.mesh, _stacked(fields, data.mesh), flow, density=weights, **options)
    return Job(data.mesh, fields, run, data, density)


def from_gallery(name: str, shape: tuple[int, ...], duration: float | None, **options: Any) -> Job:
    """Set up a test problem on a grid of that shape. A single count serves for both axes."""
    if len(shape) > 2:
        raise InputError("the test problems are 2D: give a grid such as 200x200")
    problem, mesh = PROBLEMS[name], Mesh.grid((shape * 2)[:2])
    require_room(geometry_of(mesh), geometry_of(mesh), degree=2)
    fields = {name: mesh.average(problem.field)}
    span = problem.period if duration is None else duration
    values = _stacked(fields, mesh)
    run = Advection(mesh, values, problem.flow, span, steady=problem.steady, **options)
    return Job(mesh, fields, run, returns=duration is None and options["inflow"] == 0)


def _stacked(fields: dict[str, Floats], mesh: Mesh) -> Floats:
    return np.concatenate([field.reshape(-1, *mesh.shape) for field in fields.values()])
