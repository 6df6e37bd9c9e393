"""Two MPI ranks against one process, on 2,000,000 triangles: time and peak memory.

The job is whole: it builds both meshes from arrays, sets up a Remapper, and remaps one field. The
one process runs the serial code. The two ranks hold slabs of the source along x, and of the target
along y. Every process has one thread, and its memory is its whole resident peak (Linux).
It takes about a minute, and needs two cores with nothing else to do.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from measure import Row, best_time

CELLS = 2_000_000
ROUNDS = 2  # of both jobs in turn, so that a busy spell of the machine does not fall on one alone


def save_mesh(folder: Path, axis: int) -> None:
    """Save a mesh whole, and as two slabs along the `axis`."""
    import numpy as np

    from isomass.gallery.meshes import delaunay
    from isomass.mesh import cells_of

    mesh = delaunay(CELLS, seed=axis)
    cells, upper = cells_of(mesh).nodes.reshape(-1, 3), mesh.centroids[:, axis] > 0.5
    for name, own in (("whole", cells), ("0", cells[~upper]), ("1", cells[upper])):
        used = np.bincount(own.ravel(), minlength=len(mesh.points)) > 0
        numbers = np.cumsum(used, dtype=np.int32) - 1
        np.savez(folder / f"{name}-{axis}.npz", mesh.points[used], numbers[own])


def work(folder: str, kind: str) -> None:
    """Print the job's best time, and the greatest peak memory of any rank in its first run."""
    import numpy as np

    import isomass as im
    from isomass.gallery.fields import combo

    comm, name = None, "whole"
    if kind == "mpi":
        from mpi4py import MPI

        comm, name = MPI.COMM_WORLD, str(MPI.COMM_WORLD.rank)
    source, target = (list(np.load(f"{folder}/{name}-{axis}.npz").values()) for axis in (0, 1))
    values = combo(*source[0][source[1][:, 0]].T)

    def job() -> None:
        im.Remapper(im.Mesh(*source), im.Mesh(*target), comm=comm)(values)
        if comm is not None:  # The time is that of the slower rank.
            comm.Barrier()

    job()
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    figures = [(best_time(job, 2, warm=False), peak)]
    figures = figures if comm is None else comm.allgather(figures[0])
    if name != "1":
        print(json.dumps(np.max(figures, axis=0).tolist()))


def rows() -> list[Row]:
    script = [sys.executable, __file__]
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"]
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(2) as pool:  # Qhull takes longer than any of the jobs.
            list(pool.map(save_mesh, [Path(folder)] * 2, (0, 1)))
        commands = [*script, folder, "serial"], [*launcher, *script, folder, "mpi"]
        runs = [json.loads(subprocess.check_output(c, timeout=900)) for c in commands * ROUNDS]
    # The least of the rounds, as the first may have compiled kernels.
    (one, whole), (two, part) = (map(min, zip(*runs[k::2], strict=True)) for k in (0, 1))
    what = f"MPI, {CELLS:,} triangles"
    times, peaks = f"{one:.2f} s, {two:.2f} s", f"{whole / 1e6:,.0f} MB, {part / 1e6:,.0f} MB"
    return [
        Row(f"{what}: speed of two ranks over one", one / two, times),
        Row(f"{what}: a rank's peak memory over the serial peak", part / whole, peaks),
    ]


if __name__ == "__main__":
    if sys.argv[1:]:
        work(*sys.argv[1:])
    else:
        print(*rows(), sep="\n")
