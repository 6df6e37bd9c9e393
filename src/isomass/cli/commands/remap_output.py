"""All that `isomass remap` makes of a file's fields, on cells and on points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from isomass.cli.commands import remap_job, remap_points
from isomass.cli.commands.remap_job import FieldSummary
from isomass.cli.commands.remap_report import note_gaps
from isomass.cli.options import Pairs
from isomass.files import MeshData
from isomass.files.contents import unique
from isomass.files.data import Fields
from isomass.interop.on_points import apart
from isomass.mesh import Mesh, geometry_of
from isomass.support.comm import Communicator

Summaries = dict[str, FieldSummary]


@dataclass(frozen=True, eq=False)
class Remapped:
    """The results of the fields that lived on `cells`, and of those that lived on `points`.

    The latter became cell means if `as_means`. `labels` names the cell fields that took the
    majority, and `amounts` the results that are sums over cells.
    """

    cells: Summaries
    points: Summaries
    as_means: bool
    labels: list[str]
    amounts: tuple[str, ...]

    @property
    def summaries(self) -> Summaries:
        """All the results. A point field is renamed if a cell field has its name."""
        return self.cells | apart(self.points, self.cells)

    def fields(self, with_coverage: bool) -> tuple[Fields, Fields]:
        """Return the arrays to write on the target's cells, and those on its points."""
        if self.as_means:
            return _arrays(self.summaries, with_coverage), {}
        return _arrays(self.cells, with_coverage), _arrays(self.points, with_coverage)

    def to_draw(self, source: Mesh, target: Mesh) -> Summaries:
        """Return all the results as values on cells: the averaged ones first."""
        cells = {
            name: self.cells[name] for name in sorted(self.cells, key=self.labels.__contains__)
        }
        points = apart(self.points, self.cells)
        return cells | remap_points.as_cell_means(points, source, target, self.as_means)


def remap_all(
    data: MeshData,
    target: Mesh,
    asked: Sequence[str],
    vectors: Pairs,
    raster: bool,
    comm: Communicator,
    options: dict[str, Any],
) -> Remapped:
    """Remap the fields that are `asked` for, or else all, and tell of any gaps in the results."""
    nodal = remap_points.choose_fields(data, asked, options["density"], comm.size > 1)
    on_cells = [name for name in asked if name in data.fields or name not in nodal]
    cells, averaged, labels = {}, list[str](), list[str]()
    if not nodal or vectors or (on_cells if asked else data.fields):
        chosen = remap_points.with_density_among(options, data.fields) if nodal else options
        averaged, labels = remap_job.choose_fields(data, on_cells, chosen["density"], vectors)
        cells = remap_job.average_fields(data, target, averaged, comm, vectors, **chosen)
        cells |= remap_job.remap_labels(data, target, labels, comm) if labels else {}
        cells = {name: cells[name] for name in (averaged if asked else data.fields)}
    note_gaps(cells)
    as_means = raster or geometry_of(target, empty=True).topology.rings is not None
    points = remap_points.average_fields(data, target, nodal, as_means, options)
    note_gaps(points, "cells" if as_means else "points")
    amounts = (*averaged, *apart(points, cells)) if options["extensive"] else data.amounts
    return Remapped(cells, points, as_means, labels, amounts)


def _arrays(summaries: Summaries, with_coverage: bool) -> Fields:
    fields = {name: each.after for name, each in summaries.items()}
    if with_coverage:
        for name, each in summaries.items():
            fields[unique(f"{name}_coverage", fields)] = each.coverage
    return fields
