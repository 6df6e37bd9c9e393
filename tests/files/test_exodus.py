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


def part_of_run(folder, rank, time=0.5):
    """Rank 0 has the square at x = 0, rank 1 that at x = 1 and a ghost of the first."""
    points = [[x, y] for x in range(2 + rank) for y in (0, 1)]
    sizes = {"time_step": 1, "num_el_blk": 1, "num_el_in_blk1": 1 + rank}
    sizes |= {"num_processors": 2, "num_procs_file": 1, "num_elems_global": 2}
    variables = {
        "time_whole": [time],
        "connect1": ([[3, 5, 6, 4], [3, 4, 2, 1]][1 - rank :], "QUAD4"),
        "name_elem_var": [b"rho"],
        "vals_elem_var1eb1": [[8.0, 7.0][1 - rank :]],
    }
    return exodus(folder / f"run.e.2.{rank}", points, sizes, variables)


def test_parts_of_a_parallel_run_are_joined(tmp_path):
    first = part_of_run(tmp_path, 0)
    assert "run.e.2.1 is not beside it" in im.read(first).notes[0]
    for path in (first, part_of_run(tmp_path, 1)):
        data = im.read(path)
        np.testing.assert_allclose(data.mesh.centroids[:, 0], [0.5, 1.5], rtol=1e-12)
        assert list(data.fields["rho"]) == [7, 8]
    assert list(im.read(first, pieces=[1]).fields["rho"]) == [8, 7]
    part_of_run(tmp_path, 1, time=0.75)
    with pytest.raises(im.InputError, match=r"run\.e\.2\.1.*another time"):
        im.read(first)


def test_what_is_not_read_is_named(tmp_path):
    sizes = {"time_step": 1, "num_el_blk": 1, "num_el_in_blk1": 1}
    variables = {
        "time_whole": [0.0],
        "connect1": ([[1, 2, 3]], "TRI3"),
        "attrib1": [[0.1]],
        "node_ns1": [1],
        "name_glo_var": [b"energy"],
        "name_elem_var": [b"rho", b"unset"],
        "elem_var_tab": [[1, 0]],
        "vals_elem_var1eb1": [[1.0]],
        "vals_elem_var2eb1": [[0.0]],
    }
    data = im.read(exodus(tmp_path / "a.e", [[0, 0], [1, 0], [0, 1]], sizes, variables))
    assert list(data.fields) == ["rho"]
    for name in ("attrib1", "node_ns1", "energy", "unset"):
        assert repr(name) in " ".join(data.notes)


def test_false_count_of_blocks(tmp_path):
    path = exodus(tmp_path / "a.e", [[0, 0]], {"num_el_blk": 2**31 - 9}, {})
    with pytest.raises(im.InputError, match="2,147,483,639 blocks"):
        im.read(path)
