"""Whether a launcher such as mpiexec started this process, and the ranks that it belongs to.

The environment tells, so that a command that runs alone never loads MPI.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TYPE_CHECKING

from isomass.errors import InputError

if TYPE_CHECKING:
    from isomass.support.comm import Communicator

_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),  # MPICH and its kin
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # A batch script has SLURM_NTASKS, but no step.
)


def launched() -> tuple[int, int]:
    """Return this process's rank and the number of ranks: 0 and 1 without a launcher."""
    for names in _VARIABLES:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return 0, 1


@contextmanager
def first_rank_prints(arguments: Sequence[str]) -> Iterator[None]:
    """Silence all ranks but the first, if the command is one that they run together."""
    if launched()[0] == 0 or list(arguments[:1]) != ["remap"] or "--no-mpi" in arguments:
        yield
        return
    with open(os.devnull, "w", encoding="utf-8") as sink:  # noqa: SIM117
        with redirect_stdout(sink), redirect_stderr(sink):
            yield


def join(task: object) -> "Communicator":
    """Join the launcher's ranks, which must share one `task`. Call it before NumPy loads."""
    size = launched()[1]
    for library in ("OMP", "OPENBLAS", "MKL"):  # Each would start a thread for every core.
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{size} ranks were started, but MPI cannot be loaded ({str(error).splitlines()[0]}): "
            "run pip install 'isomass[mpi]', or pip install mpi4py to use the machine's own MPI"
        ) from None
    from isomass.distributed.comm import MpiCommunicator

    comm = MPI.COMM_WORLD
    if comm.Get_size() != size:
        library = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split())
        raise InputError(
            f"{size} ranks were started, but mpi4py sees {comm.Get_size()}: "
            f"use the launcher of the MPI that it loads, which is {library}"
        )
    ranks = MpiCommunicator.of(comm)
    with ranks.together():
        if len(set(ranks.gather(repr(task)))) > 1:
            raise InputError(
                "the ranks were given different arguments: add --no-mpi if each is to work alone"
            )
    return ranks
