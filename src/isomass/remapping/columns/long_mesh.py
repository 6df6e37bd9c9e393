"""Columns through the general plan, as one long 1D mesh in which they do not touch.

Each column is scaled by a power of two to about unit size, and turned so that its source rises.
That changes no digit, and makes the mesh's tolerances those of each column. Columns then lie over
each other, and only the search for pieces has to tell them apart.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from isomass.mesh.cells import Cells
from isomass.mesh.geometry import Geometry
from isomass.mesh.topology import Topology
from isomass.overlap.pieces import Block, Pieces
from isomass.overlap.rectilinear import interval_pieces
from isomass.reconstruction.reconstructor import Reconstructor, SourceField
from isomass.remapping.columns.batch import Answer, Batch
from isomass.remapping.columns.survey import SWEPT, UNRELATED, Side
from isomass.remapping.options import Options
from isomass.remapping.overlaps import Overlaps, reconstructor_of
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import Carrier, Integral, RemappedField
from isomass.remapping.serial import SerialRemapper
from isomass.remapping.user_mesh import UserMesh
from isomass.remapping.weights import Weights
from isomass.support.arrays import INDEX, NO_INDICES, Floats, Indices, offsets_from, owners


class _Layers:
    """One side of some columns, end to end, without the layers that lack an edge."""

    def __init__(self, side: Side, scales: Floats) -> None:
        places, (first, last) = np.arange(side.edges.shape[1]), side.spans.T[:, :, None]
        edges = (places >= first) & (places <= last)
        self.present = edges[:, :-1] & edges[:, 1:]
        self.offsets = offsets_from((last - first)[:, 0])
        self.columns = owners(self.offsets)
        self.points = (side.edges * scales[:, None])[edges][:, None]

    def mesh(self) -> Geometry:
        starts = np.arange(len(self.columns), dtype=INDEX) + self.columns
        nodes = np.column_stack([starts, starts + 1]).ravel()
        cells = Cells(np.arange(0, len(nodes) + 1, 2, dtype=INDEX), nodes)
        topology = Topology(1, len(self.points), cells)
        _ = topology.connectivity  # Found before it has points, so that no ends are joined.
        return Geometry.first(topology, self.points)

    def gather(self, array: Floats) -> Floats:
        """Return fields of a batch as rows on the mesh."""
        return np.moveaxis(array, 1, 0)[:, self.present]

    def spread(self, rows: Floats, missing: float) -> Floats:
        """Return rows on the mesh as fields of a batch."""
        rows = np.atleast_2d(rows)
        array = np.full((len(rows), *self.present.shape), missing)
        array[:, self.present] = rows
        return np.moveaxis(array, 0, 1)

    def totals(self, rows: Floats) -> Floats:
        """Return the sums by column, in which NaN counts for nothing."""
        return np.nansum(self.spread(rows, 0.0), axis=2)


@dataclass(frozen=True, eq=False)
class _Donors(Reconstructor):
    """Stencils for which the range of a field is that of each column."""

    sides: tuple[_Layers, ...] = ()

    def extremes(self, field: SourceField) -> Any:
        parts = [(self.sides[0], field.values), *((self.sides[1], a) for a in field.limits or ())]
        return tuple(
            end.reduce([end.reduceat(a, side.offsets[:-1]) for side, a in parts])[
                self.sides[0].columns
            ]
            for end in (np.fmin, np.fmax)
        )


@dataclass(eq=False)
class _Overlaps(Overlaps):
    columns: tuple[Indices, Indices] = field(default=(NO_INDICES, NO_INDICES))

    def exact_pieces(self) -> Pieces:
        """Complex numbers sort by their real part first, which here is the column."""
        ours, theirs = self.source.boxes, self.target.boxes
        known, wanted = self.columns[0] + 1j * ours.T, self.columns[1] + 1j * theirs.T
        first = np.searchsorted(known[1], wanted[0], "right")
        last = np.searchsorted(known[0], wanted[1], "left")
        offsets, donors, moments = interval_pieces(ours, theirs, theirs, first, last)
        moments = np.ascontiguousarray(moments[:, : self.options.piece_degree + 1])
        return Pieces([Block(0, offsets, donors, moments)], len(ours))


class _Plan(RemapPlan):
    """A plan that notes the mass in the rests of each field's donors."""

    def __init__(self, overlaps: Overlaps, count: int) -> None:
        super().__init__(overlaps)
        self.outside = np.zeros((count, len(self.source)))

    def limit(
        self, weights: Weights, integral: Integral, carrier: Carrier | None = None
    ) -> RemappedField:
        for row in integral.field.place.position:  # A density has none.
            self.outside[row, weights.partial] = integral.mass_outside
        return super().limit(weights, integral, carrier)


def remap_long(batch: Batch, kind: int, options: Options) -> Answer:
    """Remap columns of one `kind`, each of which has its own row of edges."""
    ends = np.hstack([batch.source.ends(), batch.target.ends()])
    units = np.ldexp(1.0, np.frexp(np.abs(ends).max(axis=1))[1])
    scales = np.sign(ends[:, 1] - ends[:, 0]) / units
    old, new = _Layers(batch.source, scales), _Layers(batch.target, scales)
    source = old.mesh()
    target = new.mesh() if kind == UNRELATED else Geometry(source.topology, new.points)
    options = replace(options, geometry="swept" if kind == SWEPT else "exact")
    if batch.limits is not None:
        options = replace(options, bounds=[new.gather(end) for end in batch.limits])
    stencils = reconstructor_of(source, options)
    parts = {each.name: getattr(stencils, each.name) for each in fields(stencils)}
    overlaps = _Overlaps(source, target, options, disjoint=True, columns=(old.columns, new.columns))
    overlaps.stencils = _Donors(**parts, sides=(old, new))

    plan, values, density = _Plan(overlaps, batch.values.shape[1]), old.gather(batch.values), None
    if batch.density is not None:
        [density] = old.gather(batch.density)
        values = _tracers_in_range(old, values, density, source.volumes)
    remapper = SerialRemapper(plan, UserMesh(source, source), UserMesh(target, target))
    result = remapper.remap(values, density)

    before, after = values, result.values
    if not options.extensive:
        before, after = before * source.volumes, after * result.coverage * target.volumes
    if result.density is not None and density is not None:
        before, after = before * density, after * result.density
    masses = np.stack([old.totals(before), new.totals(after), old.totals(plan.outside)], axis=-1)
    return Answer(
        new.spread(result.values, np.nan),
        new.spread(result.lower, np.nan),
        new.spread(result.upper, np.nan),
        new.spread(result.coverage, 0.0),
        np.empty(0) if result.density is None else new.spread(result.density, np.nan),
        masses if options.extensive else masses * units[:, None, None],
        np.asarray(result.iterations),
    )


def _tracers_in_range(layers: _Layers, values: Floats, density: Floats, volumes: Floats) -> Floats:
    """Bring the tracers of empty layers, which mean nothing, within the range of their column."""
    heavy = np.where((density > 0) & (volumes > 0), values, np.nan)
    low, high = (
        end.reduceat(heavy, layers.offsets[:-1], axis=1)[:, layers.columns]
        for end in (np.fmin, np.fmax)
    )
    return np.where((density == 0) & (low <= high), np.fmin(np.fmax(values, low), high), values)
