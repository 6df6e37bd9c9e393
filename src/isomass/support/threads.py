"""One small pool of threads that runs kernels over fixed blocks.

Blocks depend on the size of the work alone, and results come back in block order, so an answer
has the same bits on any number of threads.
"""

import math
import operator
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from isomass.errors import InputError
from isomass.support.cgroups import core_quota

Result = TypeVar("Result")

BLOCK = 16384

_chosen: int | None = None
_sharers = 1
_pools: dict[int, ThreadPoolExecutor] = {}


def set_threads(n: int | None) -> None:
    """Use `n` threads from now on, or the default again for None.

    The default is the environment variable `ISOMASS_THREADS` if it is set, else the number of
    cores that the process may use. Raises InputError unless `n` is a positive whole number.
    """
    global _chosen
    _chosen = None if n is None else _positive(n, "the number of threads")


def chosen_threads() -> int | None:
    """The number of threads that the user asked for, if any."""
    if _chosen is not None:
        return _chosen
    text = os.environ.get("ISOMASS_THREADS", "").strip()
    if not text:
        return None
    return _positive(int(text) if text.isdecimal() else text, "ISOMASS_THREADS")


def usable_cores() -> int:
    """Return the number of cores that this process may run on, or its quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, core_quota()))


def share_cores(processes: int) -> None:
    """By default use only one share of the cores, as so many processes run on them."""
    global _sharers
    _sharers = max(_sharers, processes)


def thread_count() -> int:
    """The number of threads in force."""
    return chosen_threads() or max(1, usable_cores() // _sharers)


def run_blocks(
    work: Callable[..., Result], size: int, *args: Any, block: int = BLOCK
) -> list[Result]:
    """Return `work(start, stop, *args)` for each block of `range(size)`, in block order.

    The caller works too, so a call from inside a block, or from two threads at once, cannot
    deadlock. An exception, Ctrl-C included, stops the other threads at their next block.
    """
    if size <= block:
        return [work(0, size, *args)]
    starts = range(0, size, block)
    threads = thread_count()
    if threads == 1:
        return [work(start, min(start + block, size), *args) for start in starts]

    results: list[Any] = [None] * len(starts)
    waiting = iter(starts)
    turn = threading.Lock()
    failed = threading.Event()

    def drain() -> None:
        try:
            while not failed.is_set():
                with turn:
                    start = next(waiting, None)
                if start is None:
                    return
                results[start // block] = work(start, min(start + block, size), *args)
        except BaseException:
            failed.set()
            raise

    pool = _pool(threads - 1)
    helpers = [pool.submit(drain) for _ in range(min(threads, len(starts)) - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


def run_together(*jobs: Callable[[], Any]) -> list[Any]:
    """Run independent jobs on the pool, and return their results in order."""
    return run_blocks(lambda start, _stop: jobs[start](), len(jobs), block=1)


def _pool(workers: int) -> ThreadPoolExecutor:
    if workers not in _pools:
        _pools.setdefault(workers, ThreadPoolExecutor(workers, "isomass"))
    return _pools[workers]


def _positive(value: Any, name: str) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return operator.index(value)


if hasattr(os, "register_at_fork"):  # A forked child inherits the pools but not their threads.
    os.register_at_fork(after_in_child=_pools.clear)
