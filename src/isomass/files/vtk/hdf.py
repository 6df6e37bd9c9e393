"""VTKHDF files: the five kinds of dataset, with their partitions, blocks and time steps."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from h5py import Group

from isomass.errors import InputError
from isomass.files.contents import text_of, whole_numbers
from isomass.files.data import Fields
from isomass.files.hdf5 import Arrays, is_numeric, open_file
from isomass.files.limits import MOST_PIECES
from isomass.files.request import Request
from isomass.files.vtk.cells import checked_rows, poly_data
from isomass.files.vtk.dataset import TELLING, Dataset, checked_extent
from isomass.files.vtk.indexes import block_name, step_among
from isomass.files.vtk.xml import STRUCTURED, UNSTRUCTURED
from isomass.mesh.cells import Cells

_POLY_DATA = ("Vertices", "Lines", "Polygons", "Strips")


def read_hdf(path: Path, request: Request, choose: bool) -> list[Dataset]:
    """Read a dataset for each partition of each block. `choose` offers the blocks to the user."""
    arrays = Arrays()
    try:
        with open_file(path) as file:
            root = file["VTKHDF"]
            if (major := np.ravel(root.attrs.get("Version", 1))[0]) > 2:
                raise InputError(f"VTKHDF version {major} is not read: save it as a .vtu file")
            for name in file:
                if name != "VTKHDF":
                    request.leave_out(name, "it lies outside the group VTKHDF")
            groups = [root]
            if _kind(root) in ("MultiBlockDataSet", "PartitionedDataSetCollection"):
                tree = root["Assembly"] if _kind(root) == "MultiBlockDataSet" else root
                blocks = dict(_blocks(tree, "", 0, set()))
                groups = list(blocks.values())
                if choose:
                    groups = [groups[k] for k in request.choose_blocks(list(blocks))]
                for name in root.get("FieldData", ()):
                    request.leave_out(name, "it lies on neither cells nor points")
            datasets = [each for g in groups for each in _Block(g, arrays, request).datasets()]
    except (OSError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(f"it is a VTKHDF file that is cut off or damaged ({error})") from None
    request.files += [each for each in arrays.files if each != path]
    return datasets


def _kind(group: Group) -> str:
    if "Type" in group.attrs:
        return text_of(np.ravel(group.attrs["Type"])[0])
    return "ImageData" if "WholeExtent" in group.attrs else "UnstructuredGrid" * ("Types" in group)


def _blocks(tree: Group, prefix: str, depth: int, seen: set[Group]) -> Iterator[tuple[str, Group]]:
    """Yield each leaf once, however many links lead to it."""
    for own in tree:
        child = tree[own]
        if isinstance(child, Group) and child not in seen and (depth or own != "Assembly"):
            seen.add(child)
            name = block_name(prefix, own, depth)
            if _kind(child):
                yield name, child
            else:
                yield from _blocks(child, name, depth + 1, seen)


class _Block:
    """One group with a dataset, at the chosen step. Steps and partitions lie end to end."""

    def __init__(self, group: Group, arrays: Arrays, request: Request) -> None:
        self._group, self._arrays, self._request = group, arrays, request
        self._times: list[float] = []
        if "Steps/Values" in group:
            count = int(np.ravel(group["Steps"].attrs.get("NSteps", len(group["Steps/Values"])))[0])
            self._times = arrays.rows(group["Steps/Values"], 0, count).tolist()
        self._step = step_among(self._times, request)

    def datasets(self) -> list[Dataset]:
        """Return a dataset for each partition."""
        kind = _kind(self._group)
        if kind not in STRUCTURED + UNSTRUCTURED:
            raise InputError(f"VTKHDF files of type {kind!r} are not read: save it as a .vtu file")
        datasets = [self._grid(kind)] if kind in STRUCTURED else self._partitions(kind)
        for name, array in self._group.get("FieldData", {}).items():
            self._request.expect(name)
            telling = name in TELLING and is_numeric(array) and not self._times
            for dataset in datasets[:1]:
                dataset.loose[name] = self._arrays.rows(array) if telling else None
        return datasets

    def _at_step(self, name: str, default: int = 0, column: int = 0) -> int:
        if not self._times or f"Steps/{name}" not in self._group:
            return default
        row = self._arrays.rows(self._group[f"Steps/{name}"], self._step, 1)
        return int(whole_numbers(row.ravel())[column])

    def _names(self, section: str) -> Iterator[str]:
        for name, array in self._group.get(section, {}).items():
            self._request.expect(name)
            if is_numeric(array):
                yield name
            else:
                self._request.leave_out(name, "it does not hold numbers")

    def _grid(self, kind: str) -> Dataset:
        attrs = self._group.attrs
        ends = attrs.get("WholeExtent")
        ends = np.outer(attrs["Dimensions"] - 1, (0, 1)) if ends is None else ends
        dataset = Dataset(extent=checked_extent(ends))
        nodes, cells = dataset.sizes, [max(size - 1, 1) for size in dataset.sizes]
        if kind == "ImageData":
            dataset.image = [attrs.get(key, ()) for key in ("Origin", "Spacing", "Direction")]
        elif kind == "RectilinearGrid":
            dataset.axes = [
                self._split(f"{c}Coordinates", self._at_step(f"{c}CoordinatesOffsets"), [size])[0]
                for c, size in zip("XYZ", nodes, strict=True)
            ]
        else:
            dataset.points = self._box("Points", "PointOffsets", nodes).reshape(math.prod(nodes), 3)
        places = ("CellData", dataset.fields, cells), ("PointData", dataset.point_fields, nodes)
        for section, fields, sizes in places:
            for name in self._names(section):
                fields[name] = self._box(f"{section}/{name}", f"{section}Offsets/{name}", sizes).T
        return dataset

    def _box(self, name: str, offsets: str, sizes: list[int]) -> np.ndarray:
        """Return a row for each place, from an array `[step, z, y, x, component]`.

        Any axis of length one may be missing, and so may that of the steps.
        """
        array, count = self._group[name], math.prod(sizes)

        def fits(shape: tuple[int, ...]) -> bool:
            long = [n for n in shape if n != 1]
            forms = [n for n in sizes[::-1] if n != 1], [count]
            return 0 not in shape and (long in forms or long[:-1] in forms)

        if self._times and fits(array.shape[1:]):
            values = self._arrays.rows(array, self._at_step(offsets, self._step), 1)
        elif fits(array.shape):
            values = self._arrays.rows(array)
        else:
            raise InputError(
                f"it is damaged: {name} has the shape {array.shape}, not {tuple(sizes[::-1])}"
            )
        return values.ravel() if values.size == count else values.reshape(count, -1)

    def _partitions(self, kind: str) -> list[Dataset]:
        stored = len(self._group["NumberOfPoints"])
        self._count = self._at_step("NumberOfParts", stored // max(len(self._times), 1) or 1)
        self._first = self._at_step("PartOffsets")
        if self._count > MOST_PIECES:
            raise InputError(f"it has more than {MOST_PIECES:,} pieces")
        n_points, start = self._sizes("NumberOfPoints"), self._at_step("PointOffsets")
        if not any(n_points):
            return []
        points = self._split("Points", start, n_points)
        datasets = [Dataset(points=p.reshape(len(p), 3)) for p in points]
        if kind == "PolyData":
            lists = [self._cells(f"{name}/", k) for k, name in enumerate(_POLY_DATA)]
            for dataset, *own in zip(datasets, *lists, strict=True):
                dataset.types, dataset.cells = poly_data(own)
        else:
            types = self._split("Types", self._at_step("CellOffsets"), self._sizes("NumberOfCells"))
            parts = zip(datasets, types, self._cells("", 0), self._faces(), strict=True)
            for dataset, *own in parts:
                dataset.types, dataset.cells, dataset.faces = own
        first_cell = sum(
            self._at_step("CellOffsets", 0, k) for k in range(4 if kind == "PolyData" else 1)
        )
        n_cells = [len(dataset.types) for dataset in datasets]
        on_cells = self._fields("CellData", first_cell, n_cells)
        on_points = self._fields("PointData", start, n_points)
        for dataset, *fields in zip(datasets, on_cells, on_points, strict=True):
            dataset.fields, dataset.point_fields = fields
        return datasets

    def _fields(self, section: str, start: int, sizes: list[int]) -> list[Fields]:
        sets: list[Fields] = [{} for _ in sizes]
        for name in self._names(section):
            first = self._at_step(f"{section}Offsets/{name}", start)
            pieces = self._split(f"{section}/{name}", first, sizes)
            for fields, values in zip(sets, pieces, strict=True):
                width = math.prod(values.shape[1:])
                fields[name] = values.ravel() if width == 1 else values.reshape(-1, width).T
        return sets

    def _cells(self, prefix: str, column: int) -> list[Cells | None]:
        if prefix and f"{prefix}NumberOfCells" not in self._group:
            return [None] * self._count
        names = ("Offsets", "NumberOfCells", "Connectivity", "NumberOfConnectivityIds")
        starts = [self._at_step(n, 0, column) for n in ("CellOffsets", "ConnectivityIdOffsets")]
        return [*self._lists([prefix + name for name in names], starts)]

    def _faces(self) -> list[tuple[Cells, Cells] | None]:
        if "NumberOfFaces" not in self._group or not any(self._sizes("NumberOfFaces")):
            return [None] * self._count
        listings = self._lists(
            [
                "PolyhedronOffsets",
                "NumberOfCells",
                "PolyhedronToFaces",
                "NumberOfPolyhedronToFaceIds",
            ],
            [self._at_step("CellOffsets"), self._at_step("PolyhedronToFaceIdOffsets")],
        )
        faces = self._lists(
            ["FaceOffsets", "NumberOfFaces", "FaceConnectivity", "NumberOfFaceConnectivityIds"],
            [self._at_step("FaceOffsetsOffsets"), self._at_step("FaceConnectivityOffsets")],
        )
        return list(zip(listings, faces, strict=True))

    def _lists(self, names: list[str], starts: list[int]) -> list[Cells]:
        """Read offsets and items. `names` has each of the two arrays, followed by its sizes."""
        counts = self._sizes(names[1])
        if not any(counts):
            return [checked_rows(np.zeros(1), np.zeros(0))] * self._count
        offsets = self._split(names[0], starts[0] + self._first, [n + 1 for n in counts])
        items = self._split(names[2], starts[1], self._sizes(names[3]))
        return [checked_rows(a.ravel(), b.ravel()) for a, b in zip(offsets, items, strict=True)]

    def _sizes(self, name: str) -> list[int]:
        sizes = whole_numbers(self._arrays.rows(self._group[name], self._first, self._count))
        if (sizes < 0).any():
            raise InputError(f"it is damaged: {name} is negative")
        return sizes.ravel().tolist()

    def _split(self, name: str, start: int, sizes: list[int]) -> list[np.ndarray]:
        array = self._group[name]
        values = self._arrays.rows(array, start, sum(sizes))
        if not self._times and len(array) > len(values):
            raise InputError(f"it is damaged: {name} has {len(array):,} rows, not {len(values):,}")
        return np.split(values, np.cumsum(sizes)[:-1])
