"""Files that models wrote. ISOMASS_SPHERE_SAMPLES names their folder, which has a MANIFEST.tsv."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from datasets import noted, wave
from numpy.testing import assert_allclose

import isomass as im

FOLDER = Path(os.environ.get("ISOMASS_SPHERE_SAMPLES", "no samples")).absolute()
ROWS = []
if "ISOMASS_SPHERE_SAMPLES" in os.environ:
    ROWS = list(csv.DictReader((FOLDER / "MANIFEST.tsv").read_text().splitlines(), delimiter="\t"))


@pytest.mark.parametrize("row", ROWS, ids=[row["file"] for row in ROWS])
def test_sample_has_its_cells_and_area_and_remaps_both_ways(row):
    _, apart, grid = row["kind"].partition("data for ")
    data = im.read(FOLDER / row["file"], mesh=FOLDER / grid if apart else None)
    mesh, globe = data.mesh, im.Mesh.lonlat(72, 36)
    area = 4 * np.pi if apart or row["kind"].startswith("Gaussian") else float(row["area_sr"])
    assert (mesh.n_cells, mesh.volumes.sum()) == (int(row["cells"]), pytest.approx(area, rel=1e-10))

    down = im.remap(globe, mesh, globe.average(wave))
    assert_allclose(down.mass_after + down.mass_outside, 8 * np.pi, rtol=1e-12)
    assert np.isnan(down.values).any() == noted(data, "broken")
    assert np.nanmax(np.abs(down.values - wave(*np.moveaxis(mesh.centroids, -1, 0)))) < 0.03

    fields = [values for values in data.fields.values() if values.dtype.kind == "f"]
    values = fields[0].reshape(-1, *mesh.shape)[0] if fields else down.values
    up = im.remap(mesh, globe, values)
    scale = 1e-12 * np.nansum(np.abs(values) * mesh.volumes)
    assert abs(np.nansum(up.values * up.coverage * globe.volumes) - up.mass_before) <= scale
    assert np.nanmin(values) <= np.nanmin(up.values) <= np.nanmax(up.values) <= np.nanmax(values)
