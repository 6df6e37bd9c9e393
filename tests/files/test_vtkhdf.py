"""VTKHDF files as VTK writes them, and the other formats that are built on HDF5."""

import h5py
import meshio
import numpy as np
import pytest
import pyvista as pv
from files.specimens import DATASETS, check, image, mixed_solids, with_fields
from vtkmodules.util.vtkAlgorithm import VTKPythonAlgorithmBase
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOHDF import vtkHDFWriter

import isomass as im


class Steps(VTKPythonAlgorithmBase):
    """Gives VTK's writer a dataset for each time."""

    def __init__(self, frames):
        super().__init__(nInputPorts=0, outputType=frames[0].GetClassName())
        self.frames = frames

    def RequestInformation(self, request, inputs, outputs):
        about = outputs.GetInformationObject(0)
        about.Set(Pipeline.TIME_STEPS(), list(self.frames), len(self.frames))
        about.Set(Pipeline.TIME_RANGE(), [min(self.frames), max(self.frames)], 2)
        if hasattr(self.frames[0], "extent"):
            about.Set(Pipeline.WHOLE_EXTENT(), self.frames[0].extent, 6)
        return 1

    def RequestData(self, request, inputs, outputs):
        time = outputs.GetInformationObject(0).Get(Pipeline.UPDATE_TIME_STEP())
        self.GetOutputData(outputs, 0).ShallowCopy(self.frames[time])
        return 1


def write(path, source, **settings):
    writer = vtkHDFWriter(file_name=str(path), chunk_size=100, **settings)
    if isinstance(source, Steps):
        writer.SetInputConnection(source.GetOutputPort())
    else:
        writer.SetInputData(source)
    assert writer.Write()
    return path


@pytest.mark.parametrize("kind", DATASETS)
def test_every_kind(kind, tmp_path):
    dataset = with_fields(DATASETS[kind]())
    check(write(tmp_path / "a.vtkhdf", dataset, compression_level=1), dataset, units={})


@pytest.mark.parametrize("kind", ["vti", "vtr", "vtu", "vtp"])
def test_time_steps(kind, tmp_path):
    frames = {time: DATASETS[kind]() for time in (0, 0.5, 2)}
    if kind in ("vtu", "vtp"):  # The mesh changes too.
        frames[0.5] = frames[0.5].translate((9, 0, 0)).merge(frames[0], merge_points=False)
    for time, frame in frames.items():
        with_fields(frame).cell_data["t"] = np.full(frame.n_cells, float(time))
    path = write(tmp_path / "a.vtkhdf", Steps(frames))
    for time, frame in frames.items():
        data = check(path, frame, units={}, time=float(time))
        assert data.times == (0, 0.5, 2)
        assert (data.fields["t"] == time).all()


@pytest.mark.parametrize("apart", [False, True])
def test_partitions(apart, tmp_path):
    # VTK cannot write polyhedra to files of their own.
    solids = image().cast_to_unstructured_grid() if apart else mixed_solids()
    parts = [with_fields(solids.translate((0, 5 * k, 0))) for k in range(2)]
    path = write(tmp_path / "a.vtkhdf", pv.PartitionedDataSet(parts), use_external_partitions=apart)
    data, centres = im.read(path), np.vstack([part["centre"] for part in parts])
    np.testing.assert_allclose(data.mesh.centroids, centres, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(data.fields["centre"].T, centres)
    if apart:
        max(set(tmp_path.iterdir()) - {path}).unlink()
        with pytest.raises(im.InputError, match="no such file"):
            im.read(path)


def test_blocks(tmp_path):
    inner = pv.MultiBlock({"b": pv.Plane(center=(5, 0, 0), i_size=3), "none": None})
    path = write(tmp_path / "a.vtkhdf", pv.MultiBlock({"z": pv.Plane(), "in": inner}))
    with h5py.File(path, "a") as file:
        file["VTKHDF/Assembly/in/circle"] = h5py.SoftLink("/VTKHDF/Assembly/in")
    assert im.read(path).blocks == ("z", "in/b")
    assert im.read(path).mesh.volumes.sum() == pytest.approx(4, rel=1e-6)
    assert im.read(path, block="in/b").mesh.volumes.sum() == pytest.approx(3, rel=1e-6)


def test_damage(tmp_path):
    path = write(tmp_path / "a.vtkhdf", mixed_solids())
    whole = path.read_bytes()
    with h5py.File(path, "a") as file:
        file.require_group("VTKHDF/CellData").create_dataset("f", (3,), float, chunks=(2,))[0] = 1
    with pytest.raises(im.InputError, match="not all of /VTKHDF/CellData/f"):
        im.read(path)
    with h5py.File(path, "a") as file:
        file["VTKHDF/NumberOfPoints"][0] = 10**12
    with pytest.raises(im.InputError, match="1,000,000,000,000 are wanted"):
        im.read(path)
    path.write_bytes(whole[:-1000])
    with pytest.raises(im.InputError, match="VTKHDF file that is cut off"):
        im.read(path)
    with h5py.File(write(tmp_path / "b.vtkhdf", with_fields(image())), "a") as file:
        file["VTKHDF"].attrs["WholeExtent"] = [0, 4, 0, 2, 0, 3]
    with pytest.raises(im.InputError, match="has the shape"):
        im.read(tmp_path / "b.vtkhdf")


@pytest.mark.parametrize(("group", "name"), [("CGNSLibraryVersion", "CGNS"), ("ENS_MAA", "MED")])
def test_other_formats_are_named(group, name, tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_group(group)
    with pytest.raises(im.InputError, match=f"the {name} format"):
        im.read(tmp_path / "a")


@pytest.mark.parametrize("name", ["a.xdmf", "a.h5", "a.med", "a.cgns"])
def test_files_from_meshio_are_named(name, tmp_path):
    written = tmp_path / name.replace(".h5", ".xdmf")
    meshio.write_points_cells(written, np.eye(4, 3), {"tetra": [[0, 1, 2, 3]]})
    with pytest.raises(im.InputError, match=f"the {written.suffix[1:].upper()} format"):
        im.read(tmp_path / name)
