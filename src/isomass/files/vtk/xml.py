"""The five kinds of dataset in VTK's XML files."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import unique, whole_numbers
from isomass.files.data import Fields
from isomass.files.request import Request
from isomass.files.vtk.cells import checked_rows, face_streams, poly_data
from isomass.files.vtk.dataset import TELLING, Dataset, checked_extent
from isomass.files.vtk.indexes import step_among
from isomass.files.vtk.xml_arrays import NUMERIC, Document
from isomass.mesh.cells import Cells

STRUCTURED = ("ImageData", "RectilinearGrid", "StructuredGrid")
UNSTRUCTURED = ("UnstructuredGrid", "PolyData")


def read_pieces(document: Document, kind: str, request: Request) -> list[Dataset]:
    """Read a dataset for each piece of the file."""
    datasets: list[Dataset] = []
    for body in document.root.findall(kind):
        step = step_among([float(time) for time in body.get("TimeValues", "").split()], request)
        for section in ("FieldData", "Piece/CellData", "Piece/PointData"):
            for element in body.iterfind(f"{section}/*"):
                request.expect(element.get("Name") or "unnamed")
        loose = {e.get("Name") or "unnamed": e for e in body.iterfind("FieldData/*")}
        for element in body.findall("Piece"):
            piece = _Piece(document, element, step)
            dataset = piece.grid(body) if kind in STRUCTURED else piece.cells(kind)
            if dataset is not None:
                n_cells, n_points = dataset.counts()
                dataset.fields = piece.fields("CellData", n_cells, dataset, request)
                dataset.point_fields = piece.fields("PointData", n_points, dataset, request)
                if not datasets:
                    dataset.loose = {n: _telling(document, n, e) for n, e in loose.items()}
                datasets.append(dataset)
    return datasets


def _telling(document: Document, name: str, element: Element) -> np.ndarray | None:
    return document.array(element) if name in TELLING and element.get("type") in NUMERIC else None


class _Piece:
    """One <Piece>, at one time step."""

    def __init__(self, document: Document, element: Element, step: int) -> None:
        self._document, self._element, self._step = document, element, str(step)

    def grid(self, body: Element) -> Dataset | None:
        """Return a structured piece, or None if it is empty. An image is not yet placed."""
        dataset = Dataset(extent=checked_extent(self._element.attrib["Extent"].split()))
        if 0 in dataset.sizes:
            return None
        whole = checked_extent(body.get("WholeExtent", "").split() or dataset.extent)
        if (np.diff(dataset.extent) > np.diff(whole)).any() and (np.diff(whole) >= 0).all():
            raise InputError("it is damaged: a piece is larger than its WholeExtent")
        if body.tag == "RectilinearGrid":
            pairs = zip(self._arrays("Coordinates"), dataset.sizes, strict=True)
            dataset.axes = [self._document.array(e, size).reshape(size) for e, size in pairs]
        elif body.tag == "StructuredGrid":
            dataset.points = self._points(dataset.counts()[1])
        else:
            keys = ("Origin", "Spacing", "Direction")
            dataset.image = [np.array(body.get(key, "").split(), dtype=float) for key in keys]
        return dataset

    def cells(self, kind: str) -> Dataset | None:
        """Return an unstructured piece, or None if it is empty."""
        sections = ("Verts", "Lines", "Polys", "Strips") if kind == "PolyData" else ("Cells",)
        counts = {tag: int(self._element.get(f"NumberOf{tag}") or 0) for tag in sections}
        if not any(counts.values()):
            return None
        dataset = Dataset(points=self._points(int(self._element.attrib["NumberOfPoints"])))
        lists = [
            self._rows(tag, "offsets", "connectivity", n) if n else None
            for tag, n in counts.items()
        ]
        if kind == "PolyData":
            dataset.types, dataset.cells = poly_data(lists)
            return dataset
        arrays, read, count = self._named("Cells"), self._document.array, counts["Cells"]
        dataset.types, dataset.cells = read(arrays["types"], count).reshape(count), lists[0]
        if "face_offsets" in arrays:
            listing = self._rows("Cells", "polyhedron_offsets", "polyhedron_to_faces", count)
            dataset.faces = listing, self._rows("Cells", "face_offsets", "face_connectivity", None)
        elif "faceoffsets" in arrays:
            given = whole_numbers(read(arrays["faceoffsets"], count))
            ends = np.maximum.accumulate(np.append(0, given))
            dataset.faces = face_streams(read(arrays["faces"]), ends[:-1], dataset.types)
        return dataset

    def fields(self, section: str, size: int, dataset: Dataset, request: Request) -> Fields:
        """Return the numeric arrays, with components first. Their units go into the dataset."""
        fields: Fields = {}
        for element in self._arrays(section):
            name = unique(element.get("Name") or "unnamed", fields)
            if element.get("type") not in NUMERIC:
                request.leave_out(name, "it does not hold numbers")
                continue
            fields[name] = self._document.array(element, size).T
            if unit := element.findtext("InformationKey[@name='UNITS_LABEL']"):
                dataset.units.setdefault(name, unit.strip())
        return fields

    def _arrays(self, section: str) -> Iterator[Element]:
        for element in self._element.iterfind(f"{section}/*"):
            if self._step in element.get("TimeStep", self._step).split():
                yield element

    def _named(self, section: str) -> dict[str, Element]:
        return {element.get("Name", ""): element for element in self._arrays(section)}

    def _points(self, size: int) -> np.ndarray:
        (element,) = self._arrays("Points")
        points = self._document.array(element, size).reshape(size, -1)
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

    def _rows(self, section: str, ends: str, items: str, count: int | None) -> Cells:
        arrays, read = self._named(section), self._document.array
        return checked_rows(np.append(0, read(arrays[ends], count)), read(arrays[items]))
