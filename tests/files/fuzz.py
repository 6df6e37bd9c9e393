"""Fuzz one parser with atheris: `fuzz.py PARSER FOLDER [libFuzzer's flags]`, or `make fuzz`.

A finding is an exception other than InputError, a RuntimeWarning, or a second of CPU time. The
first file for each goes to FOLDER/PARSER-findings, and the run goes on. The corpus is kept.
"""

import importlib
import pkgutil
import random
import resource
import sys
import time
import traceback
from pathlib import Path

import atheris

import isomass.mesh.submesh  # noqa: F401  Numba cannot compile kernels that atheris has marked.

with atheris.instrument_imports(include=["isomass"]):
    from isomass import files

    for module in pkgutil.walk_packages(files.__path__, "isomass.files."):
        importlib.import_module(module.name)

from specimens import is_read, mutated, specimens

parser, home, *flags = sys.argv[1:]
corpus, findings = Path(home, f"{parser}-corpus"), Path(home, f"{parser}-findings")
scratch = Path(home, f"{parser}-scratch")


def attempt(contents):
    start, finding, report = time.process_time(), "", ""
    try:
        is_read(parser, scratch, contents)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if "isomass" in Path(frame.filename).parts][-1:]
        finding = "-".join([type(error).__name__, *(f"{f.name}-{f.lineno}" for f in last)])
        report = traceback.format_exc()
    if not finding and time.process_time() - start > 1:
        finding = "slow"
    if finding and not (findings / finding).exists():
        (findings / finding).write_bytes(contents)
        print(f"FINDING {findings / finding}\n{report}", flush=True)


def mutate(contents, most, seed):
    """Take turns with libFuzzer, which seldom spells a large number."""
    if seed % 2:
        return atheris.Mutate(contents, most)
    return mutated(contents, random.Random(seed))[:most]


for folder in (corpus, findings, scratch):
    folder.mkdir(parents=True, exist_ok=True)
for number, contents in enumerate(specimens(parser, scratch)):
    assert is_read(parser, scratch, contents)  # This also compiles the kernels.
    (corpus / f"specimen-{number}").write_bytes(contents)
resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000,) * 2)
flags = [str(corpus), f"-artifact_prefix={findings}/", "-timeout=60", "-max_len=8192", *flags]
atheris.Setup([sys.argv[0], *flags], attempt, custom_mutator=mutate)
atheris.Fuzz()
