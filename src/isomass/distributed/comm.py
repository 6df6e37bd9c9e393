"""Messages between ranks, such that an error on one is raised on all and nothing hangs.

Every collective step begins with one small all-reduce, whose first entry counts failures. A rank
that fails makes that same call once more, whatever the others were about to do, and reaches them.
"""

import os
import pickle
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from isomass.errors import InputError, IsomassError
from isomass.support.arrays import Floats
from isomass.support.comm import Communicator, Numbers
from isomass.support.threads import share_cores, usable_cores

_SHORT = 15  # Sums of so many numbers travel with the count of failures.
_NAP = 1e-4  # seconds


class MpiCommunicator(Communicator):
    """A private copy of a communicator. `traffic` counts what this rank has sent to others."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self.traffic = {"bytes": 0, "messages": 0, "collectives": 0}
        self._depth, self._failed = 0, False
        self._crowded = _share_machine(comm) > usable_cores()

    @classmethod
    def of(cls, comm: Any) -> "MpiCommunicator":
        """Return the copy of a user's communicator, which is made once and freed with it."""
        if isinstance(comm, cls):
            return comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError(f"comm must be a communicator such as MPI.COMM_WORLD, not {comm!r}")
        if comm.Get_attr(_key()) is None:
            comm.Set_attr(_key(), cls(comm.Dup()))
        return comm.Get_attr(_key())

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work that all ranks enter, and leave either all with an error or none.

        It may be nested, but an error must then leave the outermost block too.
        """
        self._depth += 1
        try:
            yield
            self._check()
        except BaseException as error:
            if not self._failed:
                self._check(error=error)
            raise
        finally:
            self._depth -= 1
            self._failed &= self._depth > 0

    def sum(self, numbers: Numbers) -> Numbers:
        if not (isinstance(numbers, np.ndarray) and numbers.dtype == np.float64):
            return cast(Numbers, sum(self.gather(numbers)))
        short = numbers.size <= _SHORT
        sums = self._check(numbers.ravel()) if short else self._reduce(numbers, MPI.SUM)
        return cast(Numbers, sums.reshape(numbers.shape))

    def any(self, flag: bool | np.bool_) -> bool:
        return bool(self._check([flag])[0])

    def least(self, numbers: Floats) -> Floats:
        return self._reduce(numbers, MPI.MIN)

    def gather(self, item: Any) -> list[Any]:
        parcel, sizes = pickle.dumps(item), np.empty(self.size, np.int64)
        size = np.array([len(parcel)], np.int64)
        self._count(len(parcel))
        with self._step():
            self._wait(self.comm.Iallgather(size, sizes))
            parcels = np.empty(sizes.sum(), np.uint8)
            self._wait(self.comm.Iallgatherv(parcel, [parcels, sizes, MPI.BYTE]))
        return [pickle.loads(each.data) for each in np.split(parcels, np.cumsum(sizes[:-1]))]

    def exchange(self, outgoing: Mapping[int, Any]) -> dict[int, Any]:
        """Send each rank its item, and return by rank those that came. For the set-up."""
        parcels = {
            rank: np.frombuffer(pickle.dumps(item, protocol=5), np.uint8)
            for rank, item in outgoing.items()
            if rank != self.rank
        }
        sending, coming = np.zeros((2, self.size), np.int64)
        sending[list(parcels)] = [len(parcel) for parcel in parcels.values()]
        self._count(sending.nbytes)
        with self._step():
            self._wait(self.comm.Ialltoall(sending, coming))
            post = {int(rank): np.empty(coming[rank], np.uint8) for rank in np.flatnonzero(coming)}
            self._transfer(parcels, post)
        incoming = {rank: pickle.loads(parcel.data) for rank, parcel in post.items()}
        if self.rank in outgoing:
            incoming[self.rank] = outgoing[self.rank]
        return dict(sorted(incoming.items()))

    def swap(self, outgoing: Mapping[int, np.ndarray], incoming: Mapping[int, np.ndarray]) -> None:
        """Send arrays to the other ranks among the keys, and fill those that they will send."""
        with self._step():
            self._transfer(outgoing, incoming)

    def _transfer(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        requests = [self.comm.Irecv(a, rank) for rank, a in incoming.items() if rank != self.rank]
        for rank, array in outgoing.items():
            if rank != self.rank:
                requests.append(self.comm.Isend(array, rank))
                self.traffic["bytes"] += array.nbytes
                self.traffic["messages"] += 1
        self._wait(*requests)

    def _wait(self, *requests: Any) -> None:
        """MPI's own wait is deaf to Ctrl-C, and keeps a core from ranks that have work to do."""
        while not MPI.Request.Testall(requests):
            if self._crowded:
                time.sleep(_NAP)

    def _reduce(self, numbers: Floats, operation: Any) -> Floats:
        result = np.array(numbers, np.float64, order="C")
        with self._step():
            self._wait(self.comm.Iallreduce(MPI.IN_PLACE, result, operation))
        self._count(result.nbytes)
        return result

    def _check(self, numbers: Any = (), error: BaseException | None = None) -> Floats:
        with self._step(numbers, error) as sums:
            return sums

    @contextmanager
    def _step(self, numbers: Any = (), error: BaseException | None = None) -> Iterator[Floats]:
        """Raise any rank's `error`; else yield the sums of a few `numbers` to a block of MPI calls.

        A rank that fails or is interrupted between such calls cannot tell the others, so it ends
        the job.
        """
        message = np.zeros(1 + _SHORT)
        message[0], message[1 : 1 + len(numbers)] = error is not None, numbers
        report = None if error is None else _report(error)
        self._count(message.nbytes)
        try:
            self._wait(self.comm.Iallreduce(MPI.IN_PLACE, message))
            if not message[0]:
                yield message[1 : 1 + len(numbers)]
                return
            reports = self.comm.allgather(report)
        except BaseException as fatal:
            interrupted = isinstance(fatal, KeyboardInterrupt)
            if not interrupted:
                os.write(2, f"on rank {self.rank}: {traceback.format_exc()}".encode())
            self.comm.Abort(130 if interrupted else 1)
        self._failed = True
        rank = next(rank for rank, theirs in enumerate(reports) if theirs)
        if error is not None and reports.count(report) == self.size:
            raise error
        kind, text = reports[rank]
        raise kind(f"on rank {rank}: {text}") from error

    def _count(self, size: int) -> None:
        self.traffic["bytes"] += size
        self.traffic["collectives"] += 1


def _report(error: BaseException) -> tuple[type[BaseException], str]:
    """Return the error's nearest class that every rank can make from a message, and that."""
    for kind in type(error).__mro__:
        if kind.__module__ in ("builtins", IsomassError.__module__):
            with suppress(TypeError):
                kind("")
                break
    return kind, str(error) or type(error).__name__


@cache
def _key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.comm.Free())


def _share_machine(comm: Any) -> int:
    """Divide the cores among the ranks of this machine that may use the same ones; count those."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharers = sum(bool(cores & theirs) for theirs in machine.allgather(cores))
    machine.Free()
    share_cores(sharers)
    return sharers
