"""The quotas that a container or a batch system sets on this process, in Linux's control groups."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_quota() -> float:
    """Return the most bytes that the process's groups allow, or infinity."""
    return min(_least("", "memory.max"), _least("memory", "memory.limit_in_bytes"))


@cache
def core_quota() -> float:
    """Return how many cores' worth of time the process's groups allow, or infinity."""
    return min(_least("", "cpu.max"), _least("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"))


def _least(controller: str, *names: str) -> float:
    """Return the least limit in the process's group and those above it.

    The files `names` hold a number, or a ratio of two. Version 2 has no `controller`.
    """
    group, least = Path(), math.inf
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
    for folder in (group, *group.parents):
        with suppress(OSError, ValueError):  # "max" stands for no limit, as does -1.
            text = " ".join((_ROOT / controller / folder / name).read_text() for name in names)
            limit, *period = map(float, text.split())
            least = min(least, limit / math.prod(period) if limit > 0 else math.inf)
    return least
