"""Datasets and small files for the readers, which the mutation test and the fuzzer also damage."""

import itertools
import re
import warnings

import meshio
import numpy as np
import pandas as pd
import pyvista as pv
from pyvista import examples
from vtkmodules import vtkIOLegacy, vtkIOXML

import isomass as im
from isomass.files.tables import read_table

# Node tags have gaps, the surface's nodes are parametric, only one entity is in a physical group,
# and the view has two steps on a part of the elements.
VERSION_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$Comments
anything
$EndComments
$Entities
0 1 2 0
1 0 0 0 1 0 0 0 0
1 0 0 0 1 1 0 1 7 0
2 1 0 0 2 1 0 0 0
$EndEntities
$Nodes
2 5 10 50
1 1 0 2
20 10
1 0 0 0 0 0
2 1 1 3
30 40 50
1 1 0 0.1 0.2
0 1 0 0.3 0.4
2 0 0 0.5 0.6
$EndNodes
$Elements
3 3 1 9
1 1 1 1
1 10 20
2 1 3 1
9 10 20 30 40
2 2 2 1
5 20 50 30
$EndElements
""" + "".join(
    f'$ElementData\n1\n"heat flux"\n1\n{k / 2}\n3\n{k}\n1\n1\n5 {k + 3}\n$EndElementData\n'
    for k in (0, 1)
)


NAME = "Δ é"
UNITS = {NAME: "kg m-3"}


def with_fields(dataset):
    centres = dataset.cell_centers().points.astype(float)
    dataset.cell_data[NAME] = centres @ [1.0, 10.0, 100.0]
    dataset.cell_data["centre"] = centres
    dataset.cell_data["id"] = np.arange(dataset.n_cells, dtype=np.int16)
    dataset.point_data["place"] = np.array(dataset.points, dtype=float)
    array = dataset.GetCellData().GetArray(NAME)
    array.GetInformation().Set(array.UNITS_LABEL(), "kg m-3")
    return dataset


def image(dimensions=(4, 3, 5)):
    return pv.ImageData(dimensions=dimensions, spacing=(0.5, 1, 2), origin=(1, 2, 3))


def mixed_solids():
    cells = [examples.cells.Polyhedron(), examples.cells.Hexahedron(), examples.cells.Polyhedron()]
    return pv.merge([c.translate((2 * k, 0, 0)) for k, c in enumerate(cells)], merge_points=False)


DATASETS = {
    "vti": image,
    "vtr": lambda: pv.RectilinearGrid([0.0, 1, 3, 7], [0.0, 2, 3], [1.0, 2]),
    "vts": lambda: image().cast_to_structured_grid().rotate_z(20),
    "vtu": mixed_solids,
    "vtp": lambda: pv.Plane(i_resolution=3, j_resolution=2).triangulate(),
}


def check(path, dataset, units=UNITS, **choices):
    """Read a file, and compare it with the dataset that `with_fields` made."""
    data = im.read(path, **choices)
    mesh, dim = data.mesh, data.mesh.dim
    sizes = dataset.compute_cell_sizes()[("Length", "Area", "Volume")[dim - 1]]
    np.testing.assert_allclose(mesh.volumes, np.abs(sizes)[data.fields["id"]], rtol=1e-5)
    centres = np.moveaxis(data.fields["centre"], 0, -1)
    np.testing.assert_allclose(mesh.centroids, centres[..., :dim], rtol=0, atol=1e-5)
    np.testing.assert_allclose(data.fields[NAME], centres @ [1, 10, 100], rtol=0, atol=1e-3)
    np.testing.assert_allclose(data.vectors("place"), mesh.points, rtol=0, atol=1e-5)
    assert sorted(data.fields["id"].ravel()) == list(range(dataset.n_cells))
    assert data.units == units
    return data


def write_xml(path, dataset, *settings, **values):
    kind = dataset.GetClassName().removeprefix("vtk")
    writer = getattr(vtkIOXML, f"vtkXML{kind}Writer")()
    writer.SetInputData(dataset)
    writer.SetFileName(str(path))
    for setting in settings:
        getattr(writer, setting)()
    for name, value in values.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()


def write_legacy(path, dataset, binary, version):
    writer = vtkIOLegacy.vtkDataSetWriter()
    writer.SetInputData(dataset)
    writer.SetFileName(str(path))
    writer.SetFileType(2 if binary else 1)
    writer.SetFileVersion(version)
    assert writer.Write()


def _datasets():
    image = pv.ImageData(dimensions=(3, 2, 2))
    solids = [examples.cells.Polyhedron(), examples.cells.PentagonalPrism(), examples.cells.Wedge()]
    for dataset in (
        image,
        image.cast_to_rectilinear_grid(),
        image.cast_to_structured_grid(),
        pv.merge(solids, merge_points=False),
        pv.Plane(i_resolution=2, j_resolution=1).triangulate().strip() + pv.Line(),
    ):
        dataset.clear_data()
        dataset.cell_data["f"] = np.arange(dataset.n_cells) / 2
        dataset.cell_data["vtkGhostType"] = np.arange(dataset.n_cells, dtype=np.uint8) // 2
        dataset.cell_data["words"] = ["a"] * dataset.n_cells
        dataset.point_data["v"] = np.ones((dataset.n_points, 3), np.int16)
        dataset.field_data["TimeValue"] = [2.0]
        yield dataset


def _xml(path):
    raw = ["SetDataModeToAppended", "EncodeAppendedDataOff"]
    layouts = [
        ["SetDataModeToBinary"],
        [*raw, "SetCompressorTypeToNone"],
        [*raw, "SetCompressorTypeToLZ4", "SetHeaderTypeToUInt64"],
        ["SetDataModeToAppended", "SetCompressorTypeToLZMA"],
        raw,
    ]
    for dataset, layout in zip(_datasets(), layouts, strict=True):
        for settings in (["SetDataModeToAscii"], layout):
            write_xml(path, dataset, *settings)
            yield path.read_bytes()
        path.with_name(f"{dataset.GetClassName()}.xml").write_bytes(path.read_bytes())
    for kind, body in {
        "PImageData": '<Piece Source="vtkImageData.xml"/>',
        "PUnstructuredGrid": '<Piece Source="vtkUnstructuredGrid.xml"/>',
        "Collection": '<DataSet timestep="1.5" file="vtkPolyData.xml"/>',
        "vtkMultiBlockDataSet": '<Block name="a"><DataSet file="vtkImageData.xml"/></Block>',
    }.items():
        yield f'<VTKFile type="{kind}"><{kind}>{body}</{kind}></VTKFile>'.encode()


def _legacy(path):
    for dataset, binary, version in itertools.product(_datasets(), (False, True), (42, 51)):
        write_legacy(path, dataset, binary, version)
        yield path.read_bytes()


def _gmsh(path):
    yield VERSION_4.encode()
    points = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 2, 0], [0, 0, 1]])
    tags = {"gmsh:physical": [[1, 2]], "gmsh:geometrical": [[1, 1]]}
    for version, binary in itertools.product(("2.2", "4.1"), (False, True)):
        mesh = meshio.Mesh(points, {"tetra": [[0, 1, 2, 4], [0, 2, 3, 4]]}, cell_data=dict(tags))
        if binary:  # meshio cannot write views as text with NumPy 2.
            mesh.cell_data["flow"] = [np.arange(6.0).reshape(2, 3)]
            mesh.point_data["y"] = points[:, 1].copy()
        meshio.gmsh.write(path, mesh, version, binary)
        yield path.read_bytes()


def _csv(path):
    frame = pd.DataFrame([[0.5, 1200.25, -3.0], [4.0, 0.0, 1e-5]])
    yield frame.to_csv().encode()
    yield frame.to_csv(index=False, sep="\t").encode("utf-16")
    yield frame.to_csv(index=False, header=False, sep=" ").encode()
    yield b"sep=;\r\nTitle\r\n" + frame.to_csv(sep=";", decimal=",", header=list("abc")).encode()
    yield b'# run 2\nnorth,"1,200.5",2\nsouth,3,4\n'
    np.save(path.with_suffix(".npy"), frame.to_numpy())
    yield path.with_suffix(".npy").read_bytes()


PARSERS = {"xml": _xml, "legacy": _legacy, "gmsh": _gmsh, "csv": _csv}


def specimens(parser, folder):
    """Return the bytes of valid files. Those that an index names are left in `folder`."""
    return list(PARSERS[parser](folder / "specimen"))


_EXTREMES = b"0 1 2 -1 42 255 65536 40000000 2147483648 18446744073709551616 1.5 1e308 nan inf"


def mutated(contents, random):
    """Damage a file in one place: a number, a byte, four bytes, or a line lost or repeated."""
    kind, at = random.randrange(8), random.randrange(len(contents) + 1)
    if kind < 4 and (numbers := list(re.finditer(rb"\d[\d.]*", contents))):
        start, end = random.choice(numbers).span()
        return contents[:start] + random.choice(_EXTREMES.split()) + contents[end:]
    if kind < 6:
        new = random.choice([random.randbytes(1), b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff"])
        return contents[:at] + new + contents[at + len(new) :]
    lines = contents.split(b"\n")
    at = random.randrange(len(lines))
    lines[at : at + 1] = lines[at : at + 1] * random.choice([0, 2])
    return b"\n".join(lines)


def is_read(parser, folder, contents):
    """Return whether a file is read. Raises unless it is read or refused cleanly."""
    path = folder / "specimen"
    path.write_bytes(contents)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            read_table(path) if parser == "csv" else im.read(path)
        except im.InputError as error:
            assert "too large for memory" not in str(error), "a size was not checked"
            return False
    return True
