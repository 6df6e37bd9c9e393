"""`isomass transport`, from files to files."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import isomass as im
from isomass.cli.main import run
from isomass.gallery.densities import disc_pair, shifted_bumps

A, B = (np.uint8(255 * bump) for bump in shifted_bumps((12, 16), (0.25, 0.0)))


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(A).save("a.png")
    Image.fromarray(B).save("b.png")
    np.save("line.npy", [1, 2, 3])


def report(capsys, *arguments):
    assert run(["transport", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_every_output(capsys):
    outputs = [f"--output=my path.{suffix}" for suffix in ("npz", "gif", "png", "pvd")]
    assert run(["transport", "a.png", "b.png", "--steps", "4", *outputs]) == 0
    plan = im.optimal_transport(A, B, steps=4)
    assert capsys.readouterr().out.split()[:2] == ["distance", f"{plan.distance:.6g}"]
    with np.load("my path.npz") as saved:
        for name in ("distance", "frames", "momentum", "displacement", "bounds", "potential"):
            np.testing.assert_allclose(saved[name], getattr(plan, name), rtol=0, atol=1e-6)
    with Image.open("my path.gif") as animation, Image.open("my path.png") as strip:
        assert animation.n_frames == 5
        assert strip.width > 3 * strip.height

    assert Path("my path.pvd").read_text().count("<DataSet") == 5
    start = im.read(min(Path("my path_frames").iterdir()))
    masses = start.fields["density"] * start.mesh.volumes
    assert masses.sum() == pytest.approx(1)
    centre = masses.ravel() @ start.mesh.centroids.reshape(-1, 2)
    np.testing.assert_allclose(centre, (0.5, 0.75 * 0.625), rtol=0, atol=5e-3)  # Above the middle.


@pytest.mark.parametrize("shape", [(20,), (5, 6, 4)])
def test_pictures_of_lines_and_volumes(shape):
    for name, density in zip("ab", disc_pair(shape), strict=True):
        np.save(name, density)
    assert run(["transport", "a.npy", "b.npy", "--steps", "2", "-o", "strip.png"]) == 0
    with Image.open("strip.png") as strip:
        assert (np.ptp(np.array(strip.convert("RGB")), axis=-1) > 40).mean() > 0.05  # In colour.


def test_tables_and_inverted_images_give_the_same_distance(capsys):
    Image.fromarray(255 - A).convert("RGB").save("ink.tif")
    rows = [";".join(f"{value / 4}".replace(".", ",") for value in row) for row in B]
    Path("b.csv").write_text("\n".join(["Density", "", *rows]), encoding="utf-16")
    found = report(capsys, "ink.tif", "b.csv", "--invert", "-p", "1")
    assert found["distance"] == pytest.approx(im.optimal_transport(A, B, p=1).distance)


def test_inputs_are_brought_to_one_grid(capsys):
    np.save("fine.npy", shifted_bumps((21, 28), (0.25, 0.0))[1])
    found = report(capsys, "a.png", "fine.npy", "--extent", "0:4,0:4")
    assert found["shape"] == [21, 28]
    assert found["distance"] == pytest.approx(1.0, rel=0.05)
    assert found["bounds"][0] <= found["distance"] <= found["bounds"][1]
    assert report(capsys, "fine.npy", "a.png", "--size", "8")["shape"] == [6, 8]


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("a.png absent.png", 2, "cannot read absent.png"),
        ("a.png line.npy", 2, "same number of axes"),
        ("a.png black.png", 2, "black.png has no bright pixel"),
        ("line.npy signed.npy", 2, "signed.npy must not be negative"),
        ("line.npy line.npy --invert", 2, "--invert is for images"),
        ("a.png b.png -o b.png", 2, "also an input"),
        ("a.png b.png -o out.txt", 2, "must end in"),
        ("a.png b.png --method newton", 2, "admits zeros"),
        ("a.png b.png --method back-and-forth -p 1", 2, "needs p = 2"),
        ("a.png b.png --size 10000000", 2, "memory"),
        ("a.png b.png --method admm --max-iterations 2 -o out.npz", 1, "short of tol"),
    ],
)
def test_failures_are_one_line_and_write_nothing(capsys, arguments, status, cause):
    Image.new("L", (4, 4)).save("black.png")
    np.save("signed.npy", [1, -1, 1])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(["transport", *arguments.split()]) == status
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
