"""The README, the manual and the examples do what they say."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import isomass as im
from isomass.cli.main import COMMANDS, run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted({*ROOT.glob("C*.md"), *ROOT.glob("docs/*.md")})]
# A block of Python or of commands, and what it prints if a block of text follows at once.
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
# These pages make the files that their commands read. The commands of other pages are not run.
WITH_FILES = {
    "README",
    "tutorial",
    "peers",
    "regrid",
    "sphere",
    "zones",
    "points",
    "rings",
    "files",
}
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
PEER = re.compile(r"^(?:import (xesmf|xugrid|medcoupling)|(cdo|ncremap|ncks) )", re.M)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def needs_an_absent_peer(code):
    """Peers are slow to start, so they run only if ISOMASS_PEERS lists them."""
    wanted = os.environ.get("ISOMASS_PEERS", "").split(",")
    return any("".join(names) not in wanted for names in PEER.findall(code))


def run_commands(code):
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "isomass":
            assert run(arguments) == 0, line
        else:
            subprocess.run([program, *arguments], check=True, stdin=subprocess.DEVNULL)


def assert_same_but_for_round_off(printed, stated):
    found, wanted = (NUMBER.split(" ".join(text.split())) for text in (printed, stated))
    assert found[::2] == wanted[::2], printed
    numbers = ([float(each) for each in parts[1::2]] for parts in (found, wanted))
    np.testing.assert_allclose(*numbers, rtol=1e-9, atol=1e-12, err_msg=printed)


def files_of_the_readme():
    """The README speaks of files that its reader has."""
    lonlat = im.Mesh.lonlat(12, 6)
    im.write("model.nc", lonlat, {"rain": np.ones(lonlat.shape)})
    im.write("grid.nc", im.Mesh.lonlat(8, 4))
    return {"dataset": xr.load_dataset("model.nc"), "like": xr.load_dataset("grid.nc")}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in text_of(page)], ids=lambda page: page.name
)
def test_code_blocks_run_and_print_what_the_page_says(page, capsys):
    names = {"__name__": "__main__", **(files_of_the_readme() if page == PAGES[0] else {})}
    for language, code, stated in BLOCK.findall(text_of(page)):
        if needs_an_absent_peer(code) or (language == "sh" and page.stem not in WITH_FILES):
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            run_commands(code)
        printed = capsys.readouterr().out
        if stated:
            assert_same_but_for_round_off(printed, stated)


def test_the_readme_lists_every_page():
    """`make docs` checks that links lead somewhere."""
    for page in PAGES[1:]:
        assert f"]({page.relative_to(ROOT).as_posix()})" in text_of(PAGES[0])


def test_the_reference_lists_every_public_name_and_command():
    python, commands = (text_of(ROOT / "docs" / name) for name in ("reference.md", "commands.md"))
    assert sorted(re.findall(r"`(\w+)`", python.partition("| --- |")[2])) == sorted(im.__all__)
    assert re.findall(r"^\| `isomass (\S+)`", commands, re.M) == list(COMMANDS)


def test_the_changelog_begins_with_this_release():
    latest = re.search(r"^## (\S+)", text_of(ROOT / "CHANGELOG.md"), re.M)[1]
    assert latest == im.__version__


def check_moving_mesh(names):
    assert 0.4 < np.mean(names["plain"][2] < 0) < 0.6
    assert names["careful"][2].min() >= 0


def check_coupling(names):
    assert abs(names["drift"]) < 1e-13
    plate, gas = names["plate"], names["gas"]
    first = 500 * plate.average(im.gallery.fields.combo) @ plate.volumes
    last = names["hot"] @ plate.volumes - np.sum(names["cool"] * gas.volumes)
    assert last == pytest.approx(first * (1 - 2 * names["RATE"]) ** names["STEPS"])


def check_morph(names):
    plan = names["plan"]
    shift = np.hypot(41 - 23.5, 41 - 23.5)  # From the ring's centre to the cross's.
    assert shift < plan.distance < 1.1 * shift
    with Image.open("morph.gif") as picture:
        assert picture.n_frames > 40


def check_phases(names):
    assert (names["found"][0, 0], names["found"][-1, -1]) == ("everywhere", "1 Dirac")
    assert Path("morse_phases.png").exists()


def check_plume(names):
    result = names["result"]
    assert result.mass_in == pytest.approx(result.mass_out + result.mass_after, rel=1e-12)
    speed = 1 - names["RADIUS"] ** 2  # At the middle of the inlet.
    assert result.mass_in == pytest.approx(2.5 / 2 * 0.2 * np.sqrt(np.pi) * speed, rel=0.02)
    assert 0 <= result.values.min() < 0.9 < result.values.max() <= 1
    assert len(im.read("plume.vtu").fields) == 3


def check_winds(names):
    result = names["result"]
    assert result.mass_after == pytest.approx(result.mass_before, rel=1e-13)
    assert 0 <= result.values.min() < 0.3 < result.values.max() <= 1
    assert Path("winds.png").exists()


EXAMPLES = {
    "moving_mesh": ([], check_moving_mesh),
    "coupling": ([], check_coupling),
    "morse_phase_diagram": (["3"], check_phases),
    "morph_images": ([], check_morph),
    "plume": ([], check_plume),
    "winds": ([], check_winds),
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples(path, monkeypatch):
    arguments, check = EXAMPLES[path.stem]
    monkeypatch.setattr(sys, "argv", [str(path), *arguments])
    check(runpy.run_path(str(path), run_name="__main__"))
