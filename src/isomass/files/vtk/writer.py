"""Writing VTK's XML files. They are simple enough that loading VTK would cost more."""

import base64
import zlib
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

import numpy as np

from isomass.files.data import Fields
from isomass.files.ragged import ranges
from isomass.mesh.cells import Cells, Faces
from isomass.support.arrays import Floats, offsets_from
from isomass.support.checks import as_floats

_BLOCK = 2**20  # Bytes that are compressed together.
_LINE, _POLYGON, _POLYHEDRON = 3, 7, 42
_TYPES = {1: {}, 2: {3: 5, 4: 9}, 3: {4: 10, 5: 14, 6: 13, 8: 12}}  # By number of corners.


class VtuWriter:
    """Writes .vtu files on one mesh, which it encodes once. Points have three coordinates."""

    def __init__(self, points: Floats, cells: Cells, dim: int) -> None:
        arrays = {"connectivity": cells.nodes, "offsets": cells.offsets[1:]}
        arrays["types"] = _cell_types(cells, dim)
        if cells.faces is not None:
            arrays["faces"], arrays["faceoffsets"] = _face_stream(cells.faces)
        self._mesh = [
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">',
            *_section("Points", {"Points": points.T}, {}),
            *_section("Cells", arrays, {}),
        ]

    def write(
        self,
        path: Path,
        fields: Fields,
        point_fields: Fields,
        units: Mapping[str, str],
        time: float | None = None,
    ) -> None:
        """Write one file. The last axis of each field runs over the cells or the points."""
        data = _section("CellData", fields, units) + _section("PointData", point_fields, units)
        clock = []
        if time is not None:
            head = 'type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii"'
            clock = [f"<FieldData><DataArray {head}>{time!r}</DataArray></FieldData>"]
        write_xml(path, "UnstructuredGrid", [*clock, *self._mesh, *data, "</Piece>"])


def write_pvtu(path: Path, pieces: Iterable[str], fields: Fields, point_fields: Fields) -> None:
    """Write the index of .vtu files, named from its own folder, that hold fields like these."""
    lines = []
    sections = {"Points": {"Points": np.zeros((3, 1))}, "CellData": fields}
    for tag, arrays in {**sections, "PointData": point_fields}.items():
        entries = [f"<PDataArray {_describe(n, _tuples(a))}/>" for n, a in arrays.items()]
        lines += [f"<P{tag}>", *entries, f"</P{tag}>"]
    lines += [f'<Piece Source="{escape(piece)}"/>' for piece in pieces]
    write_xml(path, "PUnstructuredGrid", lines)


def write_xml(path: Path, kind: str, lines: list[str]) -> None:
    """Write a VTK XML file of that kind around `lines`."""
    head = (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<{kind}>'
    )
    with path.open("w", encoding="utf-8", newline="\n") as file:
        print(head, *lines, f"</{kind}>", "</VTKFile>", sep="\n", file=file)


def _cell_types(cells: Cells, dim: int) -> np.ndarray:
    sizes = np.diff(cells.offsets)
    types = np.full(len(cells), _LINE if dim == 1 else _POLYGON, dtype=np.uint8)
    for corners, code in _TYPES[dim].items():
        types[sizes == corners] = code
    if cells.faces is not None:
        types[np.diff(cells.faces.first) > 0] = _POLYHEDRON
    return types


def _face_stream(faces: Faces) -> tuple[np.ndarray, np.ndarray]:
    """List each polyhedron's face count, then each face's size and points; and where each ends."""
    counts, sizes = np.diff(faces.first), np.diff(faces.offsets)
    general = counts > 0
    starts = offsets_from(sizes + 1)[:-1] + np.repeat(np.cumsum(general), counts)
    stream = np.empty(general.sum() + len(sizes) + len(faces.nodes), dtype=np.int64)
    stream[starts[faces.first[:-1][general]] - 1] = counts[general]
    stream[starts] = sizes
    stream[ranges(starts + 1, sizes)] = faces.nodes
    ends = np.full(len(counts), -1, dtype=np.int64)
    ends[general] = (starts + 1 + sizes)[faces.first[1:][general] - 1]
    return stream, ends


def _section(tag: str, arrays: Fields, units: Mapping[str, str]) -> list[str]:
    lines = [f"<{tag}>"]
    for name, values in arrays.items():
        tuples = _tuples(values)
        lines += [f'<DataArray {_describe(name, tuples)} format="binary">', _encode(tuples)]
        if units.get(name):
            key = '<InformationKey name="UNITS_LABEL" location="vtkDataArray">'
            lines.append(f"{key}{escape(units[name])}</InformationKey>")
        lines.append("</DataArray>")
    return [*lines, f"</{tag}>"]


def _tuples(values: np.ndarray) -> np.ndarray:
    """Return a row for each cell or point. VTK has no missing integers, so those turn to NaN."""
    values = as_floats(values, "a field") if np.ma.is_masked(values) else np.asarray(values)
    rows = values.reshape(-1, values.shape[-1]).T
    return np.ascontiguousarray(rows, dtype=values.dtype.newbyteorder("<"))


def _describe(name: str, tuples: np.ndarray) -> str:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[tuples.dtype.kind]
    components = f' NumberOfComponents="{tuples.shape[1]}"' if tuples.shape[1] > 1 else ""
    return f'type="{kind}{8 * tuples.itemsize}" Name="{escape(name)}"{components}'


def _encode(tuples: np.ndarray) -> str:
    data = tuples.reshape(-1).view(np.uint8)
    blocks = [zlib.compress(data[k : k + _BLOCK].data, 1) for k in range(0, len(data), _BLOCK)]
    last = (len(data) - 1) % _BLOCK + 1
    header = np.array([len(blocks), _BLOCK, last, *map(len, blocks)], dtype="<u8")
    return (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
