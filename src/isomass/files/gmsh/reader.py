"""Reading Gmsh's MSH files, versions 2 and 4.1, as text or binary."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Contents, Part
from isomass.files.gmsh.element_types import shape_of
from isomass.files.gmsh.stream import Stream
from isomass.files.gmsh.views import Section, fields_of
from isomass.files.ragged import table_cells
from isomass.files.request import Request
from isomass.mesh.cells import Cells
from isomass.mesh.submesh import chained

_PHYSICAL, _GEOMETRICAL = "gmsh:physical", "gmsh:geometrical"


@dataclass
class _Elements:
    """A run of elements of one type. `labels` holds their physical and geometrical tags."""

    kind: int
    tags: np.ndarray
    nodes: np.ndarray
    labels: np.ndarray


@dataclass
class _File:
    nodes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)  # Tags and points.
    physical: dict[tuple[int, int], int] = field(default_factory=dict)
    elements: list[_Elements] = field(default_factory=list)
    n_partitions: int = 0
    partitions: dict[tuple[int, int], int] = field(default_factory=dict)  # Of entities in just one.
    filled_partitions: set[int] = field(default_factory=set)
    ghost_entities: set[int] = field(default_factory=set)
    views: list[Section] = field(default_factory=list)


def read_contents(path: Path, request: Request) -> Contents:
    """Read the elements in order, with their tags as fields, and the views of one time step."""
    with np.errstate(invalid="ignore"):  # A damaged value may be a signalling NaN.
        file = _parse(Stream(path.read_bytes()), request)
    runs = file.elements
    if not runs:
        raise InputError("it has no elements: it is cut off, or was saved before it was meshed")
    if 0 < len(file.filled_partitions) < file.n_partitions:
        request.note(
            f"this is a part of a mesh: it has {len(file.filled_partitions)} of "
            f"{file.n_partitions} partitions"
        )
    node_tags, points = _distinct_nodes(file)
    tags = {"ElementData": np.concatenate([run.tags for run in runs]), "NodeData": node_tags}
    fields, point_fields = fields_of(file.views, tags, request).values()
    labels = np.concatenate([run.labels for run in runs]).T.astype(np.int32)
    tagged = zip((_PHYSICAL, _GEOMETRICAL), labels, strict=True)
    fields = {name: values for name, values in tagged if values.any()} | fields

    cells = chained([table_cells(run.nodes[:, : shape_of(run.kind)[1]]) for run in runs])
    cells = Cells(cells.offsets, _positions(node_tags, cells.nodes))
    counts = [len(run.tags) for run in runs]
    dims, corners, nodes = np.repeat([shape_of(run.kind) for run in runs], counts, axis=0).T
    # Version 2 repeats an element for each physical group, and an appended view repeats them all.
    # Such copies are dropped later, as in any format.
    return Contents([Part(points, cells, dims, nodes > corners, fields, point_fields)])


def _parse(stream: Stream, request: Request) -> _File:
    file = _File()
    while section := stream.next_section():
        if section == "MeshFormat":
            stream.read_format()
        elif section == "Entities":
            _entities(stream, file, request, partitioned=False)
        elif section == "PartitionedEntities":
            _entities(stream, file, request, partitioned=True)
        elif section == "Nodes":
            file.nodes.append((_nodes_2 if stream.old else _nodes_4)(stream))
        elif section == "ParametricNodes":
            file.nodes.append(_parametric_nodes_2(stream))
        elif section == "Elements":
            file.elements += (
                _elements_2(stream) if stream.old else _elements_4(stream, file, request)
            )
        elif section in ("NodeData", "ElementData"):
            file.views.append(_view(stream, section))
        elif section == "ElementNodeData":
            name = stream.line().strip('"') if stream.count_line() else ""
            request.leave_out(name or "view", "it has a value at each node of each element")
        stream.end_section()
    return file


def _distinct_nodes(file: _File) -> tuple[np.ndarray, np.ndarray]:
    """Return the tags and points, each once. Refuses a tag that stands for two places."""
    if not file.nodes:
        raise InputError("it has no nodes: it is cut off or damaged")
    tags, points = map(np.concatenate, zip(*file.nodes, strict=True))
    _, first, inverse = np.unique(tags, return_index=True, return_inverse=True)
    if len(first) == len(tags):
        return tags, points
    with np.errstate(invalid="ignore", over="ignore"):
        if np.abs(points[first[inverse]] - points).max() > 1e-12 * np.abs(points).max():
            raise InputError("it holds several different meshes: save each in a file of its own")
    first.sort()
    return tags[first], points[first]


def _nodes_2(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    return stream.tagged_rows(stream.count_line(), 3)


def _parametric_nodes_2(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Read nodes that each name their entity, and their place on it if it is a curve or surface."""
    tags, points = [], []
    for _ in range(stream.count_line()):
        tags.append(stream.take("int", 1)[0])
        points.append(stream.take("double", 3))
        dim = int(stream.take("int", 2)[0])
        stream.take("double", dim if dim < 3 else 0)
    return np.array(tags, dtype=np.int64), np.reshape(points, (-1, 3))


def _elements_2(stream: Stream) -> list[_Elements]:
    """Read version 2's elements, as a table for each run of one type and number of tags."""
    left, runs = stream.count_line(), []
    while left > 0:
        if stream.binary:
            kind, count, n_tags = stream.peek("int", 3).tolist()
        else:
            count, (_, kind, n_tags) = 1, stream.peek("int", 3).tolist()
        width = 1 + n_tags + shape_of(kind)[2]
        stream.require(0 < count <= left and n_tags >= 0)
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


def _entities(stream: Stream, file: _File, request: Request, partitioned: bool) -> None:
    """Note the first physical group of each entity."""
    if partitioned:
        file.n_partitions = stream.count()
        file.ghost_entities.update(stream.take("int", 2 * stream.count())[::2].tolist())
    for dim, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            tag = stream.take("int", 3 if partitioned else 1)[0]
            if partitioned and len(partitions := stream.take("int", stream.count())) == 1:
                file.partitions[dim, int(tag)] = int(partitions[0])
            stream.take("double", 6 if dim else 3)
            groups = stream.take("int", stream.count())
            file.physical[dim, int(tag)] = abs(int(groups[0])) if len(groups) else 0
            if len(groups) > 1:
                request.note("elements in several physical groups are tagged with their first")
            if dim:
                stream.take("int", stream.count())


def _nodes_4(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    n_blocks, total = stream.take("size", 4)[:2]
    for _ in range(n_blocks):
        dim, _, parametric = stream.take("int", 3).tolist()
        stream.require(0 <= dim <= 3)
        count, width = stream.count(), 3 + dim * bool(parametric)
        tags.append(stream.take("size", count))
        points.append(stream.take("double", count * width).reshape(count, width)[:, :3])
    stream.require(sum(map(len, tags)) == total)
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(stream: Stream, file: _File, request: Request) -> list[_Elements]:
    runs = []
    n_blocks, left = stream.take("size", 4)[:2].tolist()
    for _ in range(n_blocks):
        dim, entity, kind = stream.take("int", 3).tolist()
        count, width = stream.count(), 1 + shape_of(kind)[2]
        rows = stream.take("size", count * width).reshape(count, width)
        left -= count
        if count and (dim, entity) in file.partitions:
            file.filled_partitions.add(file.partitions[dim, entity])
        if entity in file.ghost_entities and (dim, entity) not in file.physical:
            request.note("left out ghost cells")
            continue
        labels = np.tile([file.physical.get((dim, entity), 0), entity], (count, 1))
        runs.append(_Elements(kind, rows[:, 0], rows[:, 1:], labels))
    stream.require(left == 0)
    return runs


def _view(stream: Stream, section: str) -> Section:
    strings, reals, integers = ([stream.line() for _ in range(stream.count_line())] for _ in "sri")
    try:
        step, components, count = map(int, integers[:3])
        time = float(reals[0]) if reals else 0.0
    except ValueError:
        raise InputError(f"it is damaged in the heading of ${section}") from None
    stream.require(np.isfinite(time))
    tags, values = stream.tagged_rows(count, components)
    name = (strings[0].strip('"') if strings else "") or "view"
    return Section(section, name, time, step, tags, values[:, 0] if components == 1 else values.T)


def _positions(tags: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return where each wanted tag stands among `tags`, which may have gaps and any order."""
    known = np.isin(wanted, tags)
    if not known.all():
        raise InputError(f"it refers to the node {wanted[~known][0]}, which it does not define")
    order = np.argsort(tags, kind="stable")
    return order[np.searchsorted(tags[order], wanted)]
