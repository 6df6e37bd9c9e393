"""Files that other programs wrote. ISOMASS_SAMPLES names their folder, which has a MANIFEST.tsv."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

import isomass as im

FOLDER = Path(os.environ.get("ISOMASS_SAMPLES", "no samples"))
MANIFEST = FOLDER / "MANIFEST.tsv"
ROWS = []
if "ISOMASS_SAMPLES" in os.environ:
    ROWS = list(csv.DictReader(MANIFEST.read_text().splitlines(), delimiter="\t"))
FLAT = [row for row in ROWS if "ON THE SPHERE" not in row["notes"]]


def each(rows):
    return pytest.mark.parametrize("row", rows, ids=[row["file"] for row in rows])


@each(FLAT)
def test_sample_matches_the_manifest_and_survives_writing(row, tmp_path):
    data = im.read(FOLDER / row["file"])
    assert (data.mesh.dim, data.mesh.n_cells) == (int(row["dimension"]), int(row["cells"]))
    assert data.mesh.volumes.sum() == pytest.approx(float(row["measure"]), rel=1e-10)
    found = [f"{n}{list(v.shape[: -len(data.mesh.shape)]) or ''}" for n, v in data.fields.items()]
    assert (", ".join(found) or "-") == row["cell_fields"]
    assert ("quadratic" in row["cell_types"]) == any("corners" in note for note in data.notes)
    assert ("lower-dimensional" in row["notes"]) == any("lower" in note for note in data.notes)

    im.write(tmp_path / "out.vtu", data.mesh, data.fields, like=data)
    written = pv.read(tmp_path / "out.vtu")
    assert written.n_cells == data.mesh.n_cells
    if row["file"].endswith((".vtk", ".vtu")):
        original = pv.read(FOLDER / row["file"])
        for name in data.fields:
            np.testing.assert_array_equal(written.cell_data[name], original.cell_data[name])


@each([row for row in ROWS if row not in FLAT])
def test_sample_on_the_sphere_has_its_area(row):
    mesh = im.read(FOLDER / row["file"]).mesh
    assert (mesh.space, mesh.n_cells) == ("sphere", int(row["cells"]))
    assert mesh.volumes.sum() == pytest.approx(float(row["measure"]), rel=1e-10)


@each(FLAT)
def test_cut_off_sample_is_refused(row, tmp_path):
    whole = (FOLDER / row["file"]).read_bytes()
    for share in (0.02, 0.31, 0.62, 0.97):
        (tmp_path / "cut").write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(im.InputError, match="cut off"):
            im.read(tmp_path / "cut")
