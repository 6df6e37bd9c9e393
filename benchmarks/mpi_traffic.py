"""The bytes and messages that an MPI rank sends, and an estimate for 1e9 cells on 1,000 ranks.

Each rank gives the same number of triangles of both meshes. The counts do not depend on the
machine, so the ranks may outnumber its cores. They are those of the rank that sends most. A
collective call counts once, with the bytes that the rank puts in.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import measure  # noqa: F401
import numpy as np

PER_RANK = 20_000
RANKS = (2, 4, 8, 16)
SPLITS = ("blocks", "slabs", "scattered")
LARGE_CELLS, LARGE_RANKS = 10**9, 1000
NAMES = ("bytes", "messages", "collectives")


def save_meshes(path: Path, ranks: int) -> None:
    from isomass.gallery.meshes import delaunay
    from isomass.mesh import cells_of

    meshes = [delaunay(PER_RANK * ranks, seed=seed) for seed in (0, 1)]
    np.savez(path, *(a for m in meshes for a in (m.points, cells_of(m).nodes.reshape(-1, 3))))


def own_cells(split: str, centres: np.ndarray, rank: int, ranks: int) -> np.ndarray:
    """Equal shares. Blocks are slabs that are cut again across."""
    if split == "scattered":
        return np.arange(rank, len(centres), ranks)
    across = 1 if split == "slabs" else 2 ** (ranks.bit_length() // 2)
    slab = np.array_split(np.argsort(centres[:, 0]), ranks // across)[rank // across]
    return np.array_split(slab[np.argsort(centres[slab, 1])], across)[rank % across]


def work(path: str) -> None:
    from mpi4py import MPI

    import isomass as im
    from isomass.distributed.comm import MpiCommunicator
    from isomass.gallery.fields import combo

    comm, arrays, table = MPI.COMM_WORLD, list(np.load(path).values()), {}
    traffic = MpiCommunicator.of(comm).traffic
    for split in SPLITS:
        meshes = []
        for points, cells, turn in ((*arrays[:2], 1), (*arrays[2:], -1)):
            own = own_cells(split, points[cells].mean(axis=1)[:, ::turn], comm.rank, comm.size)
            meshes.append(im.Mesh(points, cells[own]))
        marks = [[traffic[name] for name in NAMES]]
        remapper = im.Remapper(*meshes, comm=comm)
        marks.append([traffic[name] for name in NAMES])
        remapper(combo(*meshes[0].centroids.T))
        marks.append([traffic[name] for name in NAMES])
        sides = remapper._backend.sources, remapper._backend.targets
        halo = sum(len(side.mesh) for side in sides) / sum(side.n_owned for side in sides) - 1
        table[split] = np.max(comm.allgather([*np.diff(marks, axis=0).ravel(), halo]), 0).tolist()
    if comm.rank == 0:
        print(json.dumps(table))


def counts(ranks: int) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        save_meshes(path := Path(folder, "meshes.npz"), ranks)
        launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)]
        command = [*launcher, sys.executable, "-m", "mpi4py", __file__, path]
        return json.loads(subprocess.check_output(command, timeout=900))


def estimate(split: str, measured: list[float]) -> list[float]:
    """Bytes grow with a rank's cells, and the halo's share falls with their square root.

    Messages to neighbours stay as they are. Each stage also has two exchanges with the owners of a
    rank's cells: a fixed number for blocks, about sqrt(ranks) for slabs, and all if scattered.
    """
    cells = LARGE_CELLS / LARGE_RANKS / PER_RANK
    power = {"blocks": 0, "slabs": 0.5, "scattered": 1}[split]
    more = 2 * (LARGE_RANKS**power - RANKS[-1] ** power)
    factors, terms = [cells, 1, 1, cells, 1, 1, cells**-0.5], [0, more, 0, 0, more, 0, 0]
    return (np.multiply(measured, factors) + terms).tolist()


def line(ranks: str, split: str, figures: list[float]) -> str:
    stages = [f"{b / 1e6:.2f} | {m:,.0f} | {c:.0f}" for b, m, c in (figures[:3], figures[3:6])]
    return f"| {ranks} | {split} | {' | '.join(stages)} | {100 * figures[6]:.0f} % |"


def main() -> None:
    print(
        "| ranks | split | set-up: MB | messages | collectives "
        "| remap: MB | messages | collectives | halo |\n|" + " --- |" * 9
    )
    for ranks in RANKS:
        table = counts(ranks)
        print(*(line(str(ranks), split, table[split]) for split in SPLITS), sep="\n", flush=True)
    for split in SPLITS:
        print(line(f"{LARGE_RANKS:,} (estimate)", split, estimate(split, table[split])))


if __name__ == "__main__":
    if sys.argv[1:]:
        work(sys.argv[1])
    else:
        main()
