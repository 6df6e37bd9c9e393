"""From a file's contents to a mesh: one dimension, one set of points, one array for each field."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Contents, GridPart, MeshPart, Part
from isomass.files.data import Fields, Layout, MeshData
from isomass.files.flatten import extent_of, flatten
from isomass.files.limits import LARGEST_COORDINATE, MOST_FACE_CORNERS, require_padding
from isomass.files.ragged import take_cells, without_collapsed_faces
from isomass.files.repeats import without_repeats
from isomass.files.request import Request
from isomass.files.sphere.corners import note_odd_cells
from isomass.files.sphere.projected import unprojected
from isomass.files.sphere.shells import flat_or_round
from isomass.mesh import Mesh
from isomass.mesh.cells import Cells
from isomass.mesh.submesh import chained, renamed
from isomass.support.arrays import INDEX, offsets_from


@np.errstate(invalid="ignore")  # A damaged value may be a signalling NaN.
def assemble(contents: Contents, request: Request) -> MeshData:
    """Build the mesh and fields in `contents`. What is left out goes into the request's notes."""
    comm = request.comm
    whole: GridPart | MeshPart | Part
    if isinstance(contents.cells, MeshPart):
        whole, mesh, layout = contents.cells, contents.cells.mesh, contents.cells.layout
    elif isinstance(contents.cells, GridPart):
        whole = contents.cells
        mesh, layout = _structured(contents.cells, request)
    else:
        parts, dim = _highest_dimension(contents.cells, request)
        part = _without_unused_points(_joined(parts, request))
        _require_moderate(part.points)
        whole = part = _without_unused_points(without_repeats(part, request))
        if dim == 2:
            mesh, layout = flat_or_round(part.points, part.cells, request)
        else:
            points, layout = flatten(part.points, dim, comm)
            mesh = Mesh(points, part.cells)
    layout = replace(layout, length_unit=contents.length_unit, crs=contents.crs)
    if request.sphere and not layout.sphere:
        layout = replace(layout, axis_units=contents.axis_units)
        mesh, layout = unprojected(mesh, layout, request.note)
    if layout.sphere:
        note_odd_cells(mesh, request.note)
    elif (
        not contents.length_unit
        and mesh.dim == 2
        and _spans_the_globe(*extent_of(mesh, comm).T.ravel())
    ):
        request.note(
            "the coordinates look like longitude and latitude, but nothing says so: they are "
            "taken as flat, and if they are degrees the areas and masses are wrong"
        )
    names = {*whole.fields, *whole.point_fields}
    _note_the_rest(names, request)
    units = {name: unit for theirs in comm.gather(contents.units) for name, unit in theirs.items()}
    notes = dict.fromkeys(note for theirs in comm.gather(request.notes) for note in theirs)
    return MeshData(
        mesh,
        {name: _native(values) for name, values in whole.fields.items()},
        {name: _native(values) for name, values in whole.point_fields.items()},
        {n: " ".join(unit.split()) for n, unit in units.items() if unit and n in names},
        request.times,
        request.step,
        request.blocks,
        tuple(notes),
        layout,
        tuple(request.files),
        _leading=contents.leading,
    )


def _note_the_rest(fields: set[str], request: Request) -> None:
    """Give a note to each variable that is not a field, and not yet accounted for."""
    variables = [
        entry for theirs in request.comm.gather(request.variables) for entry in theirs.items()
    ]
    settled = fields | {name for name, accounted in variables if accounted}
    for name, _ in variables:
        if name not in settled:
            request.note(f"left out {name!r}: it has no values on the mesh that was read")


def _require_moderate(coordinates: np.ndarray) -> None:
    largest = float(np.abs(np.asarray(coordinates)).max(initial=0))
    if not largest <= LARGEST_COORDINATE:
        raise InputError(
            f"its coordinates must be finite, and at most {LARGEST_COORDINATE:g}, not {largest:g}"
        )


def _structured(grid: GridPart, request: Request) -> tuple[Mesh, Layout]:
    for nodes in grid.nodes if isinstance(grid.nodes, list) else [grid.nodes]:
        _require_moderate(nodes)
    if isinstance(grid.nodes, list):
        long = np.array([len(edges) > 1 for edges in grid.nodes])
        mesh = Mesh.from_axes(*(edges for edges in grid.nodes if len(edges) > 1))
        origin = np.where(long, 0.0, [edges[0] for edges in grid.nodes])
        return mesh, Layout(origin, np.eye(3)[long], grid.order)
    *shape, columns = grid.nodes.shape
    if len(shape) == 2:
        mesh, layout = flat_or_round(grid.nodes, None, request)
        return mesh, replace(layout, order=grid.order)
    points, layout = flatten(grid.nodes.reshape(-1, columns), len(shape), request.comm)
    build = Mesh.from_axes if len(shape) == 1 else Mesh.from_nodes
    return build(*points.T.reshape(-1, *shape)), replace(layout, order=grid.order)


def _highest_dimension(parts: list[Part], request: Request) -> tuple[list[Part], int]:
    """Return the parts with their cells of the highest dimension alone, and that dimension."""
    dims = [np.broadcast_to(part.dims, len(part.cells)) for part in parts]
    dim = max(request.comm.gather(max((int(each.max(initial=0)) for each in dims), default=0)))
    if dim == 0:
        raise InputError("it holds no cells: no lines, surfaces or volumes")
    kept, lower, curved = [], 0, 0
    for part, each in zip(parts, dims, strict=True):
        for name in (*part.fields, *part.point_fields):
            request.expect(name)
        rows = np.flatnonzero(each == dim)
        lower += len(each) - len(rows)
        curved += int(np.count_nonzero(part.curved & (each == dim)))
        if 0 < len(rows) < len(each):
            fields = {name: values[..., rows] for name, values in part.fields.items()}
            part = replace(part, cells=take_cells(part.cells, rows), fields=fields)
        if len(rows):
            kept.append(part)
    lower, curved = request.comm.sum(lower), request.comm.sum(curved)
    if lower:
        request.note(f"left out {lower:,} cells of lower dimension than the {dim}D mesh")
    if curved:
        request.note(f"used only the corners of {curved:,} higher-order cells")
    return kept or [Part(np.empty((0, 3)), Cells(np.zeros(1, INDEX), np.empty(0, INDEX)), dim)], dim


def _joined(parts: list[Part], request: Request) -> Part:
    """Join the parts into one, in order. Parts that share their points still do."""
    owners = list({id(part.points): part for part in parts}.values())
    sizes = [len(part.points) for part in owners]
    starts = dict(zip((id(part.points) for part in owners), offsets_from(sizes), strict=False))
    blocks = [_shifted(part, starts[id(part.points)]) for part in parts]
    return Part(
        np.concatenate([part.points for part in owners]),
        chained(blocks),
        dims=0,
        fields=_merged([part.fields for part in parts], [len(b) for b in blocks], request),
        point_fields=_merged([part.point_fields for part in owners], sizes, request),
    )


def _shifted(part: Part, start: int) -> Cells:
    def shift(nodes: np.ndarray) -> np.ndarray:
        wrong = (nodes < 0) | (nodes >= len(part.points))
        if wrong.any():
            raise InputError(
                f"a cell names point {nodes[wrong][0]}, counting from 0, which is out of range: "
                f"there are {len(part.points):,} points"
            )
        return nodes.astype(INDEX) + INDEX(start)

    faces = part.cells.faces
    if faces is not None:
        if np.diff(faces.offsets[faces.first]).max(initial=0) > MOST_FACE_CORNERS:
            raise InputError(f"the faces of a polyhedron have over {MOST_FACE_CORNERS:,} corners")
        faces = without_collapsed_faces(faces._replace(nodes=shift(faces.nodes)))
    return Cells(part.cells.offsets, shift(part.cells.nodes), faces)


def _merged(sets: list[Fields], sizes: list[int], request: Request) -> Fields:
    """Join each field of any process over all the parts, masked in those that lack it."""
    ours = [
        {name: (values.shape[:-1], values.dtype) for name, values in fields.items()}
        for fields, size in zip(sets, sizes, strict=True)
        if size
    ]
    layouts = [layout for theirs in request.comm.gather(ours) for layout in theirs]
    kinds = defaultdict(list)
    for layout in layouts:
        for name, kind in layout.items():
            kinds[name].append(kind)
    given = request.comm.sum(sum(values.size for fields in sets for values in fields.values()))
    require_padding(sum(sizes) * sum(math.prod(each[0][0]) for each in kinds.values()), given)
    merged: Fields = {}
    for name, each in kinds.items():
        shapes, types = zip(*each, strict=True)
        if len(set(shapes)) > 1:
            request.leave_out(name, "its number of components differs between blocks")
            continue
        if len(shapes) < len(layouts):
            request.note(f"{name!r} is missing in some blocks")
        dtype = np.result_type(*set(types))
        if dtype.kind == "f" and all(kind.kind != "f" for kind in types):
            request.note(f"{name!r} is signed in some blocks only, and was read as reals")
        merged[name] = np.ma.masked_array(np.zeros((*shapes[0], sum(sizes)), dtype), True)
    for fields, start, size in zip(sets, offsets_from(sizes), sizes, strict=False):
        for name, values in fields.items():
            if size and name in merged:
                merged[name][..., start : start + size] = values
    return merged


def _without_unused_points(part: Part) -> Part:
    """Drop the points that no cell uses, which would spoil the extent and the test of flatness."""
    cells = part.cells
    used = np.zeros(len(part.points), dtype=bool)
    used[cells.nodes] = True
    if used.all():
        return part
    numbers = np.cumsum(used, dtype=INDEX) - INDEX(1)
    return replace(
        part,
        points=part.points[used],
        cells=renamed(cells, numbers),
        point_fields={name: values[..., used] for name, values in part.point_fields.items()},
    )


def _native(values: np.ndarray) -> np.ndarray:
    """Convert to a plain array, with NaN for gaps. Only integers with gaps stay masked."""
    if values.dtype.kind == "f":
        return np.ascontiguousarray(np.ma.filled(values, np.nan), dtype=np.float64)
    if np.ma.is_masked(values):
        return values
    return np.ascontiguousarray(values, dtype=values.dtype.name)


def _spans_the_globe(west: float, south: float, east: float, north: float) -> bool:
    return bool(350 <= east - west <= 365 and -92 <= south <= -60 and 60 <= north <= 92)
