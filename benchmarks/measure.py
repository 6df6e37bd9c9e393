"""What every benchmark shares: timing, peak memory, and rows for the table of ratios.

Import it before NumPy: it holds every library to one thread.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

for _name in ("ISOMASS", "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM"):
    os.environ.setdefault(f"{_name}_THREADS", "1")


@dataclass(frozen=True)
class Row:
    """One measured figure, as a row of a Markdown table."""

    what: str
    value: float
    detail: str = ""

    def __str__(self) -> str:
        return f"| {self.what} | {self.value:.3g} | {self.detail} |"


def best_time(job: Callable[[], object], repeats: int = 3, warm: bool = True) -> float:
    """The least wall time of `job` in seconds, after one untimed call that compiles it."""
    if warm:
        job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(jobs: list[Callable[[], object]], rounds: int) -> list[float]:
    """The least wall time of each job. They run in turns, so that all meet the machine's drift."""
    times = [[best_time(job, 1, warm=k == 0) for job in jobs] for k in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


def peak_bytes(setup: str, job: str) -> int:
    """How far `job` raises the resident memory of a new process that has run `setup` (Linux)."""
    script = f"""{setup}
def _bytes(key):
    lines = open("/proc/self/status").read().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(key)).split()[1])
import ctypes, gc
gc.collect()
ctypes.CDLL("libc.so.6").malloc_trim(0)
open("/proc/self/clear_refs", "w").write("5")
_before = _bytes("VmRSS")
{job}
print(_bytes("VmHWM") - _before)"""
    done = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, check=True)
    return int(done.stdout.split()[-1])
