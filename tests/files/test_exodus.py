import netCDF4
import numpy as np
import pytest
import pyvista as pv
from vtkmodules.vtkIOExodus import vtkExodusIIWriter

import isomass as im


def exodus(path, points, sizes, variables):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        for name, size in {"num_nodes": len(points), "num_dim": len(points[0]), **sizes}.items():
            dataset.createDimension(name, size)
        for name, values in {"coord": np.transpose(points).astype(float), **variables}.items():
            values, kind = values if isinstance(values, tuple) else (values, None)
            values = np.asarray(values)
            if values.dtype.kind == "S":
                values = values.astype("S33").view("S1").reshape(-1, 33)
            dims = [dataset.createDimension(f"{name}_{k}", n) for k, n in enumerate(values.shape)]
            dtype = "i4" if values.dtype.kind == "i" else values.dtype
            dataset.createVariable(name, dtype, dims)[:] = values
            if kind:
                dataset[name].elem_type = kind
    return path


def test_file_from_the_exodus_library(tmp_path):
    grid = pv.RectilinearGrid([0.0, 1, 3], [0.0, 1], [0.0, 2]).cast_to_structured_grid()
    grid = grid.cast_to_unstructured_grid()
    grid.cell_data["mass"] = [5.0, 6.0]
    grid.point_data["height"] = np.array(grid.points[:, 2])
    writer = vtkExodusIIWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "a.exo"))
    writer.Write()
    data = im.read(tmp_path / "a.exo")
    np.testing.assert_allclose(data.mesh.volumes, [2, 4], rtol=1e-12)
    assert list(data.fields["mass"]) == [5, 6]
    np.testing.assert_array_equal(data.point_fields["height"], data.mesh.points[:, 2])


def test_mixed_blocks_steps_and_names_with_litter(tmp_path):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1], [1.5, 2], [0.5, 2]]
    sizes = {"time_step": 2, "num_el_blk": 4}
    sizes |= {"num_el_in_blk1": 2, "num_el_in_blk3": 1, "num_el_in_blk4": 1}
    variables = {
        "time_whole": [0.0, 0.25],
        "eb_prop1": [10, 20, 30, 40],
        "eb_names": [b"", b"", b"steel", b""],
        "connect1": ([2, 5, 6, 7, 3, 4, 3, 8], "nsided"),
        "ebepecnt1": [5, 3],
        "connect3": ([[1, 2, 3, 4, 1, 1, 1, 1]], "QUAD8"),
        "connect4": ([[1, 2]], "BAR2"),
        "name_elem_var": [b"rho\0\xf0?", b"stress"],
        "vals_elem_var1eb1": [[1.0, 2], [3, 4]],
        "vals_elem_var1eb3": [[5.0], [6]],
        "vals_elem_var2eb3": [[7.0], [8]],
    }
    path = exodus(tmp_path / "a.e", points, sizes, variables)
    data = im.read(path)
    np.testing.assert_allclose(data.mesh.volumes, [1.5, 0.5, 1], rtol=1e-12)
    np.testing.assert_equal(data.fields, {"rho": [3, 4, 6], "stress": [np.nan, np.nan, 8]})
    assert data.blocks == ("10", "20", "steel", "40")
    assert len(data.notes) == 4
    np.testing.assert_equal(
        im.read(path, time=0, block="steel").fields, {"rho": [5], "stress": [7]}
    )


def test_polyhedra_over_two_face_blocks(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 3]]
    sizes = {"num_el_blk": 1, "num_el_in_blk1": 1, "num_fa_blk": 2}
    variables = {
        "fbconn1": ([[1, 2, 3, 4]], "quad"),
        "fbconn2": ([1, 2, 5, 2, 3, 5, 3, 4, 5, 4, 1, 5], "nsided"),
        "fbepecnt2": [3, 3, 3, 3],
        "facconn1": ([5, 4, 3, 2, 1], "NFACED"),
        "ebepecnt1": [5],
    }
    assert im.read(
        exodus(tmp_path / "a.g", points, sizes, variables)
    ).mesh.volumes == pytest.approx([1])
    variables["facconn1"] = [6, 4, 3, 2, 1]
    with pytest.raises(im.InputError, match="not among the 5 faces"):
        im.read(exodus(tmp_path / "a.g", points, sizes, variables))
