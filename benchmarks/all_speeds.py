"""Every speed benchmark, as one table. Name some, as in `all_speeds.py remap mpi`, to run those.

`release`, which compares with an earlier commit, runs only if it is named.
"""

import subprocess
import sys
from pathlib import Path

folder = Path(__file__).parent
names = sys.argv[1:] or [
    "remap",
    "fields",
    "solids",
    "sphere",
    "regrid",
    "zones",
    "columns",
    "moving",
    "cliffs",
    "advection",
    "transport",
    "ground_state",
    "files",
    "mpi",
]
print("| what | measured | detail |\n| --- | --- | --- |", flush=True)
for name in names:  # A process each, so that one's memory and threads cannot slow the next.
    script = f"import {name}_speed as speed; print(*speed.rows(), sep='\\n')"
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
