"""The work of `isomass regrid`: a dataset variable by variable, or a series step by step."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import default_fillvals

from isomass.cli.commands.regrid_files import opened
from isomass.cli.console import notice
from isomass.cli.inputs import File
from isomass.errors import InputError
from isomass.files import MeshData
from isomass.files.data import Fields, listed
from isomass.files.netcdf.view import View
from isomass.files.netcdf.writer import CMIP_FILL
from isomass.files.reading import is_zarr
from isomass.files.vtk.series import write_series
from isomass.files.writing import ZONE_SUFFIXES, check_format
from isomass.interop.forms import Forms
from isomass.interop.jobs import Balance, Job
from isomass.interop.on_points import apart, own_name
from isomass.interop.plan import Plan, plan_for
from isomass.interop.regridding import eagerly
from isomass.interop.rows import variable_of, view_of
from isomass.interop.sites import Site, described, site_of_file
from isomass.interop.sorting import Choices
from isomass.interop.streaming import copy_the_rest, new_file, write_job
from isomass.interop.table import Held
from isomass.mesh import Mesh, cells_of, geometry_of
from isomass.remapping import Remapper
from isomass.support.progress import Progress


class Run:
    """One run of the command.

    After `write`, `figures` has the mass balance of each field, and `copied` names the variables
    that passed through unchanged.
    """

    def __init__(
        self, file: File, source: Site, target: Site, choices: Choices, options: dict[str, Any]
    ) -> None:
        self.file, self.source, self.target = file, source, target
        self.choices, self.options, self.note = choices, options, cache(notice)
        self.figures: dict[str, dict[str, Any]] = {}
        self.copied: list[str] = []

    def write(self, path: Path, command: str) -> None:
        """Write the output, which appears only once it is whole."""
        if path.suffix.lower() == ".pvd":
            self._write_frames(path)
            return
        if path.suffix.lower() in ZONE_SUFFIXES:
            self._write_zones(path)
            return
        mesh = self.target.mesh
        if mesh.dim == 3 and geometry_of(mesh).axes is None and not self.target.description:
            raise InputError(f"cannot write {path}: in 3D it holds only grids; write a .pvd file")
        self.target = described(self.target)
        with opened(self.file) as view:
            if view is not None:
                self._write_dataset(path, command, view)
                return
        self._write_steps(path, command)

    def _write_dataset(self, path: Path, command: str, view: View) -> None:
        if view.hidden:
            notice(
                f"left out the groups, and the variables of unknown types: {listed(view.hidden)}"
            )
        remapper = self._remapper(self.source.mesh)
        plan = self._plan(Held(view), self.source, remapper, file=True)
        total = sum(len(job.variables) * _count(job, view) for job in plan.jobs)
        with (
            new_file(path, plan, command) as dataset,
            Progress("regridding", total, True, "field") as progress,
        ):
            copy_the_rest(dataset, plan, view, notice)
            self.copied = [name for name in plan.kept if name in dataset.variables]
            for job in plan.jobs:
                write_job(dataset, plan, job, remapper, view, balance := Balance(), progress)
                self._record(job, view, balance)

    def _write_steps(self, path: Path, command: str) -> None:
        with ExitStack() as stack:
            dataset = None
            for data, view, remapper, plan in self._steps(file=True):
                if dataset is None:
                    dataset = stack.enter_context(new_file(path, plan, command))
                    if data.times:
                        dataset.createDimension("time", None)
                        dataset.createVariable("time", "f8", "time")[:] = data.times
                        dataset["time"].axis = "T"
                for job in plan.jobs:
                    write_job(
                        dataset, plan, job, remapper, view, balance := Balance(), None, data.step
                    )
                    self._record(job, view, balance)

    def _write_zones(self, path: Path) -> None:
        """Write a row for each zone, and a column for each variable, step and level."""
        from isomass.files.zones.writer import table_for, write_zones
        from isomass.interop.with_geopandas import columns_of

        def columns(view: View, remapper: Remapper, plan: Plan) -> dict[str, np.ndarray]:
            return columns_of(plan, self._results(view, remapper, plan), view)

        check_format(path, self.target.mesh, False)
        with opened(self.file) as view:
            if view is not None:
                remapper = self._remapper(self.source.mesh)
                found = columns(
                    view, remapper, self._plan(Held(view), self.source, remapper, False)
                )
            else:
                found = {}
                for data, step, remapper, plan in self._steps(file=False):
                    label = f"_{data.times[data.step or 0]:.12g}" if len(data.times) > 1 else ""
                    own = columns(step, remapper, plan)
                    found |= {name + label: values for name, values in own.items()}
        write_zones(path, table_for(self.target.mesh, self.target.data), found)

    def _write_frames(self, path: Path) -> None:
        if is_zarr(self.file.path):
            raise InputError(f"cannot write {path}: Zarr is regridded to a .nc file")
        self.target = site_of_file(self.target.data)
        folder = (path.parent / f"{path.stem}_frames").resolve()
        units: dict[str, str] = self.file.read(time=0).units

        def frames() -> Iterator[tuple[float, Fields, Fields]]:
            for data, view, remapper, plan in self._steps(file=False):
                if any(each.resolve().parent == folder for each in data._files):
                    raise InputError(f"the output's frames go to {folder}, which holds an input")
                fields: Fields = {}
                on_points: Fields = {}
                results = self._results(view, remapper, plan)
                for job in plan.jobs:
                    for name in (each.name for each in job.variables):
                        fill, values = plan.outputs[name].attrs.get("_FillValue"), results[name]
                        values = values if fill is None else np.ma.masked_equal(values, fill)
                        if job.location[1] == "points":
                            on_points[own_name(name)] = values
                        else:
                            fields[name] = values
                yield 0.0 if data.step is None else data.times[data.step], fields, on_points

        write_series(path, self.target.mesh, frames(), units=units, like=self.target.data)

    def _steps(self, file: bool) -> Iterator[tuple[MeshData, View, Remapper, Plan]]:
        """Read each step. The overlaps are found again only where the mesh has changed."""
        data, mesh, remapper = self.file.read(time=0), None, None
        if data._layout.zones is not None:  # They may have been put in the target's projection.
            data = replace(data, mesh=self.source.mesh, _layout=self.source.data._layout)
        with Progress("regridding", len(data.times) or 1, True) as progress:
            for step in range(len(data.times) or 1):
                data = self.file.read(time=step) if step else data
                if remapper is None or mesh is None or not _same(mesh, data.mesh):
                    mesh, remapper = data.mesh, self._remapper(data.mesh)
                source = site_of_file(data)
                view = _view_of(data, source.arrangement.dims, file)
                yield data, view, remapper, self._plan(Held(view), source, remapper, file)
                progress.advance()

    def _results(self, view: View, remapper: Remapper, plan: Plan) -> dict[str, np.ndarray]:
        """Return every result whole, with the dimensions of its output."""
        arrays: dict[str, np.ndarray] = {}
        for job in plan.jobs:
            results = eagerly(job, remapper, plan.ends(job), view, balance := Balance())
            arrays |= plan.named(job, results)
            self._record(job, view, balance)
        return arrays

    def _remapper(self, mesh: Mesh) -> Remapper:
        mesh = mesh.revolved() if self.target.mesh.space == "axisymmetric" else mesh
        return Remapper(mesh, self.target.mesh, progress=True, **self.options)

    def _plan(self, held: Held, source: Site, remapper: Remapper, file: bool) -> Plan:
        fill = CMIP_FILL if self.target.mesh.space == "sphere" else np.nan
        forms = Forms(remapper, self.target, file, fill)
        return plan_for(held, source, self.target, remapper, self.choices, forms, self.note)

    def _record(self, job: Job, view: View, balance: Balance) -> None:
        for each in job.variables:
            blank = {"kind": job.kind, "count": 0, "relative_error": None, "share_outside": None}
            own = self.figures.setdefault(each.name, blank)
            own["count"] += _count(job, view)
            if job.kind != "majority":
                own["relative_error"] = max(own["relative_error"] or 0.0, balance.error)
                own["share_outside"] = max(own["share_outside"] or 0.0, balance.outside)


def _count(job: Job, view: View) -> int:
    return math.prod(view.sizes[dim] for dim in job.leading)


def _same(first: Mesh, second: Mesh) -> bool:
    if first.shape != second.shape or not np.array_equal(first.points, second.points):
        return False
    ours, theirs = cells_of(first), cells_of(second)
    return np.array_equal(ours.offsets, theirs.offsets) and np.array_equal(ours.nodes, theirs.nodes)


def _view_of(data: MeshData, dims: tuple[str, ...], file: bool) -> View:
    """Return a step's fields. In a file integers get a fill value, as any step may have gaps."""
    variables = []
    on_points = apart(data.point_fields, data.fields)
    for name, values in (data.fields | on_points).items():
        own = ("point",) if name in on_points else dims
        about: dict[str, Any] = {"units": data.units[name]} if name in data.units else {}
        about |= {"cell_methods": "area: sum"} if name in data.amounts else {}
        if values.dtype.kind != "f" and (file or np.ma.is_masked(values)):
            wide = values.dtype if values.itemsize > 2 else np.dtype(np.int32)
            about["_FillValue"] = wide.type(default_fillvals[wide.str[1:]])
            values = np.ma.filled(values.astype(wide), about["_FillValue"])
        leading = [f"components_{n}" + "_" * k for k, n in enumerate(values.shape[: -len(own)])]
        variables.append(variable_of(name, (*leading, *own), values, **about))
    return view_of(variables)
