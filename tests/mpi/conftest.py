import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent
JOB = Path(__file__).with_name("job.py")


@pytest.fixture(scope="session")
def mpiexec():
    def launch(ranks, *command, seconds=120, **options):
        """Run a job. One that outlasts its time is ended through its launcher, with all ranks."""
        with subprocess.Popen(
            [BIN / "mpiexec", "-n", str(ranks), *command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        ) as job:
            try:
                out, err = job.communicate(timeout=seconds)
            except subprocess.TimeoutExpired:
                job.terminate()
                pytest.fail(f"{ranks} ranks hung: {job.communicate(timeout=30)}")
        return subprocess.CompletedProcess(command, job.returncode, out, err)

    return launch


@pytest.fixture(scope="session")
def outcomes(mpiexec, tmp_path_factory):
    """By case, what went wrong on so many ranks. The job of one rank goes first: it compiles the
    kernels, and leaves the serial answers in the folder for the others."""
    folder = tmp_path_factory.mktemp("mpi")

    @cache
    def launch(ranks):
        command = sys.executable, "-m", "mpi4py", JOB, folder
        try:
            return mpiexec(ranks, *command, seconds=600 if ranks == 1 else 180).stderr
        except pytest.fail.Exception as hung:
            return str(hung)

    def of(ranks):
        for count in (1, ranks):
            log, report = launch(count), folder / f"{count}.json"
            assert report.exists(), log
        return json.loads(report.read_text())

    return of
