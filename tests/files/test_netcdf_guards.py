"""Damaged netCDF files, and threads that share the library."""

import subprocess
import sys
import threading

import netCDF4
import numpy as np
import pytest
import xarray as xr

import isomass as im
from isomass.files.netcdf.lock import library_lock


def grid(path, form="NETCDF4"):
    file = netCDF4.Dataset(path, "w", format=form)
    for name in "xy":
        file.createDimension(name, 3)
        file.createVariable(name, "f8", name)[:] = [1, 2, 3]
    return file


@pytest.mark.parametrize(
    ("dim", "size", "count", "chunk"),
    [
        ("layer", 10**7, 1, 1),
        ("time", 2**31, 1, 1),
        ("layer", 10**6, 40, 1),
        ("time", None, 1, 10**7),
    ],
)
def test_sizes_that_the_file_cannot_hold(dim, size, count, chunk, tmp_path):
    with grid(tmp_path / "a.nc") as file:
        file.createDimension(dim, size)
        for k in range(count):
            file.createVariable(f"f{k}", "f8", (dim, "y", "x"), chunksizes=(chunk, 3, 3))
        if size is None:
            file.createVariable("time", "f8", "time")[:] = [0]
    with pytest.raises(im.InputError, match=r"declares [\d,]+ bytes"):
        im.read(tmp_path / "a.nc")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_any_false_word_in_a_classic_file_is_refused_or_harmless(form, tmp_path):
    path = tmp_path / "a.nc"
    with grid(path, form) as file:
        file.createDimension("time", None)
        file.createVariable("f", "f4", ("time", "y", "x"))[:] = np.ones((2, 3, 3))
        file["f"].units = "m"
    whole, refused = path.read_bytes(), 0
    for at in range(4, len(whole) - 120, 4):
        for word in (b"\x7f\xff\xff\xf0", b"\xff" * 4):
            path.write_bytes(whole[:at] + word + whole[at + 4 :])
            try:
                assert im.read(path).mesh.n_cells == 9
            except im.InputError:
                refused += 1
    assert refused > 60


def test_xarray_and_we_wait_for_each_other(tmp_path):
    grid(tmp_path / "a.nc").close()
    theirs = xr.backends.locks.NETCDFC_LOCK
    for lock, work in ((theirs, im.read), (library_lock(), xr.load_dataset)):
        work(tmp_path / "a.nc")
        thread = threading.Thread(target=work, args=[tmp_path / "a.nc"])
        with lock:
            thread.start()
            thread.join(0.3)
            assert thread.is_alive()
        thread.join()


def test_we_wait_while_xarray_reads_attributes_without_its_lock(tmp_path):
    inside, events = threading.Event(), []

    class Slow(netCDF4.Dataset):
        def ncattrs(self):
            inside.set()
            threading.Event().wait(0.2)
            events.append("xarray")
            return []

    with Slow(tmp_path / "a.nc", "w") as file:
        thread = threading.Thread(target=xr.backends.NetCDF4DataStore(file).get_attrs)
        thread.start()
        inside.wait()
        with library_lock():
            events.append("isomass")
        thread.join()
    assert events == ["xarray", "isomass"]


LATE_IMPORT = """
import sys, threading, time
from isomass.files.netcdf.lock import library_lock

thread = threading.Thread(target=__import__, args=["xarray"])
with library_lock():
    assert "xarray" not in sys.modules
    thread.start()
    while "xarray.backends.locks" not in sys.modules and thread.is_alive():
        time.sleep(0.01)
    thread.join(0.3)
    assert not hasattr(sys.modules["xarray.backends.locks"], "HDF5_LOCK")
    import wave  # Other imports go on.
with library_lock():
    assert sys.modules["xarray.backends.locks"].HDF5_LOCK.locked()
"""


def test_xarray_that_is_imported_during_a_read_waits():
    subprocess.run([sys.executable, "-c", LATE_IMPORT], check=True, timeout=120)
