"""The README, the manual and the examples do what they say."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import isomass as im
from isomass.cli.main import COMMANDS, group

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_of(page):
    return re.findall(r"^```python\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks_of(p)], ids=lambda page: page.name)
def test_code_blocks_run(page):
    names = {"__name__": "__main__"}
    for block in blocks_of(page):
        exec(compile(block, page.name, "exec"), names)
    assert "im" in names


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`]*`", "", text_of(page), flags=re.DOTALL)
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", prose):
            assert "://" in target or (page.parent / target).exists(), (page.name, target)
    for page in PAGES[1:]:
        assert page.name in text_of(PAGES[0])


def test_the_reference_is_whole():
    python, commands = (text_of(ROOT / "docs" / name) for name in ("reference.md", "commands.md"))
    for name in set(im.__all__) - {"gallery"}:
        assert f"### `{name}" in python
    for name in COMMANDS:
        section = commands.split(f"## `isomass {name}`")[1].split("\n## ")[0]
        for parameter in group.get_command(None, name).params:
            assert all(flag in section for flag in parameter.opts if flag.startswith("-"))


def check_moving_mesh(names):
    assert max(abs(names["mass_drift"]), names["momentum_drift"]) < 1e-12
    assert 1 <= names["density"].min() < names["density"].max() <= 2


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
