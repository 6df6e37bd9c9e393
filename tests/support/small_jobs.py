"""Small jobs that reach most kernels. As a script, it saves their results in a .npz file."""

import sys

import numpy as np
from released import cases

from isomass.cli.small_jobs import JOBS
from isomass.support import jit

# These jobs would take many seconds as Python.
TOO_SLOW = ("back-and-forth", "discs", "noise", "p = 1", "simplex", "fans", "on a globe")


def remapped(name):
    remapper, values = cases.build(name)
    return remapper(values).values


def results():
    for name in cases.CASES:
        if not name.startswith("patch"):
            yield name, remapped(name)
    for kind, jobs in JOBS.items():
        for name, job in jobs.items():
            if name not in TOO_SLOW:
                yield f"{kind}: {name}", job()


if __name__ == "__main__":
    assert jit.AS_PYTHON
    np.savez(sys.argv[1], **dict(results()))
