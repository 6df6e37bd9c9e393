"""Refuse work that cannot fit in memory, before it starts."""

import os
from contextlib import suppress
from functools import cache

from isomass.errors import InputError
from isomass.support.cgroups import memory_quota


@cache
def memory_limit() -> float:
    """Return the least of physical memory, the quota and `ulimit -v`, in bytes, or infinity."""
    limit = memory_quota()
    with suppress(AttributeError, ValueError, OSError):
        limit = min(limit, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        soft = resource.getrlimit(resource.RLIMIT_AS)[0]
        limit = min(limit, soft) if soft > 0 else limit
    return limit


def require_memory(needed: float, work: str, advice: str) -> None:
    """Raise InputError if `work`, a noun phrase, needs more bytes than there are."""
    if needed > memory_limit():
        raise InputError(
            f"{work} needs about {needed / 2**30:,.1f} GiB of memory, and this machine has "
            f"{memory_limit() / 2**30:,.1f} GiB: {advice}"
        )
