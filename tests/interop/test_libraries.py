"""Each library's objects, as data and as target. A linear field is exact without a limiter."""

import itertools

import meshio
import numpy as np
import pytest
import pyvista as pv
import uxarray as ux
import xarray as xr
import xugrid as xu
from climate import globe, model, plane
from numpy.testing import assert_allclose, assert_array_equal

import isomass as im


def linear(x, y):
    return 1 + 2 * np.asarray(x) - np.asarray(y)


def image(n=5):
    return pv.ImageData(dimensions=(n + 1, n, 1), spacing=(4 / n, 4 / (n - 1), 1))


def triangles():
    surface = image().extract_surface(algorithm=None).triangulate()
    return np.array(surface.points, float), surface.regular_faces


def in_xarray():
    data = plane(6, 5)
    return data.assign(f=1 + 2 * data.x - data.y)


def in_xugrid():
    points, faces = triangles()
    grid = xu.Ugrid2d(*points.T[:2], -1, faces)
    field = xr.DataArray(linear(*grid.centroids.T), dims=grid.face_dimension)
    return xu.UgridDataset(xr.Dataset({"f": field}), [grid])


def in_pyvista(grid=None):
    grid = image() if grid is None else grid
    grid.cell_data["f"] = linear(*grid.cell_centers().points.T[:2])
    return grid


def in_meshio():
    points, faces = triangles()
    blocks = [("triangle", faces[:9]), ("line", faces[:2, :2]), ("triangle", faces[9:])]
    fields = [linear(*points[cells].mean(axis=1).T[:2]) for _, cells in blocks]
    return meshio.Mesh(points, blocks, cell_data={"f": fields})


def found_and_right(out):
    if isinstance(out, xr.Dataset):
        return out.f, (1 + 2 * out.x - out.y).transpose(*out.f.dims)
    if isinstance(out, xu.UgridDataset):
        return out["f"].values, linear(*out.ugrid.grid.centroids.T)
    if isinstance(out, pv.DataSet):
        return out.cell_data["f"], linear(*out.cell_centers().points.T[:2])
    right = [linear(*out.points[b.data].mean(axis=1).T[:2]) for b in out.cells]
    right = [a * np.nan if b.type == "line" else a for a, b in zip(right, out.cells, strict=True)]
    return np.concatenate(out.cell_data["f"]), np.concatenate(right)


MAKERS = [in_xarray, in_xugrid, in_pyvista, in_meshio]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("data", "target"), [*itertools.product(MAKERS, [*MAKERS, None])])
def test_the_result_is_of_the_targets_kind_or_else_the_datas(data, target):
    data, target = data(), target() if target else im.Mesh.grid((3, 2), [(0, 4), (0, 4)])
    out = im.regrid(data, target, method="none")
    kind = type(data if isinstance(target, im.Mesh) else target)
    assert type(out) is kind or (kind, type(out)) == (pv.ImageData, pv.UnstructuredGrid)
    assert_allclose(*found_and_right(out), rtol=0, atol=2e-6)


@pytest.mark.parametrize(
    "cast", ["cast_to_rectilinear_grid", "cast_to_structured_grid", "triangulate"]
)
def test_pyvista_keeps_components_labels_and_field_data(cast):
    data, target = in_pyvista(getattr(image(), cast)()), getattr(image(4), cast)()
    data.cell_data["pair"] = np.outer(data["f"], [1, -1]).astype(np.float32)
    data.cell_data["kind"] = np.full(data.n_cells, 7, np.int32)
    data.field_data["when"], data.point_data["nodal"] = [2.5], data.points[:, 0]
    out = im.Remapper(data, target, method="none").regrid(data)
    assert_allclose(out.point_data["nodal"], out.points[:, 0], rtol=0, atol=3e-6)
    assert_allclose(out["pair"], np.outer(found_and_right(out)[1], [1, -1]), rtol=0, atol=3e-6)
    assert (out["pair"].dtype, out["kind"].dtype, out["when"][0]) == (np.float32, np.int32, 2.5)
    assert not target.cell_data


def test_pyvista_keeps_flags_and_active_arrays_and_is_not_changed():
    data = in_pyvista(image())
    data.cell_data["wet"], data.cell_data["flow"] = data["f"] > -99, np.ones((data.n_cells, 3))
    data.set_active_scalars("wet"), data.set_active_vectors("flow")
    out = im.regrid(data, image(4))
    assert (data["wet"].dtype, out["wet"].dtype) == (bool, bool)
    assert (out.active_scalars_name, out.active_vectors_name) == ("wet", "flow")


def test_pyvista_polyhedra():
    data = pv.ImageData(dimensions=(3, 3, 3))
    data["f"] = np.arange(8.0)
    faces = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    stream = [17, 4, *(n for face in faces for n in (3, *face))]
    target = pv.UnstructuredGrid(stream, [pv.CellType.POLYHEDRON], np.eye(4, 3, -1) + 1)
    assert_allclose(im.regrid(data, target)["f"], [7 * 0.75], rtol=1e-13)  # At its centroid.


def test_a_repeated_cell_counts_once_and_gets_its_value():
    points, faces = triangles()
    grid = xu.Ugrid2d(*points.T[:2], -1, faces[[3, *range(len(faces))]])
    out = im.regrid(in_xarray().f, grid, method="none")
    assert isinstance(out, xu.UgridDataArray)
    assert_allclose(out.values, linear(*grid.centroids.T), rtol=0, atol=1e-12)
    back = im.regrid(out, plane(6, 5), method="none")
    assert_allclose(back.transpose("x", "y"), in_xarray().f, rtol=0, atol=1e-12)


def test_uxarray_as_data_and_as_target():
    mesh, data = im.gallery.meshes.cubed_sphere(3), model()[["heat", "co2"]]
    grid = ux.Grid.from_topology(*mesh.points.T.copy(), mesh.cells.astype(int), fill_value=-1)
    values = im.remap(im.Mesh.of(data), mesh, data.heat.transpose(..., "lon", "lat")).values
    out = im.regrid(data, grid)
    assert isinstance(out, ux.UxDataset)
    assert (out.uxgrid.n_face, out["heat"].dims) == (54, ("time", "lev", "n_face"))
    assert_allclose(out["heat"].values, values, rtol=1e-7)
    assert_array_equal(out["co2"].values, data.co2)
    like = globe(6, 4)
    expected = im.remap(mesh, im.Mesh.of(like), values).values
    assert_allclose(im.regrid(out, like).heat, expected.swapaxes(2, 3), rtol=1e-6)
    array = im.regrid(out["heat"], im.Mesh.of(like))
    assert isinstance(array, ux.UxDataArray)
    assert_allclose(array.values, expected.reshape(3, 2, -1), rtol=1e-6)
