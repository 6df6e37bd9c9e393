"""A rank's own values, to the ranks that work on them and back."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from isomass.distributed.comm import MpiCommunicator
from isomass.distributed.exchange import ExchangePattern
from isomass.distributed.halo import spread
from isomass.distributed.ranks import Ranks
from isomass.errors import InputError
from isomass.mesh import Mesh, geometry_of
from isomass.remapping.inputs import Inputs, Stack
from isomass.remapping.options import Options
from isomass.remapping.result import RemapResult
from isomass.remapping.routes import Route, require_one_dimension
from isomass.remapping.serial import Stacks
from isomass.support.arrays import Floats

_METHODS = ("mvmt-local", "mvmt", "none")


class DistributedStacks:
    """As `Stacks`. A mesh may be empty, or None."""

    def __init__(self, source: Any, target: Any, comm: Any, options: dict[str, Any]) -> None:
        self.network = network = MpiCommunicator.of(comm)
        with network.together():
            chosen = _checked(options)
            nothing = Mesh(np.empty((0, 2)), [])
            self.source = geometry_of(nothing if source is None else source, "source", empty=True)
            self.target = geometry_of(nothing if target is None else target, "target", empty=True)
            dim = self._agree(chosen)
            self.sources, self.targets = spread(network, (self.source, self.target), dim, chosen)
            meshes = self.sources.mesh, self.targets.mesh
            self.route = Route(*meshes, chosen, Ranks(network, self.sources, self.targets))
            self._stacks = Stacks(*meshes, self.route)

    def __call__(self, values: Any, density: Any) -> RemapResult:
        with self.network.together():
            result = self._stacks.run(self._fetched(self._inputs(values, density)))
            parts = {name: getattr(result, name) for name in ("values", "lower", "upper")}
            if self.route.team.any(bool((result.coverage[..., : self.targets.n_own] != 1).any())):
                parts["coverage"] = result.coverage
            if result.density is not None:
                parts["density"] = result.density
            details = _Delivery(self.targets.fetch.reversed(), parts, self.target.topology.shape)
            balance = result.mass_before, result.mass_after, result.mass_outside, result.iterations
            return RemapResult(details("values"), details("density"), balance, details)

    def by_shares(self, rule: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
        """A remap of flat masked integers by `rule(shares, values)`, where `shares` is the sparse
        matrix of the rank's working meshes."""
        shares, back = self._stacks.matrix().tocoo(), self.targets.fetch.reversed()

        def rows(values: Any) -> np.ndarray:
            return np.stack([values.data, np.ma.getmaskarray(values)])

        def remap(values: Any) -> Any:
            with self.network.together():
                data, mask = self.sources.fetched(rows(values))
                new = rows(rule(shares, np.ma.masked_array(data, mask)))
                return np.ma.masked_array(*back(new, np.empty((2, len(self.target)), new.dtype)))

        return remap

    def matrix(self) -> Any:
        """There is none."""
        raise InputError("matrix() needs whole meshes, which no rank holds: leave out comm")

    def __reduce__(self) -> Any:
        raise InputError("a Remapper with a communicator cannot be pickled")

    def _agree(self, options: Options) -> int:
        """Check that the ranks pose one problem, and return its dimension."""
        if any(self.source.topology.periodic) or any(self.target.topology.periodic):
            raise InputError("a periodic grid cannot be split over ranks: leave out comm")
        choices: tuple[Any, ...] = (options.method, options.degree, options.kind, options.extensive)
        choices += ("boundary",) * (options.boundary is not None) + ("linked",) * options.linked
        dims = [mesh.dim if len(mesh) else 0 for mesh in (self.source, self.target)]
        every, *sides = zip(*self.network.gather((choices, *dims)), strict=True)
        if len(set(every)) > 1:
            raise InputError(
                f"all ranks must give the same options, not {list(dict.fromkeys(every))}"
            )
        for name, found in zip(("source", "target"), sides, strict=True):
            if len(set(found) - {0}) != 1:
                fault = "parts of different dimension" if any(found) else "no cells on any rank"
                raise InputError(f"the {name} has {fault}")
        require_one_dimension(max(sides[0]), max(sides[1]))
        return max(sides[0])

    def _inputs(self, values: Any, density: Any) -> Inputs:
        """A rank without source cells takes the shapes of the stacks from the others."""
        shapes = None
        if len(self.source):
            given = (("values", values), ("density", density))
            stacks = [
                Stack.of(array, name, self.source)
                for name, array in given[: 1 + (density is not None)]
            ]
            for stack in stacks:
                stack.refuse_infinity(self.source)
            shapes = tuple(stack.shape for stack in stacks)
        elif values is not None and np.size(values):
            raise InputError(
                f"values has shape {np.shape(values)}, but this rank has no source cells"
            )
        found = set(self.network.gather(shapes)) - {None}
        if len(found) > 1:
            raise InputError(
                "all ranks must pass stacks of one shape, and all or none a density; before the "
                f"cells' axes they have the shapes {sorted(found)}"
            )
        if shapes is None:
            values, density, *_ = (*(np.empty((*shape, 0)) for shape in found.pop()), None)
        return Inputs.of(values, density, self.source, self.target, self.route.options)

    def _fetched(self, inputs: Inputs) -> Inputs:
        values, density, limits = inputs
        values = values._replace(rows=self.sources.fetched(values.rows))
        if density is not None:
            density = density._replace(rows=self.sources.fetched(density.rows))
        if limits is not None:
            limits = np.array([self.targets.fetched(end) for end in limits])
        return Inputs(values, density, limits)


class _Delivery:
    """The `parts` of a result, sent home at once. Each is put in the user's order if asked for."""

    def __init__(
        self, plan: ExchangePattern, parts: dict[str, Floats], shape: tuple[int, ...]
    ) -> None:
        self.plan, self.shape, self.places = plan, shape, {}
        rows: list[Floats] = []
        for name, part in parts.items():
            self.places[name] = len(rows), part.shape[:-1]
            rows.extend(part.reshape(-1, part.shape[-1]))
        self.post = plan.post(rows, np.dtype(float))

    def __call__(self, name: str) -> Any:
        if name not in self.places:
            return np.ones(self.places["values"][1] + self.shape) if name == "coverage" else None
        first, stack = self.places[name]
        rows = np.empty((math.prod(stack), math.prod(self.shape)))
        return self.plan.place(self.post, rows, first).reshape(stack + self.shape)


def _checked(options: dict[str, Any]) -> Options:
    chosen = Options.checked(**{**options, "progress": False})
    if chosen.method not in _METHODS:
        raise InputError(f"method={chosen.method!r} does not run under MPI: use one of {_METHODS}")
    if chosen.geometry == "swept":
        raise InputError("geometry='swept' does not run under MPI, where overlaps are exact")
    if chosen.boundary is not None and chosen.kind in ("global", "smooth"):
        raise InputError(f"boundary with bounds={chosen.kind!r} does not run under MPI")
    return chosen
