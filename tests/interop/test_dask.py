import os
import signal
import time

import dask
import numpy as np
import pytest
import xarray as xr
from climate import globe, model
from distributed import Client, LocalCluster, wait

import isomass as im

LIKE = globe(10, 7)


def refuse(*graph, **options):
    raise AssertionError("something was computed")


@pytest.mark.parametrize("chunks", [{"time": 1}, {"lat": 5, "lon": 7, "lev": 1}])
@pytest.mark.parametrize("options", [{}, {"density": "rho", "min_coverage": 0.5}])
def test_a_lazy_result_has_the_bits_of_the_eager_one(chunks, options):
    data = model().assign(rho=lambda d: (2 + d.u).drop_attrs(deep=False))
    data["u"], data["v"] = data.u * data.co2, data.v * data.co2
    with dask.config.set(scheduler=refuse):
        out = im.regrid(data.chunk(chunks), LIKE, vectors=[("u", "v")], **options)
    assert all(each.chunks for each in (out.heat, out.u))
    eager = im.regrid(data, LIKE, vectors=[("u", "v")], **options)
    xr.testing.assert_identical(out.compute(), eager)
    assert out.dtypes == eager.dtypes


def test_chunks_that_would_grow_too_large_are_split():
    with dask.config.set({"array.chunk-size": "3kB"}):
        assert im.regrid(model().heat.chunk(lat=2), LIKE).chunks == ((1, 1, 1), (2,), (7,), (10,))


def test_a_cluster_gets_the_remapper_once_and_survives_the_death_of_a_worker(tmp_path):
    def count_arrivals():
        unpickle, im.arrivals = im.Remapper.__setstate__, []
        im.Remapper.__setstate__ = lambda *both: (im.arrivals.append(1), unpickle(*both))[1]

    def held_up(block, block_id):
        while block_id[0] >= 4 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return block

    data = model(12)[["heat"]]
    remapper = im.Remapper(data, LIKE)
    eager = remapper.regrid(data)
    data.to_netcdf(tmp_path / "in.nc")
    data.chunk(time=1).to_zarr(tmp_path / "in.zarr", consolidated=False)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        xr.open_dataset(tmp_path / "in.nc", chunks={"time": 1, "lat": 6}) as from_netcdf,
    ):
        client.run(count_arrivals)
        from_zarr = xr.open_zarr(tmp_path / "in.zarr", consolidated=False)
        for opened in (from_netcdf, from_zarr):
            xr.testing.assert_identical(remapper.regrid(opened).compute(), eager)
        assert max(client.run(lambda: len(im.arrivals)).values()) == 1

        victim = min(client.run(os.getpid).values())
        slow = from_zarr.heat.data.map_blocks(held_up, meta=np.float32([[[[]]]]))
        lazy = remapper.regrid(data.heat.copy(data=slow)).data
        first = lazy[:4].persist()
        wait(first)
        whole = client.compute(lazy)
        time.sleep(0.2)
        assert not whole.done()
        os.kill(victim, signal.SIGKILL)
        (tmp_path / "go").touch()
        np.testing.assert_array_equal(whole.result(timeout=300), eager.heat)
