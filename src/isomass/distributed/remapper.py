"""A remap under MPI: values go to the ranks that work on them, and the results come back."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.halo import working_meshes
from isomass.distributed.mesh_blocks import NO_CELLS
from isomass.errors import InputError
from isomass.limiters.table import LIMITERS
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.topology import Topology
from isomass.remapping.inputs import Inputs, Stack, require_one_space
from isomass.remapping.min_coverage import well_covered
from isomass.remapping.options import Options
from isomass.remapping.overlaps import Overlaps
from isomass.remapping.plan import RemapPlan
from isomass.remapping.result import Details, RemapResult
from isomass.remapping.serial import SerialRemapper, Vote
from isomass.remapping.user_mesh import UserMesh
from isomass.support.arrays import Floats


class DistributedRemapper:
    """The back end of a `Remapper` under MPI. A rank's mesh may be empty, or None."""

    def __init__(
        self, source: Mesh | None, target: Mesh | None, mpi: object, options: Mapping[str, Any]
    ) -> None:
        self.comm = comm = MpiCommunicator.of(mpi)
        with comm.together():
            self.options, nothing = _checked(options), Mesh(np.empty((0, 2)), [])
            self.source = geometry_of(nothing if source is None else source, "source", empty=True)
            self.target = geometry_of(nothing if target is None else target, "target", empty=True)
            if self.options.independent or self.source.topology.rings or self.target.topology.rings:
                raise InputError(
                    "zones and independent=True take no communicator: let each rank remap some "
                    "zones by itself"
                )
            self.ours, self.theirs = (
                UserMesh.of(m, sort=False) for m in (self.source, self.target)
            )
            plain = self.ours.plain, self.theirs.plain
            working = working_meshes(comm, plain, self._agree(), self.options)
            self.sources, self.targets = sources, targets = working
            plan = RemapPlan(Overlaps(sources.mesh, targets.mesh, self.options, sources, targets))
            self.serial = SerialRemapper(plan, *(UserMesh(m.mesh, m.mesh) for m in working))

    def remap(self, values: ArrayLike, density: ArrayLike | None) -> RemapResult:
        """Send the values to their owners, remap them there, and send the results back at once."""
        with self.comm.together():
            result = self.serial.remap_inputs(self._fetched(self._inputs(values, density)))
            result = well_covered(
                result, self.options, self.serial.theirs, self.targets.n_owned, self.comm
            )
            parts = {name: getattr(result, name) for name in ("values", "lower", "upper")}
            if self.comm.any((result.coverage[..., : self.targets.n_owned] != 1).any()):
                parts["coverage"] = result.coverage
            if result.density is not None:
                parts["density"] = result.density
            back = self.targets.fetch.reversed()
            rows = [row for part in parts.values() for row in part.reshape(-1, part.shape[-1])]
            post, first = back.post(rows, np.dtype(float)), 0

        def delivered(first: int | None, stack: tuple[int, ...], missing: float) -> Floats:
            rows = np.ones((math.prod(stack), len(self.theirs.plain)))
            rows = rows if first is None else back.place(post, rows, first)
            return self.theirs.arranged(stack, list(rows), missing)

        details: Details = {"coverage": partial(delivered, None, result.values.shape[:-1], 0.0)}
        for name, part in parts.items():
            missing = 0.0 if name == "coverage" else np.nan
            details[name] = partial(delivered, first, part.shape[:-1], missing)
            first += math.prod(part.shape[:-1])
        arrays: Any = [details.pop(name, lambda: None)() for name in ("values", "density")]
        figures = result.mass_before, result.mass_after, result.mass_outside, result.iterations
        return RemapResult(arrays[0], arrays[1], figures, details)

    def voting(self, vote: Vote) -> Callable[[np.ma.MaskedArray], np.ma.MaskedArray]:
        """Return a remap of flat masked integers, by a `vote` on the working meshes."""
        working, back = self.serial.voting(vote), self.targets.fetch.reversed()

        def rows(labels: np.ma.MaskedArray) -> np.ndarray:
            return np.stack([labels.data, np.ma.getmaskarray(labels)])

        def remap(labels: np.ma.MaskedArray) -> np.ma.MaskedArray:
            with self.comm.together():
                given = rows(labels if self.ours.order is None else labels[self.ours.order])
                new = rows(working(np.ma.masked_array(*self.sources.fetched(given))))
                plain = np.ones((2, len(self.theirs.plain) + 1), new.dtype)  # The last is missing.
                return np.ma.masked_array(*back.move(new, plain)[:, self.theirs.positions()])

        return remap

    def matrix(self) -> NoReturn:
        """Raise InputError, as no rank holds the whole matrix."""
        raise InputError("matrix() needs whole meshes, which no rank holds: leave out comm")

    def _agree(self) -> list[Topology]:
        """Check that the ranks pose one problem, and return an empty mesh of each kind."""
        options = self.options
        if self.source.topology.periods.any() or self.target.topology.periods.any():
            raise InputError("a periodic grid cannot be split over ranks: leave out comm")
        kind = options.bounds if isinstance(options.bounds, str) else "pair"
        choices: tuple[object, ...] = (options.method, options.degree, kind, options.extensive)
        choices += ("boundary",) * (options.boundary is not None) + ("linked",) * options.linked
        choices += ("sharpen",) * options.sharpen
        choices += (f"min_coverage={options.min_coverage}",) * bool(options.min_coverage)
        kinds = [(m.dim, m.space) if len(m) else None for m in (self.source, self.target)]
        every, *sides = zip(*self.comm.gather((choices, *kinds)), strict=True)
        if len(distinct := list(dict.fromkeys(every))) > 1:
            raise InputError(f"all ranks must give the same options, not {distinct}")
        for name, found in zip(("source", "target"), sides, strict=True):
            if len(set(filter(None, found))) != 1:
                fault = (
                    "parts of different dimension or kind" if any(found) else "no cells on any rank"
                )
                raise InputError(f"the {name} has {fault}")
        firsts = (next(filter(None, found)) for found in sides)
        ours, theirs = (Topology(dim, 0, NO_CELLS, space=space) for dim, space in firsts)
        require_one_space(ours, theirs)
        return [ours, theirs]

    def _inputs(self, values: Any, density: Any) -> Inputs:
        """Check the arrays. A rank without source cells takes their shapes from the others."""
        shapes = None
        if len(self.source):
            given = (("values", values), ("density", density))[: 1 + (density is not None)]
            stacks = [Stack.of(array, name, self.source) for name, array in given]
            for stack in stacks:
                stack.refuse_infinity(self.source)
            shapes = tuple(stack.shape for stack in stacks)
        elif values is not None and np.size(values):
            shape = np.shape(values)
            raise InputError(f"values has shape {shape}, but this rank has no source cells")
        found = {each for each in self.comm.gather(shapes) if each is not None}
        if len(found) > 1:
            raise InputError(
                "all ranks must pass stacks of one shape, and all or none a density; before the "
                f"cells' axes they have the shapes {sorted(found)}"
            )
        if shapes is None:
            values, density, *_ = (*(np.empty((*shape, 0)) for shape in found.pop()), None)
        return Inputs.of(values, density, self.source, self.target, self.options)

    def _fetched(self, inputs: Inputs) -> Inputs:
        values, density, limits = inputs
        values = values._replace(rows=self.sources.fetched(self.ours.plain_rows(values.rows)))
        if density is not None:
            density = density._replace(
                rows=self.sources.fetched(self.ours.plain_rows(density.rows))
            )
        if limits is not None:
            limits = np.array([self.targets.fetched(self.theirs.plain_rows(end)) for end in limits])
        return Inputs(values, density, limits)


def _checked(options: Mapping[str, Any]) -> Options:
    chosen = Options.checked({**options, "progress": False})
    chosen.require_cells("a remap under MPI")
    if chosen.limiter.halo_rings is None:
        methods = tuple(name for name, row in LIMITERS.items() if row.halo_rings is not None)
        raise InputError(f"method={chosen.method!r} does not run under MPI: use one of {methods}")
    if chosen.geometry == "swept":
        raise InputError("geometry='swept' does not run under MPI, where overlaps are exact")
    if chosen.boundary is not None and not chosen.bounds_kind.mpi_boundary:
        raise InputError(f"boundary with bounds={chosen.bounds!r} does not run under MPI")
    return chosen
