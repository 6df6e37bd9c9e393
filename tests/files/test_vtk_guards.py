"""VTK files that could be misread in silence, or could exhaust the reader."""

import json
import zlib

import numpy as np
import pytest
import pyvista as pv

import isomass as im


def index(path, body):
    kind = "vtkMultiBlockDataSet"
    path.write_text(f'<VTKFile type="{kind}"><{kind}>{body}</{kind}></VTKFile>')
    return path


@pytest.mark.parametrize("name", ["vtkGhostLevels", "avtGhostZones"])
@pytest.mark.parametrize("suffix", [".vti", ".vtk"])
def test_other_marks_of_ghosts(tmp_path, name, suffix):
    grid = pv.ImageData(dimensions=(4, 2, 1))
    grid.cell_data[name] = np.uint8([0, 1, 2])
    grid.cell_data["id"] = np.uint64([2**63 + 5, 1, 2])
    grid.field_data["cycle"] = [3]
    grid.save(tmp_path / f"a{suffix}", binary=False)
    data = im.read(tmp_path / f"a{suffix}")
    assert {name: values.tolist() for name, values in data.fields.items()} == {"id": [2**63 + 5]}
    assert any("'cycle'" in note for note in data.notes)


def test_a_collapsed_prism(tmp_path):
    points = [(0.0, 0, 0), (2, 0, 0), (3, 1, 0), (1, 2, 0), (-1, 1, 0), (1, 1, 3)]
    pv.UnstructuredGrid([10, 5, 5, 5, 5, 5, 0, 1, 2, 3, 4], [15], points).save(tmp_path / "a.vtu")
    np.testing.assert_allclose(im.read(tmp_path / "a.vtu").mesh.volumes, [5], rtol=1e-12)


def test_indexes_that_repeat_or_nest(tmp_path):
    pv.ImageData(dimensions=(2, 2, 1)).save(tmp_path / "a.vti")
    assert im.read(index(tmp_path / "a.vtm", '<DataSet file="a.vti"/>' * 2)).mesh.n_cells == 1
    with pytest.raises(im.InputError, match="one index twice"):
        im.read(index(tmp_path / "b.vtm", '<DataSet file="a.vtm"/>' * 2))
    with pytest.raises(im.InputError, match="nested more than"):
        im.read(index(tmp_path / "c.vtm", "<Block>" * 2000 + "</Block>" * 2000))


@pytest.mark.parametrize(
    ("cells", "declared", "cause"),
    [(2, 32, "unpack to its size"), (2, 2**31, "times its size"), (10**9, 8000, "8,000 bytes")],
)
def test_false_sizes(tmp_path, cells, declared, cause):
    block = zlib.compress(bytes(8000))
    head = (
        '<VTKFile type="ImageData" compressor="vtkZLibDataCompressor"><ImageData>'
        f'<Piece Extent="0 {cells} 0 2 0 0"><CellData>'
        '<DataArray type="Float64" Name="a" format="appended" offset="0"/></CellData></Piece>'
        '</ImageData><AppendedData encoding="raw">_'
    )
    sizes = np.array([1, declared, declared, len(block)], "<u4").tobytes()
    (tmp_path / "a.vti").write_bytes(head.encode() + sizes + block + b"</AppendedData></VTKFile>")
    with pytest.raises(im.InputError, match=cause):
        im.read(tmp_path / "a.vti")


def picture(*pieces, head="", whole="", tail=""):
    body = "".join(
        f'<Piece Extent="{extent} 0 1 0 0"><CellData>{arrays}</CellData></Piece>'
        for extent, arrays in pieces
    )
    return f'{head}<VTKFile type="ImageData"><ImageData {whole}>{body}</ImageData>{tail}</VTKFile>'


def array(values, kind="Float64", name="f"):
    return f'<DataArray type="{kind}" Name="{name}">{values}</DataArray>'


def read(tmp_path, text, **choices):
    (tmp_path / "file").write_text(text)
    return im.read(tmp_path / "file", **choices)


SHARED = '<DataArray type="UInt8" format="appended" offset="0"/>' * 30
BYTES = f'<AppendedData encoding="raw">_\0\x40\0\0{"a" * 0x4000}</AppendedData>'
LEGACY = "# vtk DataFile Version 3.0\n\nASCII\nDATASET "
HOSTILE = {
    "3 values, not 2": picture(("0 2", array("1 2 3"))),
    "larger than its WholeExtent": picture(("0 900", ""), whole='WholeExtent="0 2 0 1 0 0"'),
    "no array that confirms it": picture(("0 20000000", "")),
    "its extent reaches": picture((f"0 {2**40}", "")),
    "at most 1e\\+50": picture(("0 2", ""), whole='Spacing="1e300 1e300 1"'),
    "entities": picture(("0 2", ""), head='<!DOCTYPE a [<!ENTITY b "c">]>'),
    "over 10 times": picture(("0 16384", SHARED), tail=BYTES),
    "several components": picture(
        ("0 1", array("0 0", name='vtkGhostType" NumberOfComponents="2'))
    ),
    "fewer than one in 1,000": picture(
        ("0 99999", ""),
        *[("0 1", "".join(array(1, name=k) for k in range(120)))],
        ("-9999999 -9999998", ""),
    ),
    "500,000 pieces": f'<VTKFile type="PPolyData">{"<Piece  />" * 500_001}</VTKFile>',
    "2 values, not 40,000,000": f"{LEGACY}STRUCTURED_POINTS DIMENSIONS 40000001 1 1 "
    "CELL_DATA 40000000 FIELD a 1 f 1 2 int 1 2\n",
    "too many for its type": f"{LEGACY}UNSTRUCTURED_GRID POINTS 4 int 0 0 0 1 0 0 1 1 0 0 1 0 "
    "CELLS 1 5 4 0 1 2 3 CELL_TYPES 1 5\n",
}


@pytest.mark.parametrize("cause", HOSTILE)
def test_files_past_a_limit(tmp_path, cause):
    with pytest.raises(im.InputError, match=cause):
        read(tmp_path, HOSTILE[cause])


@pytest.mark.parametrize(
    ("kind", "value"),
    [("Int8", 300), ("Int32", 1.5), ("UInt64", -1), ("Int64", 2**63 - 1), ("Int64", 2**70)],
)
def test_text_keeps_its_value_whatever_its_type(tmp_path, kind, value):
    assert read(tmp_path, picture(("0 1", array(value, kind)))).fields["f"].item() == value


def test_pieces_that_make_no_grid_stay_apart(tmp_path):
    far = read(tmp_path, picture(("0 1", array(1)), ("2000000000 2000000001", array(2))))
    assert far.mesh.centroids[:, 0].tolist() == [0.5, 2000000000.5]
    for k in range(2):  # Each counts its nodes from 0.
        pv.ImageData(dimensions=(2, 2, 1), origin=(k, 0, 0)).save(tmp_path / f"{k}.vti")
    text = '<VTKFile type="PImageData"><Piece Source="0.vti"/><Piece Source="1.vti"/></VTKFile>'
    assert read(tmp_path, text).mesh.volumes.sum() == 2


def test_every_piece_is_read_at_the_chosen_step(tmp_path):
    for k in range(2):
        steps = "".join(array(step, name=f'f" TimeStep="{step}') for step in range(2))
        text = picture((f"{k} {k + 1}", steps), whole='TimeValues="0.5 1.5"')
        (tmp_path / f"{k}.vti").write_text(text)
    path = index(tmp_path / "a.vtm", '<DataSet file="0.vti"/><DataSet file="1.vti"/>')
    assert im.read(path).fields["f"].tolist() == [1, 1]
    series = {"file-series-version": "1.0", "files": [{"name": "0.vti", "time": 0.5}]}
    assert read(tmp_path, json.dumps(series)).fields["f"].item() == 0


def test_a_polyhedron_with_collapsed_faces(tmp_path):
    faces = [4, 0, 1, 2, 2, 3, 0, 1, 3, 3, 1, 2, 3, 4, 0, 2, 3, 0, 4, 3, 3, 1, 1]
    points = [(0.0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 6)]
    pv.UnstructuredGrid([len(faces) + 1, 5, *faces], [42], points).save(tmp_path / "a.vtu")
    np.testing.assert_allclose(im.read(tmp_path / "a.vtu").mesh.volumes, [1], rtol=1e-12)
