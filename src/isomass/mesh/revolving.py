"""A flat 2D mesh as a mesh of rings."""

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.spaces.axisymmetric import AXISYMMETRIC, require_radii
from isomass.mesh.spaces.flat import FLAT
from isomass.mesh.topology import Topology


def revolved(mesh: Geometry) -> Geometry:
    """Return the same cells and points, in axisymmetric space."""
    old = mesh.topology
    if mesh.space is AXISYMMETRIC:
        return mesh
    if mesh.space is not FLAT or mesh.dim != 2:
        found = f"{mesh.dim}D" if mesh.dim != 2 else "made of zones"
        found = "on the sphere" if mesh.space.curved else found
        raise InputError(f"only a flat 2D mesh can be revolved, and this one is {found}")
    if old.periodic[0]:
        raise InputError("the radius cannot be periodic: only the second axis can")
    require_radii(mesh.points[:, 0] if mesh.axes is None else mesh.axes[0])
    cells = old.shape if old.structured else old.cells
    topology = Topology(2, old.n_points, cells, old.periods, AXISYMMETRIC)
    if old.reference is not None:
        _ = len(mesh) and mesh.measures  # A move may have inverted a cell.
        return Geometry.first(topology, mesh.points)
    topology.sign, topology.thick = old.sign, old.thick
    return Geometry(topology, mesh.axes or mesh.points)
