"""`isomass barycenter`, from files to files."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from isomass.cli.main import run

SHAPE = np.pad(np.uint8(255 * np.tri(4)), [(0, 8), (0, 12)])


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, shift in (("a", (0, 0)), ("b", (8, 0)), ("c", (4, 12))):
        Image.fromarray(255 - np.roll(SHAPE, shift, (0, 1))).save(f"{name}.png")
    np.save("line.npy", [1, 2, 3])


def test_the_array_the_picture_and_the_report(capsys):
    line = "a.png b.png c.png --invert --weights 2,1,1 --extent 0:12,0:16 -o m.npy -o m.png --json"
    assert run(["barycenter", *line.split()]) == 0
    expected = np.roll(SHAPE, (3, 3), (0, 1)) / SHAPE.sum()
    assert_allclose(np.load("m.npy"), expected, rtol=0, atol=1e-12)
    assert_allclose(json.loads(capsys.readouterr().out)["centre"], (5.5, 4.5), rtol=1e-12)
    with Image.open("m.png") as picture:
        assert picture.width > 3 * picture.height


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.png b.png --weights 1,2,3 -o m.npy", "length 3"),
        ("a.png b.png --weights 1,-2 -o m.npy", "must not be negative"),
        ("a.png b.png --weights heavy -o m.npy", "numbers such as"),
        ("a.png line.npy -o m.npy", "same number of axes"),
        ("a.png b.png -o a.png", "also an input"),
        ("a.png b.png", "--output"),
    ],
)
def test_failures_are_one_line_and_write_nothing(capsys, arguments, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(["barycenter", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert before == {path: path.read_bytes() for path in Path().iterdir()}
