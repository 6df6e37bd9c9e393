"""One MPI job that runs every case for its number of ranks, and writes down what went wrong."""

import json
import os
import sys
import time
import traceback
from pathlib import Path

os.environ.pop("ISOMASS_THREADS", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from mpi.cases import cases_for
from mpi4py import MPI


def main(folder):
    comm, report = MPI.COMM_WORLD, {}
    os.chdir(folder)
    for name, case in cases_for(comm.size).items():
        fault, start = "", time.perf_counter()
        try:
            case(comm)
        except Exception:
            fault = f"rank {comm.rank}: {traceback.format_exc()}"
        if fault or comm.rank == 0:
            print(f"{name}: {time.perf_counter() - start:.2f} s {fault}", file=sys.stderr)
        report[name] = "".join(comm.allgather(fault))
    if comm.rank == 0:
        Path(f"{comm.size}.json").write_text(json.dumps(report))


main(sys.argv[1])
