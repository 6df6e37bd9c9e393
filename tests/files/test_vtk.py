"""Files that VTK itself writes are read as VTK reads them."""

import base64

import numpy as np
import pytest
import pyvista as pv
from files.specimens import (
    DATASETS,
    check,
    image,
    mixed_solids,
    with_fields,
    write_legacy,
    write_xml,
)
from pyvista import examples

import isomass as im


@pytest.mark.parametrize("suffix", DATASETS)
def test_every_kind_in_every_layout(suffix, tmp_path):
    dataset = with_fields(DATASETS[suffix]())
    dataset.cell_data["words"] = ["a b" * 30] * dataset.n_cells
    dataset.field_data["title"] = ["x"]
    for settings in (
        ["SetDataModeToAscii"],
        ["SetDataModeToBinary", "SetCompressorTypeToNone"],
        ["SetDataModeToBinary", "SetHeaderTypeToUInt64", "SetByteOrderToBigEndian"],
        ["SetDataModeToAppended", "SetCompressorTypeToLZMA"],
        ["SetDataModeToAppended", "SetCompressorTypeToNone"],
        ["SetDataModeToAppended", "EncodeAppendedDataOff", "SetCompressorTypeToLZ4"],
        ["SetDataModeToAppended", "EncodeAppendedDataOff", "SetCompressorTypeToNone"],
    ):
        write_xml(tmp_path / "a.xml", dataset, *settings, BlockSize=256)
        assert check(tmp_path / "a.xml", dataset).notes == (
            "left out 'words': it does not hold numbers",
            "left out 'title': it lies on neither cells nor points",
        )
    for binary in (False, True):
        for version in (42, 51):
            write_legacy(tmp_path / "a.vtk", dataset, binary, version)
            check(tmp_path / "a.vtk", dataset)


@pytest.mark.parametrize("suffix", ["vti", "vtr", "vts"])
def test_structured_pieces_are_stitched(suffix, tmp_path):
    dataset = with_fields(DATASETS[suffix]())
    index, sizes = [], np.array(dataset.dimensions) - 1
    for k, (first, last) in enumerate([(1, sizes[0]), (0, 2)]):  # They overlap.
        piece = dataset.copy()
        piece.Crop((first, last, 0, sizes[1], 0, sizes[2]))
        write_xml(tmp_path / f"{k}.{suffix}", piece)
        index.append(f'<Piece Source="{k}.{suffix}"/>')
    kind = dataset.GetClassName().replace("vtk", "P")
    (tmp_path / "all").write_text(
        f'<VTKFile type="{kind}"><{kind}>{"".join(index)}</{kind}></VTKFile>'
    )
    assert check(tmp_path / "all", dataset).mesh.shape == tuple(sizes)


def test_turned_image(tmp_path):
    dataset = image()
    dataset.direction_matrix = [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]
    with_fields(dataset).save(tmp_path / "a.vti")
    check(tmp_path / "a.vti", dataset)


@pytest.mark.parametrize(
    ("name", "measure", "curved"),
    [
        ("Pixel", 1, False),
        ("Voxel", 1, False),
        ("Wedge", None, False),
        ("Pyramid", None, False),
        ("PentagonalPrism", None, False),
        ("HexagonalPrism", None, False),
        ("Polygon", None, False),
        ("TriangleStrip", None, False),
        ("QuadraticHexahedron", 1, True),
        ("TriQuadraticHexahedron", 1, True),
        ("BiQuadraticQuadrilateral", 1, True),
        ("QuadraticWedge", None, True),
        ("QuadraticTetrahedron", None, True),
    ],
)
def test_cell_types(name, measure, curved, tmp_path):
    cell = getattr(examples.cells, name)()
    cell.save(tmp_path / "a.vtu")
    data = im.read(tmp_path / "a.vtu")
    sizes = cell.compute_cell_sizes()
    assert data.mesh.volumes.sum() == pytest.approx(
        measure or abs(sizes["Area"][0] + sizes["Volume"][0]), rel=1e-6
    )
    assert any("corners" in note for note in data.notes) == curved


def test_lower_dimensions_ghosts_and_blanks_are_left_out(tmp_path):
    grid = pv.ImageData(dimensions=(4, 2, 1)).cast_to_structured_grid()
    grid.cell_data["f"] = [1.0, 2.0, 3.0]
    grid.hide_cells([1], inplace=True)
    grid.save(tmp_path / "a.vts")
    data = im.read(tmp_path / "a.vts")
    assert {name: list(values) for name, values in data.fields.items()} == {"f": [1, 3]}
    np.testing.assert_allclose(data.mesh.centroids[:, 0], [0.5, 2.5], rtol=1e-12)

    points = [[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [5, 5, 5]]
    mixed = pv.UnstructuredGrid([2, 0, 3, 3, 0, 1, 2, 1, 3], [3, 5, 1], points)
    mixed.cell_data["f"] = [1.0, 2.0, 3.0]
    write_legacy(tmp_path / "a.vtk", mixed, True, 42)
    data = im.read(tmp_path / "a.vtk")
    assert list(data.fields["f"]) == [2]
    assert data.notes == ("left out 2 cells of lower dimension than the 2D mesh",)


def squares(tmp_path, count):
    for k in range(count):
        square = pv.ImageData(
            dimensions=(3, 2, 1), origin=(2 * k, 0, 0)
        ).cast_to_unstructured_grid()
        square.cell_data["f"] = [2.0 * k, 2.0 * k + 1]
        square.save(tmp_path / f"{k}.vtu")
        yield square


def test_pieces_can_be_read_apart(tmp_path):
    list(squares(tmp_path, 3))
    pv.UnstructuredGrid().save(tmp_path / "3.vtu")
    pieces = "".join(f'<Piece Source="{k}.vtu"/>' for k in range(4))
    path = tmp_path / "all.pvtu"
    path.write_text(f'<VTKFile type="PUnstructuredGrid"><P>{pieces}</P></VTKFile>')
    assert list(im.read(path).fields["f"]) == [0, 1, 2, 3, 4, 5]
    (tmp_path / "1.vtu").unlink()
    assert list(im.read(path, pieces=slice(0, None, 2)).fields["f"]) == [0, 1, 4, 5]
    assert list(im.read(path, pieces=[2]).fields["f"]) == [4, 5]
    with pytest.raises(im.InputError, match=r"in 1\.vtu: there is no such file"):
        im.read(path)
    with pytest.raises(im.InputError, match="below 4"):
        im.read(path, pieces=[4])
    with pytest.raises(im.InputError, match="only the pieces of"):
        im.read(tmp_path / "0.vtu", pieces=[0])


def test_blocks_are_joined_or_chosen(tmp_path):
    left, right = squares(tmp_path, 2)
    right.cell_data["material"] = [7, 8]
    inner = pv.MultiBlock({"right": right, "wall": pv.Line()})
    pv.MultiBlock({"left": left, "inner": inner}).save(tmp_path / "a.vtm")
    data = im.read(tmp_path / "a.vtm")
    assert data.blocks == ("left", "inner/right", "inner/wall")
    assert list(data.fields["f"]) == [0, 1, 2, 3]
    assert data.fields["material"].tolist() == [None, None, 7, 8]
    assert list(im.read(tmp_path / "a.vtm", block="inner/right").fields["f"]) == [2, 3]
    with pytest.raises(im.InputError, match="its blocks are 'left'"):
        im.read(tmp_path / "a.vtm", block="top")


def test_steps_of_a_series(tmp_path):
    list(squares(tmp_path, 3))
    entries = "".join(f'<DataSet timestep="{t}" file="{k}.vtu"/>' for k, t in enumerate([0, 2, 2]))
    path = tmp_path / "a.pvd"
    path.write_text(f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>')
    assert list(im.read(path).fields["f"]) == [2, 3, 4, 5]
    assert list(im.read(path, time=0).fields["f"]) == [0, 1]
    assert (im.read(path, time=2.0).step, im.read(path, time=-2).step) == (1, 0)
    for time in (2, 1.0):
        with pytest.raises(im.InputError, match=r"numbered 0 to 1, at the times 0\.0, 2\.0"):
            im.read(path, time=time)
    path.write_text(path.read_text().replace("1.vtu", "a.pvd"))
    with pytest.raises(im.InputError, match="circle"):
        im.read(path)


def test_older_polyhedra_in_two_pieces(tmp_path):
    def piece(shift):
        points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -2]]) + shift
        cells = {
            "connectivity": "0 1 2 4 0 1 2 3",
            "offsets": "4 8",
            "types": "10 42",
            "faces": "4 3 0 1 2 3 0 1 3 3 1 2 3 3 0 2 3",
            "faceoffsets": "-1 17",
        }
        arrays = (f'<DataArray type="Int32" Name="{k}">{v}</DataArray>' for k, v in cells.items())
        packed = np.uint32(60).tobytes(), points.astype("<f4").tobytes()
        return (
            '<Piece NumberOfPoints="5" NumberOfCells="2"><Points><DataArray type="Float32" '
            'NumberOfComponents="3" format="binary">'
            f"{b''.join(map(base64.b64encode, packed)).decode()}</DataArray></Points>"
            f'<Cells>{"".join(arrays)}</Cells><CellData><DataArray type="Float64" '
            'Name="é & <b>">1 2</DataArray></CellData></Piece>'
        )

    body = f"<UnstructuredGrid>{piece(0)}{piece(5)}</UnstructuredGrid>"
    (tmp_path / "a.vtu").write_text(f'<VTKFile type="UnstructuredGrid">{body}</VTKFile>', "latin-1")
    data = im.read(tmp_path / "a.vtu")
    np.testing.assert_allclose(data.mesh.volumes, [1 / 3, 1 / 6] * 2, rtol=1e-12)
    assert list(data.fields["é & <b>"]) == [1, 2, 1, 2]


def test_legacy_text_as_people_save_it(tmp_path):
    text = (
        "\ufeff# vtk DataFile Version 2.0\n\nascii\n\ndataset unstructured_grid\n"
        "points 5 float 0 0 0 1 0 0\n1 1 0\t0 1 0 2 0 0\ncells 2 9\n4 0 1 2 3\n3 1 2 4\n"
        "cell_types 2\n9 5\ncell_data 2\nscalars f float\n1.5 NaN\nfield data 1\n0 1 2 int\n3 4"
    )
    (tmp_path / "a.vtk").write_bytes(text.replace("\n", "\r\n").encode())
    data = im.read(tmp_path / "a.vtk")
    assert list(data.mesh.volumes) == [1, 0.5]
    np.testing.assert_equal(data.fields, {"f": [1.5, np.nan], "0": [3, 4]})
    assert "ends abruptly" in data.notes[0]


@pytest.mark.parametrize("binary", [False, True])
def test_legacy_file_cut_anywhere_gives_no_wrong_number(binary, tmp_path):
    """A cut between two arrays leaves a valid file; any other is refused, or at least noted."""
    grid = image((3, 2, 2)).cast_to_unstructured_grid()
    grid.cell_data["a"], grid.cell_data["b"] = [1.25, 2.75], [3.125, 4.625]
    write_legacy(tmp_path / "a.vtk", grid, binary, 42)
    whole, accepted = (tmp_path / "a.vtk").read_bytes(), 0
    for size in range(len(whole)):
        (tmp_path / "cut.vtk").write_bytes(whole[:size])
        try:
            data = im.read(tmp_path / "cut.vtk")
        except im.InputError:
            continue
        if not data.notes:
            accepted += 1
            assert data.mesh.n_cells == 2
            assert all(list(v) == list(grid.cell_data[n]) for n, v in data.fields.items())
    assert 0 < accepted <= 8


def test_damaged_xml_is_refused(tmp_path):
    write_xml(tmp_path / "a.vtu", with_fields(mixed_solids()), "SetDataModeToAscii")
    text = (tmp_path / "a.vtu").read_text()
    for damaged, cause in [
        (text[:-200], "cut off"),
        (text.replace('NumberOfCells="3"', 'NumberOfCells="4"'), "has 3 values, not 4"),
        (text.replace('Name="types"', 'Name="kinds"'), "'types' is missing"),
        (text.replace("42 12 42", "42 41 42"), "type 41"),
        (text.replace("</Cells>", ""), "XML is mismatched"),
    ]:
        (tmp_path / "b.vtu").write_text(damaged)
        with pytest.raises(im.InputError, match=cause):
            im.read(tmp_path / "b.vtu")
