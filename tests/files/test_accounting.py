"""Each cell counts once, and each variable is a field, a part of the mesh, or named in a note."""

import meshio
import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st

import isomass as im

ARRAYS = st.lists(
    st.tuples(
        st.sampled_from(["cell_data", "point_data", "field_data"]),
        st.sampled_from(["f8", "i2", "u8", "U1"]),
        st.sampled_from([(), (3,)]),
        st.integers(0, 3),
    ),
    max_size=6,
)


def assert_accounted_for(names, data):
    for name in names:
        assert name in {*data.fields, *data.point_fields} or repr(name) in " ".join(data.notes)


@given(ARRAYS, st.sampled_from([".vtu", ".vtk", ".vtm", ".vtkhdf"]))
def test_no_vtk_array_vanishes(tmp_path_factory, arrays, suffix):
    cloud = pv.UnstructuredGrid()
    cloud.points = np.eye(3)
    blocks = [pv.Plane(i_resolution=1), pv.Plane(center=(2, 0, 0), i_resolution=1), pv.Line()]
    blocks = [*(block.cast_to_unstructured_grid() for block in blocks), cloud]
    blocks = blocks if suffix in (".vtm", ".vtkhdf") else blocks[:1]
    names = []
    for place, dtype, components, which in arrays:
        block = blocks[which % len(blocks)]
        size = {"cell_data": block.n_cells, "point_data": block.n_points}.get(place, 2)
        if size and not (dtype == "U1" and (components or suffix == ".vtkhdf")):
            names.append(f"array{len(names)}")
            getattr(block, place)[names[-1]] = np.ones((size, *components), dtype)
    path = tmp_path_factory.mktemp("vtk") / f"a{suffix}"
    (pv.MultiBlock(blocks) if len(blocks) > 1 else blocks[0]).save(path)
    assert_accounted_for(names, im.read(path))


VIEWS = st.tuples(
    st.sampled_from(["NodeData", "ElementData", "ElementNodeData"]),
    st.sampled_from("abc"),
    st.integers(0, 2),
    st.sampled_from([1, 2, 9]),
)


@given(st.lists(VIEWS, max_size=7))
def test_no_gmsh_view_vanishes(tmp_path_factory, views):
    path = tmp_path_factory.mktemp("gmsh") / "a.msh"
    mesh = meshio.Mesh(np.eye(3), [("line", [[0, 1]]), ("triangle", [[0, 1, 2]])])
    mesh.cell_data = {f"gmsh:{kind}": [[1], [1]] for kind in ("physical", "geometrical")}
    meshio.gmsh.write(path, mesh, "2.2", binary=False)
    with path.open("a") as file:
        for kind, name, step, tag in views:
            file.write(f'${kind}\n1\n"{name}"\n1\n{step}\n3\n{step}\n1\n1\n{tag} 1\n$End{kind}\n')
    assert_accounted_for([name for _, name, _, _ in views], im.read(path))


@given(st.lists(st.integers(0, 5), min_size=1, max_size=12), st.integers(0, 3))
def test_repeated_cells_count_once(tmp_path_factory, chosen, turn):
    grid = pv.RectilinearGrid([0.0, 1, 3, 7], [0.0, 1, 9]).cast_to_structured_grid()
    quads = grid.cast_to_unstructured_grid().cells_dict[9]
    faces = [np.roll(quads[cell], turn * k) for k, cell in enumerate(chosen)]
    surface = pv.PolyData.from_regular_faces(grid.points, faces)
    surface.cell_data["id"] = chosen
    surface.save(path := tmp_path_factory.mktemp("repeats") / "a.vtp")
    data, once = im.read(path), list(dict.fromkeys(chosen))
    assert data.fields["id"].tolist() == once
    np.testing.assert_allclose(data.mesh.volumes, np.array([1, 2, 4, 8, 16, 32])[once], rtol=1e-12)
    assert bool(data.notes) == (len(once) < len(chosen))


def test_blocks_that_repeat_cells(tmp_path):
    whole = pv.ImageData(dimensions=(4, 2, 2))
    part = pv.ImageData(dimensions=(2, 2, 2), origin=(1, 0, 0))
    whole.cell_data["f"], part.cell_data["f"], part.cell_data["set"] = [1.0, 2, 3], [5.0], [7]
    pv.MultiBlock([whole, part]).save(tmp_path / "a.vtm")
    data = im.read(tmp_path / "a.vtm")
    assert data.fields["f"].tolist() == [1, 2, 3]
    assert data.fields["set"].tolist() == [None, 7, None]
    assert any("'f' differs between the copies" in note for note in data.notes)


@pytest.mark.parametrize("suffix", [".vtr", ".vtk"])
def test_arrays_that_tell_of_ghosts_and_time(tmp_path, suffix):
    grid = pv.RectilinearGrid(np.arange(5.0), np.arange(3.0))
    grid.cell_data["id"] = np.arange(8)
    grid.field_data.update({"avtRealDims": [1, 3, 0, 1, 0, 0], "TimeValue": [2.5]})
    grid.save(tmp_path / f"a{suffix}")
    data = im.read(tmp_path / f"a{suffix}", time=2.5)
    assert (data.fields["id"].tolist(), data.times) == ([1, 2], (2.5,))
    assert data.notes == ("left out ghost cells and hidden cells",)
