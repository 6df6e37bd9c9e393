"""The keywords of a legacy .vtk file, of any version, as text or binary."""

from urllib.parse import unquote_to_bytes

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import text_of, unique, whole_numbers
from isomass.files.data import Fields
from isomass.files.ragged import table_cells
from isomass.files.request import Request
from isomass.files.vtk.cells import checked_rows, face_streams, poly_data
from isomass.files.vtk.dataset import TELLING, TIMES, Dataset, checked_extent
from isomass.files.vtk.legacy_stream import Stream
from isomass.mesh.cells import Cells
from isomass.support.arrays import offsets_from

_POLY_DATA = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
_IMAGE = {"ORIGIN": 3, "SPACING": 3, "DIRECTION": 9}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}


def read_legacy(data: bytes, request: Request) -> Dataset:
    """Read the file's one dataset. Raises KeyError if a section that it needs is missing."""
    stream = Stream(data)
    if stream.keyword() != "DATASET":
        raise InputError("it is cut off, or holds no dataset")
    kind = stream.keyword()
    loose: dict[str, np.ndarray | None] = {}
    dataset = _geometry(stream, kind, loose)
    dataset.loose = loose
    n_cells, n_points = dataset.counts()
    places = {
        "CELL_DATA": (dataset.fields, n_cells),
        "POINT_DATA": (dataset.point_fields, n_points),
    }
    keyword = ""
    while stream.peek():
        if (keyword := stream.keyword()) in places:
            fields, size = places[keyword]
            if (count := stream.count()) != size:
                raise InputError(f"it is damaged: it has {keyword} {count:,} in place of {size:,}")
            continue
        for name, values, unit in _attribute(stream, keyword, size):
            request.expect(name)
            if keyword == "LOOKUP_TABLE":
                request.leave_out(name, "it is a table of colours")
            elif (
                keyword == "FIELD" and name in TIMES and values is not None and len(values) != size
            ):
                loose[name] = values
            else:
                _keep(fields, name, values, size, request)
                dataset.units.setdefault(name, unit)
    if keyword in places or not (stream.binary or data[-1:].isspace()):
        request.note("the file ends abruptly: if it was cut off, its last numbers are lost")
    return dataset


def _geometry(stream: Stream, kind: str, loose: dict[str, np.ndarray | None]) -> Dataset:
    """Read everything that comes before the fields. `loose` gains the arrays among it."""
    found: dict[str, np.ndarray] = {}
    lists: dict[str, Cells] = {}
    while stream.peek() not in ("", "CELL_DATA", "POINT_DATA"):
        keyword = stream.keyword().replace("ASPECT_RATIO", "SPACING")
        if keyword in found or keyword in lists:
            raise InputError(f"it is damaged: it has {keyword} twice")
        if keyword in ("CELLS", *_POLY_DATA):
            lists[keyword] = _cells(stream)
        elif keyword == "FIELD":
            for name, values, _ in _attribute(stream, keyword, 0):
                loose[name] = values if name in TELLING else None
        elif keyword == "CELL_TYPES":
            found[keyword] = stream.array(stream.count(), 1, "int")[0]
        elif keyword in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            found[keyword] = stream.array(stream.count(), 3 if keyword == "POINTS" else 1)[0]
        elif count := {"DIMENSIONS": 3, "EXTENT": 6, **_IMAGE}.get(keyword):
            found[keyword] = np.array([float(stream.word()) for _ in range(count)])
        else:
            raise _unknown(keyword)

    if kind == "POLYDATA":
        types, cells = poly_data([lists.get(keyword) for keyword in _POLY_DATA])
        return Dataset(points=found["POINTS"], types=types, cells=cells)
    if kind == "UNSTRUCTURED_GRID":
        cells, types = lists["CELLS"], found["CELL_TYPES"]
        if len(types) != len(cells):
            raise InputError(f"it is damaged: it has {len(types):,} types for {len(cells):,} cells")
        faces = face_streams(cells.nodes, cells.offsets[:-1], types)
        return Dataset(points=found["POINTS"], types=types, cells=cells, faces=faces)
    if kind not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID"):
        raise InputError(
            f"it is cut off, or its dataset {kind[:40]!r} is of a kind that is not read"
        )
    ends = found["EXTENT"] if "EXTENT" in found else np.outer(found["DIMENSIONS"] - 1, (0, 1))
    dataset = Dataset(extent=checked_extent(ends))
    if kind == "STRUCTURED_POINTS":
        if not stream.peek() and not {"ORIGIN", "SPACING"} <= set(found):
            raise InputError("it is cut off before its ORIGIN and SPACING")
        dataset.image = [found.get(keyword, np.zeros(0)) for keyword in _IMAGE]
    elif kind == "RECTILINEAR_GRID":
        dataset.axes = [
            found[f"{c}_COORDINATES"].reshape(n) for c, n in zip("XYZ", dataset.sizes, strict=True)
        ]
    else:
        dataset.points = found["POINTS"].reshape(dataset.counts()[1], 3)
    return dataset


def _cells(stream: Stream) -> Cells:
    """Read offsets and connectivity, or before version 5, each cell's size and its points."""
    count, size = stream.count(), stream.count()
    if stream.peek() == "OFFSETS":
        stream.word()
        offsets = stream.array(count, 1)[0]
        if stream.keyword() != "CONNECTIVITY":
            raise InputError("it is cut off or damaged after the offsets of its cells")
        return checked_rows(offsets if count else np.zeros(1), stream.array(size, 1)[0])
    entries = whole_numbers(stream.array(size, 1, "int")[0])
    width = int(entries[0]) + 1 if size else 0
    if size and size == count * width and np.ptp(entries[::width]) == 0:
        return table_cells(entries.reshape(count, -1)[:, 1:])
    heads, at, numbers = [], 0, entries.data
    while at < size and numbers[at] >= 0:
        heads.append(at)
        at += 1 + numbers[at]
    if len(heads) != count or at != size:
        raise InputError("it is damaged: the sizes of its cells do not add up")
    return Cells(offsets_from(entries[heads]), np.delete(entries, heads))


def _attribute(stream: Stream, keyword: str, size: int) -> list[tuple[str, np.ndarray | None, str]]:
    """Return the name, values and unit of each array under a keyword. Text has None for values."""
    others = ("FIELD", "LOOKUP_TABLE", "COLOR_SCALARS", "SCALARS", "TEXTURE_COORDINATES")
    if keyword not in (*others, *_COMPONENTS):
        raise _unknown(keyword)
    name = _name(stream)
    if keyword == "FIELD":
        arrays = []
        for _ in range(stream.count()):
            if (name := _name(stream)) != "NULL_ARRAY":
                components, count = stream.count(), stream.count()
                arrays.append((name, *stream.array_or_text(count, components)))
        return arrays
    colour = "unsigned_char" if stream.binary else "float"
    if keyword == "LOOKUP_TABLE":
        stream.array(stream.count(), 4, colour)
        return [(name, None, "")]
    if keyword == "COLOR_SCALARS":
        values, unit = stream.array(size, stream.count(), colour)
        return [(name, values if stream.binary else np.rint(255 * values).astype(np.uint8), unit)]
    if keyword == "SCALARS":
        kind = stream.word()
        components = stream.count() if stream.line_goes_on() and stream.peek().isdecimal() else 1
        if stream.binary or stream.peek() == "LOOKUP_TABLE":
            stream.word(), stream.word()
        return [(name, *stream.array_or_text(size, components, kind))]
    return [(name, *stream.array_or_text(size, _COMPONENTS.get(keyword) or stream.count()))]


def _keep(
    fields: Fields, name: str, values: np.ndarray | None, size: int, request: Request
) -> None:
    if values is None:
        request.leave_out(name, "it does not hold numbers")
    elif len(values) != size:
        raise InputError(f"it is damaged: {name!r} has {len(values):,} values, not {size:,}")
    else:
        fields[unique(name, fields)] = values.T


def _name(stream: Stream) -> str:
    return text_of(unquote_to_bytes(stream.word().encode("latin-1")))


def _unknown(keyword: str) -> InputError:
    return InputError(f"it is cut off or damaged: {keyword[:30]!r} stands where a keyword should")
