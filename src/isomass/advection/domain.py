"""The mesh on which advection works: the user's, less its land, and in a form that can move.

On the sphere repeated and broken cells are left out too, and boxes of longitude and latitude become
polygons of the same areas. A cell at rest is then its own departure cell.
"""

import numpy as np

from isomass.errors import InputError
from isomass.mesh import seams
from isomass.mesh.cells import Cells
from isomass.mesh.connectivity import UNMATCHED, match_sides, node_cells_of
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.lonlat import LonLat
from isomass.mesh.sphere.curves import joints
from isomass.mesh.sphere.degrees import cos_sin, unit_vectors_at
from isomass.mesh.submesh import take_cells
from isomass.mesh.topology import Connectivity, Topology
from isomass.remapping.user_mesh import UserMesh
from isomass.support.arrays import INDEX, Flags, Floats, Indices, indices, offsets_from, rows


class Domain:
    """Holds the user's `given` mesh, and the `mesh` of its cells that are not `land`.

    Attributes:
        cells: for each cell of the mesh, the user's; None if they are the same.
        ends: for each of its points, two of the user's that it lies between; or None likewise.
        coast: for each of its boundary faces, whether land lies beyond; None without land.
    """

    def __init__(self, given: Geometry, land: Flags) -> None:
        self.given = self.mesh = given
        self.cells: Indices | None = None
        self.ends: Indices | None = None
        self.coast: Flags | None = None
        self.user = user = UserMesh.of(given, sort=False)
        self.sea = indices(~np.isnan(user.gather(np.where(land, np.nan, 0.0))))
        if len(self.sea) == 0:
            raise InputError("values is NaN in every cell: NaN marks land, and there is no sea")
        if given.space.curved:
            self.mesh, self.ends = _polygons(given)
            if user.order is not None:
                self._keep(user.order)
        if len(self.sea) < len(self.mesh):
            whole = self.mesh.topology
            self._keep(self.sea)
            sides = rows(whole.sides.first, self.sea)[1]
            outer = sides[self.mesh.topology.connectivity.boundary.sides]
            self.coast = ~np.isin(outer, whole.connectivity.boundary.sides)

    def gather(self, table: Floats) -> Floats:
        """Return flat fields of the user's mesh, along the last axis, on ours."""
        if self.cells is None:
            return table
        plain = self.user.plain_rows(table.reshape(-1, len(self.given)))
        return plain.take(self.sea, axis=1).reshape(*table.shape[:-1], len(self.sea))

    def scatter(self, table: Floats) -> Floats:
        """Return rows on our mesh as rows on the user's, with NaN on land."""
        if self.cells is None:
            return table
        plain = np.full((len(table), len(self.user.plain)), np.nan)
        plain[:, self.sea] = table
        return self.user.arranged((len(table),), list(plain)).reshape(len(table), len(self.given))

    def _keep(self, chosen: Indices) -> None:
        self.mesh, used = _submesh(self.mesh, chosen)
        self.cells = chosen if self.cells is None else self.cells[chosen]
        self.ends = np.array([used, used]) if self.ends is None else self.ends[:, used]


def _submesh(mesh: Geometry, chosen: Indices) -> tuple[Geometry, Indices]:
    """Return the `chosen` cells and the old indices of their points. Periodic axes stay so."""
    old = mesh.topology
    cells, used = take_cells(old, chosen)
    topology = Topology(old.dim, len(used), cells, old.periods, old.space)
    part = Geometry.first(topology, mesh.points[used])
    if old.periods.any():
        assert old.connectivity.same is not None
        names = old.connectivity.same[used]
        _, firsts, places = np.unique(names, return_index=True, return_inverse=True)
        same, sides = firsts[places].astype(INDEX), topology.sides
        node_cells = node_cells_of(cells.offsets, same[cells.nodes], len(used))
        twins, across = match_sides(sides._replace(nodes=same[sides.nodes]), node_cells, old.dim)
        outer, none = seams.take_sides(sides, indices(twins == UNMATCHED)), np.empty((0, 2), INDEX)
        topology.connectivity = Connectivity(same, node_cells, twins, across, outer, none)
        part.extent = mesh.extent
    return part, used


def _polygons(mesh: Geometry) -> tuple[Geometry, Indices | None]:
    """Return a mesh on the sphere with great-circle sides, and the `ends` of its points."""
    space, cells, points, ends = mesh.space, mesh.topology.cells, mesh.points, None
    if space == space.for_polygons():
        return mesh, None
    if isinstance(space, LonLat) and mesh.axes is not None:
        points, cells, ends = _boxes_as_polygons(mesh.axes[0], mesh.axes[1], cells)
        points = space.from_grid(points)
    topology = Topology(2, len(points), cells, space=space.for_polygons())
    return Geometry.first(topology, np.ascontiguousarray(points)), ends


def _boxes_as_polygons(
    lon: Floats, lat: Floats, cells: Cells
) -> tuple[Floats, Cells, Indices | None]:
    """Return points and cells. Between even meridians the corners move a little towards the
    equator. Between others they stay, and each parallel gets a joint."""
    widths, poles = np.radians(np.diff(lon)), np.where(lat < 0, -1.0, 1.0)
    if np.abs(widths).max() > 2.1 or np.abs(np.diff(lat)).max() > 120:
        raise InputError("a cell spans more than 120 degrees: advect needs a finer grid")
    drops = 2 * cos_sin((90 - np.abs(lat)) / 2)[1] ** 2
    areas = widths[:, None] * drops  # up to the pole
    if np.ptp(widths) < 1e-11 * abs(widths[0]):
        tangents = np.sqrt(np.sin(areas[0] / 2) / np.sin(widths[0] - areas[0] / 2))
        moved = poles * (90 - 2 * np.degrees(np.arctan(tangents)))
        return unit_vectors_at(lon[:, None], moved).reshape(-1, 3), cells, None
    points, count = unit_vectors_at(lon[:, None], lat).reshape(-1, 3), len(lat)
    every = np.arange(len(points), dtype=INDEX)
    west, east, sides = every[:-count], every[count:], np.tile(poles, len(widths))
    middles = joints(points[west], points[east], np.tile(drops, len(widths)), sides)
    a, b, c, d = cells.nodes.reshape(-1, 4).T
    nodes = np.column_stack([a, a + len(points), b, c, d + len(points), d]).astype(INDEX)
    ends = np.array([np.r_[every, west], np.r_[every, east]])
    kept = np.r_[np.ones(len(points), bool), areas.ravel() != 0][nodes]  # A pole needs none.
    cells = Cells(offsets_from(kept.sum(axis=1)), nodes[kept])
    middles = np.where(areas.reshape(-1, 1) == 0, points[west], middles)
    return np.vstack([points, middles]), cells, ends
