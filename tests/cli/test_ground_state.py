import json

import numpy as np
import pytest
from PIL import Image

from isomass.cli.main import run
from isomass.gallery.potentials import morse

TWO_DIRACS = ["morse", "-p", "G=3", "-p", "L=0.2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def report(capsys, *arguments):
    assert run(["ground-state", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_named_potential_is_printed_saved_and_drawn(capsys):
    assert run(["ground-state", *TWO_DIRACS, "-o", "my state.npz", "--plot", "state.png"]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("0.190959168", "energy", "gap", "Certified optimal"))
    with np.load("my state.npz") as saved:
        whole = saved["positive_part"] + saved["definite_part"] + 2 * saved["lower_bound"]
        np.testing.assert_allclose(whole, morse(3, 0.2)(np.arange(256) / 256), rtol=1e-12)
        assert np.count_nonzero(saved["density"]) == 2
    with Image.open("state.png") as picture:
        assert len(picture.getcolors(10**6)) > 100


def test_samples_from_files_match_the_named_potential(capsys):
    samples = morse(3, 0.2)(*np.meshgrid(np.arange(8) / 8, np.arange(6) / 6, indexing="ij"))
    np.save("w.npy", samples)
    np.savetxt("w.csv", samples, delimiter=",")
    named = report(capsys, *TWO_DIRACS, "--shape", "8x6", "--extent", "0:2,0:5")
    for name in ("w.npy", "w.csv"):
        read = report(capsys, name)
        assert read["lower_bound"] == pytest.approx(named["lower_bound"], abs=1e-9)
        assert (read["shape"], read["optimal"]) == ([8, 6], True)


def test_the_bound_alone_in_three_dimensions(capsys):
    options = ["--shape", "6x6x5", "--no-recover", "-o", "s.npz", "--plot", "s.png"]
    assert report(capsys, "nuclear", "-p", "pair=np", *options)["energy"] is None
    with np.load("s.npz") as saved:
        assert "density" not in saved
        assert saved["potential"][0, 0, 0] == 60


def test_no_convergence_prints_the_bound_and_writes_nothing(capsys, folder):
    assert (
        run(["ground-state", "dlvo", "--max-iterations", "1", "--no-recover", "-o", "s.npz"]) == 1
    )
    output = capsys.readouterr()
    assert "lower bound" in output.out
    assert "still holds" in output.err
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mores"], "neither a file nor one of the potentials morse"),
        (["morse", "-p", "Q=1"], "NAME=VALUE for G, L"),
        (["morse", "-p", "G=big"], "must be a number"),
        (["morse", "-p", "G=1", "-p", "G=2"], "given twice"),
        (["morse", "--shape", "8x8", "--extent", "0:1"], "extent must give a pair"),
        (["morse", "--extent", "1:1"], "zero length"),
        (["morse", "-o", "missing/s.npz"], "does not exist"),
        (["morse", "--plot", "s.txt"], "must end in"),
        (["odd.csv"], "must be even"),
        (["odd.csv", "-p", "G=1"], "for a named potential"),
    ],
)
def test_bad_input_is_one_line(arguments, message, capsys, folder):
    (folder / "odd.csv").write_text("0.0\n1.0\n2.0\n")
    assert run(["ground-state", *arguments]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
