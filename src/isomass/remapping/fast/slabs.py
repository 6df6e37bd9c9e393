"""Two large grids in 3D, remapped a slab at a time, which takes a fraction of the memory.

The local method reaches only a few cells. So each slab of the target is integrated by a plan of its
own, on windows that hold all that it depends on. The total is then closed over the whole grid.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isomass.mesh.geometry import Geometry
from isomass.mesh.topology import Topology
from isomass.overlap.pieces import by_target
from isomass.reconstruction.reconstructor import SourceField
from isomass.reconstruction.stencils import RINGS
from isomass.remapping.overlaps import Overlaps, reconstructor_of
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import Integral, RemappedField, source_field
from isomass.remapping.weights import Weights
from isomass.support.arrays import EPSILON, INDEX, NO_INDICES, Floats, Indices, indices
from isomass.support.memory import memory_limit, require_memory

LARGE = 2**18  # cells
_LAYERS = 10, 40  # The fewest and the most in a slab, which is otherwise a seventh of the grid.
_GRADED = 1.1  # Up to this ratio of widths, face neighbours give the slopes and no layer is eased.
_WHOLE_BYTES, _WINDOW_BYTES = 30, 300  # the least for each cell of either grid


class _Window(NamedTuple):
    """Some layers of a grid, in rising order. Along a periodic axis they may pass the seam."""

    layers: Indices
    edges: Floats
    own: Indices  # the places among them of the layers that this slab answers for

    def grid(self, mesh: Geometry, axis: int) -> Geometry:
        assert mesh.axes is not None
        axes = tuple(self.edges if k == axis else edges for k, edges in enumerate(mesh.axes))
        shape, periods = tuple(len(edges) - 1 for edges in axes), mesh.topology.periods.copy()
        periods[axis] = 0
        topology = Topology(3, int(np.prod(np.add(shape, 1))), shape, periods)
        topology.sign = float(np.prod([np.sign(edges[1] - edges[0]) for edges in axes]))
        return Geometry(topology, axes)


class Slabs:
    """The fast path. The slabs' plans are kept from the second call on, if there is ample room."""

    def __init__(
        self, overlaps: Overlaps, axis: int, windows: list[tuple[_Window, _Window]]
    ) -> None:
        self.overlaps, self.axis, self.windows = overlaps, axis, windows
        self.donors = reconstructor_of(overlaps.source, overlaps.options, moves=False)
        self._kept: dict[int, RemapPlan] | None = None

    def remap(self, fields: list[SourceField]) -> list[RemappedField] | None:
        """Remap the `fields`, unless they have missing values or bounds of their own."""
        if any(field.valid is not None or field.limits is not None for field in fields):
            return None
        source, target = self.overlaps.source, self.overlaps.target
        tables = [[np.zeros(len(target)) for _ in range(3)] for _ in fields]
        coverage, whole, tolerance = np.zeros(len(target)), np.zeros(len(source), bool), 0.0
        cut, inside, outside = [], [], []
        for (ours, theirs), plan in zip(self.windows, self._plans(), strict=True):
            weights, volumes = plan.overlaps.weights(None), plan.source.volumes
            if len(weights.flat) or weights.n_components > 1:
                return None
            donors, own = self._cells(source, ours.layers), self._cells(plan.source, ours.own)
            parts = [source_field(field.values[donors], volumes, field.place) for field in fields]
            integrals = plan.integrate(weights, plan.reconstruct(weights, parts))

            core = self._cells(plan.target, theirs.own)
            cells = self._cells(target, theirs.layers[theirs.own])
            for table, integral in zip(tables, integrals, strict=True):
                for array, part in zip(table, integral[1:4], strict=True):
                    array[cells] = part[core]
            coverage[cells] = 1.0 if weights.coverage is None else weights.coverage[core]
            whole[donors[own]] = weights.whole[own] > 0
            counted = np.isin(weights.partial, own, kind="table")
            cut.append(donors[weights.partial[counted]])
            outside.append([each.mass_outside[counted] for each in integrals])
            inside.append([np.asarray(each.mass_inside)[counted] for each in integrals])
            tolerance = max(tolerance, weights.tolerance)
            del plan, weights, integrals, parts  # Before the next slab takes its memory.

        beyond = ~whole
        beyond[np.concatenate(cut)] = False
        rest = indices(beyond)
        no_pieces = by_target([(NO_INDICES, NO_INDICES, np.empty((0, 1)))], len(source), 1)
        weights = Weights(self.donors, no_pieces, False, target.volumes, source.volumes * whole)
        weights.partial, weights.moving = np.concatenate([*cut, rest]), False
        weights.tolerance = tolerance + self._seam_tolerance()
        if (coverage != 1).any():
            weights.coverage, weights.volumes = coverage, coverage * target.volumes
        results = []
        for k, (field, (values, lower, upper)) in enumerate(zip(fields, tables, strict=True)):
            lost = [*(each[k] for each in outside), field.values[rest] * source.volumes[rest]]
            given = np.concatenate([*(each[k] for each in inside), np.zeros(len(rest))])
            integral = Integral(
                field, values, lower, upper, np.concatenate(lost), mass_inside=given
            )
            results.append(RemapPlan(self.overlaps).limit(weights, integral))
        return results

    def _plans(self) -> Iterator[RemapPlan]:
        source, target, options = self.overlaps.source, self.overlaps.target, self.overlaps.options
        kept = self._kept
        if kept is None and 8 * _WINDOW_BYTES * (len(source) + len(target)) < memory_limit():
            self._kept = {}
        for k, (ours, theirs) in enumerate(self.windows):
            grids = ours.grid(source, self.axis), theirs.grid(target, self.axis)
            plan = RemapPlan(Overlaps(*grids, options, disjoint=True))
            yield plan if kept is None else kept.setdefault(k, plan)

    def _cells(self, mesh: Geometry, layers: Indices) -> Indices:
        """Return the cells of some layers, in the order of a grid that has only those."""
        _, ny, nz = shape = mesh.topology.shape
        i, j, k = (
            layers if a == self.axis else np.arange(n, dtype=INDEX) for a, n in enumerate(shape)
        )
        return ((i[:, None, None] * ny + j[:, None]) * nz + k).ravel()

    def _seam_tolerance(self) -> float:
        """Return the share by which shifting edges by a period may change the volume."""
        period = self.overlaps.source.topology.periods[self.axis]
        edges = np.concatenate([window.edges for pair in self.windows for window in pair])
        return float(16 * EPSILON * np.abs(edges).max() / period) if period else 0.0


def slabs_of(overlaps: Overlaps) -> Slabs | None:
    """Return the slabs of two grids, if they pay and give the whole grids' answer."""
    source, target, options = overlaps.source, overlaps.target, overlaps.options
    large = max(source, target, key=len)
    if source.dim != 3 or source.axes is None or target.axes is None or len(large) < LARGE:
        return None
    plain = options.degree < 2 and options.boundary is None and options.bounds_kind.nearest
    if not (plain and options.limiter.local) or options.sharpen or options.extensive:
        return None
    if options.independent or not isinstance(options.bounds, str) or min(source.topology.shape) < 3:
        return None
    periods, ends = source.topology.periods, np.array([source.extent, target.extent])
    shared = ends[:, 3:].min(axis=0) - ends[:, :3].max(axis=0) > 1e-9 * np.abs(ends).max()
    if not np.array_equal(periods, target.topology.periods) or not (shared | (periods > 0)).all():
        return None

    axis = int(np.argmax(large.topology.shape))
    count, steps = large.topology.shape[axis], [np.abs(np.diff(edges)) for edges in source.axes]
    thickness = max(int(np.clip(count // 7, *_LAYERS)), LARGE // 8 * count // len(large))
    graded = any(
        np.abs(np.log(w / np.roll(w, 1)))[0 if period else 1 :].max() > np.log(_GRADED)
        for w, period in zip(steps, periods, strict=True)
    )
    edges = source.axes[axis], target.axes[axis]
    windows = _windows(edges, periods[axis], large is source, thickness, graded)
    sizes = np.array([len(source), len(target)], float)
    layers = np.array([[len(window.layers) for window in pair] for pair in windows])
    most = (layers @ (sizes / [len(each) - 1 for each in edges])).max(initial=0)
    if not 0 < most < 0.6 * sizes.sum():
        return None
    work = f"a remap from {len(source):,} to {len(target):,} cells"
    needed = _WHOLE_BYTES * sizes.sum() + _WINDOW_BYTES * most
    require_memory(needed, work, "use fewer cells, or spread it over MPI ranks")
    slabs = Slabs(overlaps, axis, windows)
    return slabs if slabs.donors.thin is None else None


def _windows(
    axes: tuple[Floats, Floats], period: float, by_source: bool, thickness: int, graded: bool
) -> list[tuple[_Window, _Window]]:
    """Return the source's and the target's window for each slab that has donors.

    A cell's value depends on its donors' shares, those on the room in their target cells, and that
    on all donors of those cells. Easing doubles the chain. Then come the donors' stencils.
    """
    laps = np.floor((axes[1].min() - axes[0].min()) / period) if period else 0.0
    ours, theirs = _unrolled(axes[0], period), _unrolled(axes[1] - laps * period, period)
    first = theirs.own[0]
    marks = ours.edges[::thickness] if by_source else theirs.edges[first::thickness]
    cuts = np.clip([0, *np.searchsorted(theirs.edges, marks), np.inf], first, theirs.own[-1] + 1)
    cuts = np.unique(cuts).astype(int)
    windows, taken = [], np.zeros(len(axes[0]) - 1, bool)
    for core in map(slice, cuts[:-1], cuts[1:]):
        near = donors = _meeting(ours, theirs, core)
        if near.start >= near.stop:
            continue
        for _ in range(3 if graded else 1):
            donors = _meeting(ours, theirs, _meeting(theirs, ours, donors))
        cells, rings = _meeting(theirs, ours, donors), RINGS[1] if graded else 2
        cells = slice(min(cells.start, core.start), max(cells.stop, core.stop))
        donors = slice(max(donors.start - rings, 0), donors.stop + rings)
        own = np.arange(near.start, near.stop)
        own = own[~taken[ours.layers[own]]]
        taken[ours.layers[own]] = True
        windows.append((_part(ours, donors, own), _part(theirs, cells, np.r_[core])))
    return windows


def _unrolled(edges: Floats, period: float) -> _Window:
    """Return a whole axis, with two more periods on either side if it has a period."""
    count = len(edges) - 1
    layers = np.arange(count, dtype=INDEX)
    if edges[0] > edges[1]:
        edges, layers = edges[::-1], layers[::-1]
    if not period:
        return _Window(layers, edges, np.arange(count, dtype=INDEX))
    starts = (edges[:-1] + period * np.arange(-2, 4)[:, None]).ravel()
    own = np.arange(2 * count, 3 * count, dtype=INDEX)
    return _Window(np.tile(layers, 5), starts[: 5 * count + 1], own)


def _meeting(axis: _Window, other: _Window, layers: slice) -> slice:
    """Return the layers of an axis that overlap some `layers` of the `other`."""
    start = int(np.searchsorted(axis.edges, other.edges[layers.start], "right")) - 1
    stop = int(np.searchsorted(axis.edges, other.edges[layers.stop], "left"))
    return slice(max(start, 0), min(stop, len(axis.layers)))


def _part(axis: _Window, layers: slice, own: np.ndarray) -> _Window:
    edges = axis.edges[layers.start : layers.stop + 1].copy()
    return _Window(axis.layers[layers], edges, (own - layers.start).astype(INDEX))
