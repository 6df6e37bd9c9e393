"""A mesh as plain arrays: those that define its topology, and those that place its points."""

import hashlib
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from isomass.errors import InputError
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.cells import Cells, Faces
from isomass.mesh.geometry import Geometry
from isomass.mesh.parsing import parse_points
from isomass.mesh.spaces.lonlat import LonLat
from isomass.mesh.spaces.sphere import Sphere
from isomass.mesh.sphere.building import polygon_geometry
from isomass.mesh.topology import Topology
from isomass.mesh.zones.building import checked_geometry
from isomass.mesh.zones.outlines import Outlines
from isomass.stored.state import State, header, require_format, restore_attributes, with_attributes
from isomass.support.arrays import INDEX

TOPOLOGY = (
    *("shape", "periods", "orientation", "thick", "revolved"),
    *("sphere", "nside", "pole", "cell_shape"),
    *("offsets", "nodes", "cell_faces", "face_offsets", "face_nodes", "reference"),
    *("zone_rings", "ring_offsets"),
)

# Pickle restores each mesh alone, so meshes find the topology that they shared by its digest.
_unpickled: WeakValueDictionary[bytes, Topology] = WeakValueDictionary()


def mesh_arrays(mesh: Mesh) -> State:
    """Return the arrays that define `mesh`. They are its own, not copies."""
    geometry = geometry_of(mesh, empty=True)
    topology = geometry.topology
    arrays: State = {"revolved": np.array(True)} if geometry.space.revolved else {}
    if topology.rings is not None:
        arrays = {"sphere": np.array(True)} if geometry.space.curved else {}
        arrays.update(zone_rings=topology.rings.first, ring_offsets=topology.rings.offsets)
        return arrays | {"reference": geometry.coordinates}
    if isinstance(geometry.space, Sphere):
        return _sphere_arrays(geometry, geometry.space)
    if topology.structured:
        arrays.update(shape=np.array(topology.shape), periods=topology.periods)
    else:
        cells, faces = topology.cells, topology.cells.faces
        arrays.update(offsets=cells.offsets, nodes=cells.nodes)
        if faces is not None:
            arrays.update(
                cell_faces=faces.first, face_offsets=faces.offsets, face_nodes=faces.nodes
            )
    if topology.reference is None:
        arrays["orientation"] = np.array(int(topology.sign))
        if topology.thick is not None:
            arrays["thick"] = np.concatenate(topology.thick)
    else:
        arrays["reference"] = topology.reference[0]
    if geometry.axes is not None:
        arrays.update(zip("xyz", geometry.axes, strict=False))
    elif geometry.points is not arrays.get("reference"):
        arrays["points"] = geometry.points
    return arrays


def topology_of(mesh: Mesh) -> Topology:
    """Return what `mesh` shares with its moves."""
    return geometry_of(mesh, empty=True).topology


def mesh_from(arrays: State, topology: Topology | None = None) -> Mesh:
    """Build the mesh of `mesh_arrays`, with the constructors' checks, on a `topology` if given."""
    if topology is None or ("sphere" in arrays and "x" in arrays):
        mesh = _unmoved(arrays)
    elif "points" in arrays:
        mesh = Mesh._of(Geometry(topology, arrays["points"]))
    elif topology.reference is not None:
        mesh = Mesh._of(Geometry.first(topology, topology.first_coordinates))
    else:
        mesh = Mesh._of(Geometry(topology, geometry_of(_unmoved(arrays)).axes or ()))
    return mesh.moved(arrays["points"]) if "points" in arrays else mesh


def pickled_mesh(mesh: Mesh) -> dict[str, Any]:
    """Return the state that a pickle of `mesh` holds."""
    return with_attributes({**header("Mesh"), **mesh_arrays(mesh)}, mesh)


def unpickle_mesh(mesh: Mesh, state: State) -> None:
    """Fill a blank `mesh` from `pickled_mesh`."""
    require_format(state)
    digest = hashlib.sha256()
    for name in TOPOLOGY:
        if name in state:
            digest.update(f"{name}{state[name].shape}".encode() + state[name].tobytes())
    built = mesh_from(state, _unpickled.get(digest.digest()))
    _unpickled[digest.digest()] = topology_of(built)
    mesh._geometry = geometry_of(built, empty=True)
    restore_attributes(state, mesh)


def _unmoved(arrays: State) -> Mesh:
    """Build the mesh as it was first made. A moved rectilinear grid has kept only its shape."""
    if "zone_rings" in arrays:
        return _zones(arrays)
    if "sphere" in arrays:
        return _on_sphere(arrays)
    if "revolved" in arrays:
        return _unmoved({k: a for k, a in arrays.items() if k != "revolved"}).revolved()
    if "shape" not in arrays:
        faces = None
        if "cell_faces" in arrays:
            faces = Faces(arrays["cell_faces"], arrays["face_offsets"], arrays["face_nodes"])
            _require_offsets(faces.offsets, len(faces.nodes))
            _require_offsets(faces.first, len(faces.offsets) - 1, len(arrays["offsets"]))
        _require_offsets(arrays["offsets"], len(arrays["nodes"]))
        return Mesh(arrays["reference"], Cells(arrays["offsets"], arrays["nodes"], faces))
    nodes = arrays["shape"] + 1
    if "reference" in arrays:
        return Mesh.from_nodes(*np.moveaxis(arrays["reference"].reshape(*nodes, -1), -1, 0))
    if "x" in arrays:
        axes = [arrays[name].astype(float) for name in "xyz"[: len(nodes)]]
    else:
        thick = arrays.get("thick", np.ones(arrays["shape"].sum()))
        axes = [np.cumsum(np.r_[0.0, a]) for a in np.split(thick, np.cumsum(arrays["shape"])[:-1])]
        axes[0] = axes[0] if arrays["orientation"] > 0 else axes[0][-1] - axes[0]
    periods = arrays["periods"].astype(float).reshape(len(axes))
    return Mesh._rectilinear(axes, periods, strictly="thick" not in arrays)


def _sphere_arrays(geometry: Geometry, space: Sphere) -> State:
    topology, arrays = geometry.topology, {"sphere": np.array(True)}
    if isinstance(space, LonLat) and geometry.axes is not None:
        arrays.update(zip("xy", geometry.axes, strict=True))
        return arrays if space.pole is None else arrays | {"pole": np.array(space.pole)}
    if topology.structured:
        arrays["shape"] = np.array(topology.shape)
    else:
        arrays.update(offsets=topology.cells.offsets, nodes=topology.cells.nodes)
        arrays.update(cell_shape=np.array(topology.shape), nside=np.array(space.nside))
    arrays["reference"] = topology.first_coordinates
    if geometry.coordinates is not topology.first_coordinates:
        arrays["points"] = geometry.coordinates
    return arrays


def _on_sphere(arrays: State) -> Mesh:
    if "x" in arrays:
        return Mesh.lonlat(arrays["x"], arrays["y"], pole=arrays.get("pole"))
    lon, lat = arrays["reference"].T
    if "shape" in arrays:
        return Mesh.on_sphere(lon.reshape(arrays["shape"] + 1), lat.reshape(arrays["shape"] + 1))
    _require_offsets(arrays["offsets"], len(arrays["nodes"]), arrays["cell_shape"].prod() + 1)
    cells = Cells(arrays["offsets"], arrays["nodes"])
    geometry = polygon_geometry(lon, lat, cells, int(arrays["nside"]))
    geometry.topology.shape = tuple(arrays["cell_shape"].tolist())
    return Mesh._of(geometry)


def _zones(arrays: State) -> Mesh:
    points = parse_points(arrays["reference"]).reshape(-1, 2)
    first, offsets = (arrays[name].astype(INDEX) for name in ("zone_rings", "ring_offsets"))
    _require_offsets(offsets, len(points))
    _require_offsets(np.unique(first), len(offsets) - 1, len(first))
    _require_offsets(first, len(offsets) - 1)
    return Mesh._of(checked_geometry(Outlines(points, first, offsets), "sphere" in arrays))


def _require_offsets(offsets: np.ndarray, end: int, length: int | None = None) -> None:
    """Refuse offsets that would lead a kernel outside its arrays."""
    rising = offsets[0] == 0 and offsets[-1] == end and (offsets[1:] >= offsets[:-1]).all()
    if not rising or offsets.shape != (length or len(offsets),):
        raise InputError("it is damaged: the offsets of its cells do not fit their lists")
