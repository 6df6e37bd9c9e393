"""The back end of a `Remapper` whose fields live on points, on one side or on both.

The plan remaps to the target's cells, as ever. Points on the source only replace its
reconstruction, and points on the target add a last step.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.limiters.projection import bounds_of
from isomass.mesh.geometry import Geometry
from isomass.overlap.motion import unmoved_cells
from isomass.reconstruction import boundary
from isomass.reconstruction.density import Density
from isomass.reconstruction.reconstructor import Reconstruction, SourceField
from isomass.remapping.independent import IndependentOverlaps
from isomass.remapping.inputs import Inputs, Stack, require_density_taken, require_one_space
from isomass.remapping.min_coverage import without_short
from isomass.remapping.options import Options
from isomass.remapping.overlaps import Overlaps, require_room
from isomass.remapping.plan import RemapPlan
from isomass.remapping.points.from_points import carried, cell_means, reconstruction
from isomass.remapping.points.places import Place
from isomass.remapping.points.to_nodes import ToNodes
from isomass.remapping.records import Carrier, RemappedField, source_field
from isomass.remapping.result import Details, RemapResult
from isomass.remapping.serial import Vote
from isomass.remapping.tracers import carrier_of
from isomass.remapping.user_mesh import UserMesh, refuse_broken_values
from isomass.remapping.weights import Weights
from isomass.support.arrays import NO_FLOATS, Bounds, Floats, ratio, sums_by
from isomass.support.checks import as_floats, first_index

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _Unrelated(Overlaps):
    """Overlaps that are exact and hold no cell at its value, even between moves of one mesh."""

    shared = False


class _Field(NamedTuple):
    """A field in the source's cells and, if it lives on points, at their corners."""

    cells: SourceField
    corners: Floats = NO_FLOATS
    limits: Bounds | None = None  # the user's, on the target's nodes or cells


class PointRemapper:
    """Implements `Backend` for any `location` but cells to cells."""

    def __init__(self, source: Geometry, target: Geometry, options: Options) -> None:
        require_one_space(source.topology, target.topology)
        require_room(source, target, 2)
        self.source, self.target, self.options = source, target, options
        moved = not source.space.curved and source.topology.has_cells_of(target.topology)
        users = [UserMesh.of(mesh, sort=not moved) for mesh in (source, target)]
        self.ours, self.theirs = map(Place, users, options.locations)
        planned = replace(
            options, extensive=False, degree=0 if self.ours.on_points else options.degree
        )
        kind = IndependentOverlaps if options.independent else _Unrelated
        self.plan = RemapPlan(kind(users[0].plain, users[1].plain, planned))
        self.plan.overlaps.weights(None)
        self.kept = np.zeros(len(users[1].plain.topology.cells.nodes), bool)
        if moved and self.ours.on_points and self.theirs.on_points:
            # The corners of cells that did not move keep their values.
            self.kept = np.isin(self.theirs.elements.cells, unmoved_cells(source, target))
        self._last: ToNodes | None = None

    def remap(self, values: ArrayLike, density: ArrayLike | None) -> RemapResult:
        """Check the user's arrays, and remap one linked group at a time."""
        options, theirs = self.options, self.theirs
        stack, gridded = self.ours.stack(values, "values")
        shape, count = theirs.grid if gridded else theirs.shape, len(stack.rows)
        densities, limits = self._densities(density, stack), self._limits(stack, shape)
        if not self.ours.on_points:
            refuse_broken_values(self.source, stack.rows)
        fields: list[RemappedField] = []
        carriers: list[Floats] = []
        size = max(stack.shape[-1], 1) if options.linked and stack.shape else 1
        for start in range(0, count, size):
            group = range(start, start + size)
            try:
                new, carrier = self._remap_group(stack, group, densities, limits)
            except OverflowError:
                raise InputError("the total of values overflows: scale it down") from None
            fields += new
            carriers += [carrier] * size

        def table(rows: list[Floats], missing: float = np.nan, parts: bool = False) -> Floats:
            array = np.reshape([theirs.scattered(row, missing) for row in rows], (-1, theirs.count))
            return (array * theirs.amount_shares if parts else array).reshape(*stack.shape, *shape)

        arrays = {
            name: table([each.whole(name) for each in fields], parts=options.extensive)
            for name in ("values", "lower", "upper")
        }
        arrays["coverage"] = table([each.whole("coverage") for each in fields], 0.0)
        details: Details = {name: partial(np.asarray, array) for name, array in arrays.items()}
        names = ("mass_before", "mass_after", "mass_outside", "iterations")
        columns = [[getattr(each, name) for each in fields] for name in names]
        figures = [
            np.reshape(column, stack.shape) if stack.shape else column[0] for column in columns
        ]
        carried_by = None if densities is None else table(carriers)
        if carried_by is not None and densities and all(d is densities[0] for d in densities):
            rows = carried_by.reshape(count, *shape)
            one = all(np.array_equal(row, rows[0], equal_nan=True) for row in rows)
            carried_by = rows[0] if one else carried_by
        result = RemapResult(arrays["values"], carried_by, figures, details)
        if not options.min_coverage:
            return result
        volumes = self.target.volumes
        if theirs.on_points:
            volumes = sums_by(theirs.points, theirs.elements.volumes, theirs.count)
        return without_short(result, options, volumes.reshape(shape), partial(np.nansum, axis=1))

    def matrix(self) -> "csr_array":
        """Return the unlimited remap, with rows and columns in the user's order."""
        from isomass.remapping.points.matrix import matrix_of

        return matrix_of(self, self.plan.overlaps.weights(None))

    def voting(self, vote: Vote) -> Callable[[np.ma.MaskedArray], np.ma.MaskedArray]:
        raise InputError("labels are remapped on cells: leave out location")

    def to_nodes(self, weights: Weights, width: int) -> ToNodes:
        """Return the last step for a mask. The last is kept, as a stack often repeats its mask."""
        last = self._last
        if last is None or last.weights is not weights or last.width != width:
            last = self._last = ToNodes(weights, self.theirs, width)
        return last

    def _densities(self, density: ArrayLike | None, stack: Stack) -> list[Floats] | None:
        """Return the density of each field."""
        if density is None:
            return None
        require_density_taken(self.options)
        if not self.options.limiter.local:
            raise InputError("a tracer on points needs the default method")
        masses = self.ours.stack(density, "density")[0]
        if (masses.rows < 0).any():
            index = first_index(as_floats(density, "density") < 0)
            raise InputError(f"density is negative at index {index}: a mass cannot be")
        if self.options.linked and masses.shape[-1:] not in ((), (1,)):
            raise InputError("linked fields share one density, but each has its own here")
        rows = list(masses.rows)
        return [rows[row] for row in Inputs(stack, masses, None).carriers()]

    def _limits(self, stack: Stack, shape: tuple[int, ...]) -> Floats | None:
        if isinstance(self.options.bounds, str):
            return None
        low, high = self.options.bounds
        ends = bounds_of(low, high, (*stack.shape, *shape))
        return np.reshape(ends, (2, len(stack.rows), math.prod(shape)))

    def _remap_group(
        self, stack: Stack, group: range, densities: list[Floats] | None, limits: Floats | None
    ) -> tuple[list[RemappedField], Floats]:
        """Return linked fields on the target's nodes or cells, and their new density."""
        plan, rows = self.plan, stack.rows[group.start : group.stop]
        missing = np.isnan(rows) & (True if densities is None else densities[group[0]] > 0)
        if (missing != missing[0]).any():
            raise InputError("linked fields must all be missing in the same places")
        density = None
        if densities is not None:  # A missing tracer hides the mass that carries it.
            density = self._field(np.where(missing[0], np.nan, densities[group[0]]))
        fields = [self._field(row, density) for row in rows]
        weights = plan.overlaps.weights((density or fields[0]).cells.valid)
        carrier, masses, new_density = None, None, NO_FLOATS
        if density is not None:
            carrier, first = self._carrier(weights, density)
            [first], masses = self._finish(weights, [first], [carrier.density.own], [density])
            new_density = first.values
        for k, row in enumerate(group):
            place = boundary.Place(tuple(map(int, np.unravel_index(row, stack.shape))), stack.shape)
            fields[k] = fields[k]._replace(cells=fields[k].cells._replace(place=place))
            if limits is not None:
                fields[k] = self._limited(fields[k], weights, limits[:, row])
        if self.ours.on_points:
            fits = [self._reconstruct(weights, each, self.options) for each in fields]
        else:
            fits = plan.reconstruct(weights, [each.cells for each in fields], carrier)
        means = [
            plan.limit(weights, each, carrier) for each in plan.integrate(weights, fits, carrier)
        ]
        new = self._finish(weights, means, fits, fields, masses)[0]
        if self.options.extensive:
            sizes = self._sizes(weights)
            new = [
                replace(f, values=f.values * sizes, lower=f.lower * sizes, upper=f.upper * sizes)
                for f in new
            ]
        return new, new_density

    def _field(self, row: Floats, density: _Field | None = None) -> _Field:
        """Return a user's field on the plain mesh, per volume or per unit of the `density`."""
        ours, volumes = self.ours, self.plan.source.volumes
        if not ours.on_points:
            row = ours.user.gather(row)
            row = _per_volume(row, volumes) if self.options.extensive else row
            return _Field(source_field(row, volumes))
        elements = ours.elements
        if self.options.extensive:
            valid = ~np.isnan(elements.sums(row[ours.points]))[elements.cells]
            row = _per_volume(row, sums_by(ours.points, elements.volumes * valid, ours.count))
        corners = row[ours.points]
        if density is None:
            return _Field(source_field(cell_means(elements, corners), volumes), corners)
        means, corners = carried(elements, corners, density.corners)
        return _Field(source_field(means, volumes), corners)

    def _reconstruct(self, weights: Weights, field: _Field, options: Options) -> Reconstruction:
        donors = weights.reconstructor
        return reconstruction(self.ours.elements, donors, field.cells, field.corners, options)

    def _carrier(self, weights: Weights, density: _Field) -> tuple[Carrier, RemappedField]:
        """Return a density that is ready to carry tracers, and its new cell means."""
        plan = self.plan
        if self.ours.on_points:
            own = self._reconstruct(weights, density, replace(self.options, bounds="local"))
            [integral] = plan.integrate(weights, [own], carries=True)
            carrier = Carrier(Density(weights.reconstructor, own, flat=True), integral, NO_FLOATS)
        else:
            carrier = carrier_of(plan, weights, density.cells)
        new = plan.limit(weights, carrier.integral)
        return carrier._replace(masses=np.nan_to_num(new.values) * weights.volumes), new

    def _sizes(self, weights: Weights) -> Floats:
        """Return the covered volume of each of the target's nodes or cells."""
        if not self.theirs.on_points:
            return weights.volumes
        return self.to_nodes(weights, self.width).sizes

    @property
    def width(self) -> int:
        """Return the number of terms in a donor's polynomial."""
        if self.ours.on_points:
            return self.ours.elements.basis.shape[1] if self.options.degree else 1
        return self.plan.overlaps.reconstructor.fit.width

    def _limited(self, field: _Field, weights: Weights, limits: Floats) -> _Field:
        """Give a field the user's bounds. A cell has the range of those of its nodes."""
        theirs = self.theirs
        if self.options.extensive:
            sizes = theirs.scattered(self._sizes(weights), 0.0) * theirs.amount_shares
            limits = limits / np.where(sizes > 0, sizes, 1)
        own = ends = theirs.gathered_bounds(limits[0], limits[1])
        if theirs.on_points:
            ends = theirs.elements.ranges(own[0][theirs.nodes], own[1][theirs.nodes])
        return _Field(field.cells._replace(limits=ends), field.corners, own)

    def _finish(
        self,
        weights: Weights,
        means: list[RemappedField],
        fits: list[Reconstruction],
        fields: list[_Field],
        masses: Floats | None = None,
    ) -> tuple[list[RemappedField], Floats | None]:
        """Take cell means on to the nodes, if that is where they go; see `ToNodes.spread`."""
        if not self.theirs.on_points:
            return means, None
        step = self.to_nodes(weights, self.width)
        rises = [step.rises(fit.coefficients) * bool(self.options.degree) for fit in fits]
        for rise, field in zip(rises, fields, strict=True):
            if self.kept.any():
                rise[self.kept] = np.nan_to_num(field.corners[self.kept])
        limits = [field.limits for field in fields]
        return step.spread(means, rises, limits, self.options.limiter, masses)


def _per_volume(amounts: Floats, volumes: Floats) -> Floats:
    if (lost := (volumes == 0) & (np.abs(amounts) > 0)).any():
        raise InputError(
            f"values holds the amount {amounts[lost][0]:g} where there is no volume to take it "
            "from: in a flat cell, or at a point whose cells are all flat or missing"
        )
    return ratio(amounts, volumes, 0 * amounts)
