"""Reading Gmsh's MSH files, versions 2 and 4.1, as text or binary."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Contents, Part
from isomass.files.data import Fields
from isomass.files.gmsh.stream import Stream
from isomass.files.ragged import table_cells, take_cells
from isomass.files.request import Request
from isomass.mesh.cells import Cells
from isomass.mesh.submesh import chained

# For each dimension and number of corners, the element types and their numbers of nodes. Every
# type lists its corners first.
_FAMILIES = {
    (0, 1): {15: 1},
    (1, 2): {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    (2, 3): {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    (2, 4): {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    (3, 4): {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    (3, 5): {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
    (3, 6): {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    (3, 8): {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
}
_TYPES = {code: (*shape, n) for shape, types in _FAMILIES.items() for code, n in types.items()}
_PHYSICAL, _GEOMETRICAL = "gmsh:physical", "gmsh:geometrical"


@dataclass
class _Elements:
    """A run of elements of one type. `labels` holds their physical and geometrical tags."""

    kind: int
    tags: np.ndarray
    nodes: np.ndarray
    labels: np.ndarray


@dataclass
class _View:
    """Values on some elements or nodes, at one time."""

    section: str
    name: str
    time: float
    step: int
    tags: np.ndarray
    values: np.ndarray


@dataclass
class _File:
    node_tags: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    physical: dict[tuple[int, int], int] = field(default_factory=dict)
    elements: list[_Elements] = field(default_factory=list)
    views: list[_View] = field(default_factory=list)


def read_contents(path: Path, request: Request) -> Contents:
    """Read the elements in order, with their tags as fields, and the views of one time step."""
    file = _parse(Stream(path.read_bytes()), request)
    runs = file.elements
    if not runs:
        raise InputError("it has no elements: it is cut off, or was saved before it was meshed")
    views = _at_one_time(file.views, request)
    fields = _fields(views, "ElementData", np.concatenate([run.tags for run in runs]))
    point_fields = _fields(views, "NodeData", file.node_tags)
    labels = np.concatenate([run.labels for run in runs]).T.astype(np.int32)
    tagged = zip((_PHYSICAL, _GEOMETRICAL), labels, strict=True)
    fields = {name: values for name, values in tagged if values.any()} | fields

    cells = chained([table_cells(run.nodes[:, : _TYPES[run.kind][1]]) for run in runs])
    cells = Cells(cells.offsets, _positions(file.node_tags, cells.nodes, "node"))
    shapes = np.repeat([_TYPES[run.kind] for run in runs], [len(run.tags) for run in runs], axis=0)
    dims, corners, nodes = shapes.T
    # Version 2 writes an element again, at once, for each further physical group that it is in.
    rows = np.flatnonzero(np.concatenate([_is_new(run.nodes) for run in runs]))
    if len(rows) < len(cells):
        request.note("elements in several physical groups were kept once, under the first")
        cells = take_cells(cells, rows)
        for name, values in fields.items():  # A view may name any one of an element's copies.
            is_view = values.dtype.kind == "f"
            fields[name] = np.fmax.reduceat(values, rows, -1) if is_view else values[rows]
    curved = (nodes > corners)[rows]
    return Contents([Part(file.points, cells, dims[rows], curved, fields, point_fields)])


def _parse(stream: Stream, request: Request) -> _File:
    file = _File()
    while section := stream.next_section():
        if section == "MeshFormat":
            stream.read_format()
        elif section == "Entities":
            _entities(stream, file, partitioned=False)
        elif section == "PartitionedEntities":
            _entities(stream, file, partitioned=True)
        elif section == "Nodes":
            file.node_tags, file.points = (_nodes_2 if stream.old else _nodes_4)(stream)
        elif section == "ParametricNodes":
            raise InputError("parametric nodes of version 2 are not read: save it as version 4.1")
        elif section == "Elements":
            file.elements += _elements_2(stream) if stream.old else _elements_4(stream, file)
        elif section in ("NodeData", "ElementData"):
            file.views.append(_view(stream, section))
        elif section == "ElementNodeData":
            request.note("left out the views with a value at each node of each element")
        stream.end_section()
    return file


def _shape(kind: int) -> tuple[int, int, int]:
    if kind not in _TYPES:
        raise InputError(f"it has elements of Gmsh type {kind}, which is not read")
    return _TYPES[kind]


def _nodes_2(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    return stream.tagged_rows(stream.count_line(), 3)


def _elements_2(stream: Stream) -> list[_Elements]:
    """Read version 2's elements, as a table for each run of one type and number of tags."""
    left, runs = stream.count_line(), []
    while left > 0:
        if stream.binary:
            kind, count, n_tags = stream.peek("int", 3).tolist()
        else:
            count, (_, kind, n_tags) = 1, stream.peek("int", 3).tolist()
        width = 1 + n_tags + _shape(kind)[2]
        if count < 1 or n_tags < 0:
            raise InputError("it is damaged in $Elements")
        if stream.binary and count > 1:
            rows = stream.take("int", 3 + count * width)[3:].reshape(count, width)
        elif stream.binary:  # Gmsh itself gives each element a header of its own.
            rows = stream.matching_rows(3 + width, [0, 1, 2], left)[:, 3:]
        else:
            rows = np.delete(stream.matching_rows(2 + width, [1, 2], left), [1, 2], axis=1)
        labels = np.zeros((len(rows), 2), dtype=int)
        labels[:, :n_tags] = rows[:, 1 : 1 + min(n_tags, 2)]
        runs.append(_Elements(kind, rows[:, 0], rows[:, 1 + n_tags :], labels))
        left -= len(rows)
    return runs


def _entities(stream: Stream, file: _File, partitioned: bool) -> None:
    """Note the first physical group of each entity."""
    if partitioned:
        stream.take("size", 1)
        stream.take("int", 2 * stream.count())
    for dim, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            tag = stream.take("int", 3 if partitioned else 1)[0]
            if partitioned:
                stream.take("int", stream.count())
            stream.take("double", 6 if dim else 3)
            groups = stream.take("int", stream.count())
            file.physical[dim, int(tag)] = abs(int(groups[0])) if len(groups) else 0
            if dim:
                stream.take("int", stream.count())


def _nodes_4(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    for _ in range(stream.take("size", 4)[0]):
        dim, _, parametric = stream.take("int", 3).tolist()
        count, width = stream.count(), 3 + dim * bool(parametric)
        tags.append(stream.take("size", count))
        points.append(stream.take("double", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(stream: Stream, file: _File) -> list[_Elements]:
    runs = []
    for _ in range(stream.take("size", 4)[0]):
        dim, entity, kind = stream.take("int", 3).tolist()
        count, width = stream.count(), 1 + _shape(kind)[2]
        rows = stream.take("size", count * width).reshape(count, width)
        labels = np.tile([file.physical.get((dim, entity), 0), entity], (count, 1))
        runs.append(_Elements(kind, rows[:, 0], rows[:, 1:], labels))
    return runs


def _view(stream: Stream, section: str) -> _View:
    strings, reals, integers = ([stream.line() for _ in range(stream.count_line())] for _ in "sri")
    try:
        step, components, count = map(int, integers[:3])
        time = float(reals[0]) if reals else 0.0
    except ValueError:
        raise InputError(f"it is damaged in the heading of ${section}") from None
    tags, values = stream.tagged_rows(count, components)
    name = (strings[0].strip('"') if strings else "") or "view"
    return _View(section, name, time, step, tags, values[:, 0] if components == 1 else values.T)


def _at_one_time(views: list[_View], request: Request) -> list[_View]:
    """Return the views of the chosen step, and those that have only one."""
    steps: dict[tuple[str, str], set[int]] = {}
    for view in views:
        steps.setdefault((view.section, view.name), set()).add(view.step)
    moving = {key for key, each in steps.items() if len(each) > 1}
    times = {view.step: view.time for view in views if (view.section, view.name) in moving}
    if not times:
        return views
    step = sorted(times)[request.choose_step([times[step] for step in sorted(times)])]
    return [view for view in views if view.step == step or (view.section, view.name) not in moving]


def _fields(views: list[_View], section: str, tags: np.ndarray) -> Fields:
    """Gather views into fields. A view may cover only some tags, and come in several sections."""
    fields: Fields = {}
    for view in views:
        if view.section == section:
            shape = (*view.values.shape[:-1], len(tags))
            if fields.setdefault(view.name, np.full(shape, np.nan)).shape != shape:
                raise InputError(f"its views named {view.name!r} differ in their components")
            kind = "node" if section == "NodeData" else "element"
            fields[view.name][..., _positions(tags, view.tags, kind)] = view.values
    return fields


def _positions(tags: np.ndarray, wanted: np.ndarray, kind: str) -> np.ndarray:
    """Return where each wanted tag stands among `tags`, which may have gaps and any order."""
    known = np.isin(wanted, tags)
    if not known.all():
        raise InputError(f"it refers to the {kind} {wanted[~known][0]}, which it does not define")
    order = np.argsort(tags, kind="stable")
    return order[np.searchsorted(tags[order], wanted)]


def _is_new(nodes: np.ndarray) -> np.ndarray:
    new = np.ones(len(nodes), dtype=bool)
    new[1:] = (nodes[1:] != nodes[:-1]).any(axis=1)
    return new
