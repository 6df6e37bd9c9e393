"""Redraw tutorial.png, by the tutorial's own code and command."""

import contextlib
import re
import shlex
import sys
import tempfile
from pathlib import Path

from PIL import Image

from isomass.cli.main import run

here = Path(__file__).resolve()
page = (here.parents[1] / "tutorial.md").read_text(encoding="utf-8")
command = re.search(r"^isomass (.* --plot rain.png)$", page, re.MULTILINE)[1]

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec("".join(re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)), {})
    if status := run(shlex.split(command)):
        sys.exit(status)
    with Image.open("rain.png") as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, kmeans=2)
small.save(here.with_suffix(".png"), optimize=True)
