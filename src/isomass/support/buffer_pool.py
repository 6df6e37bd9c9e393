"""Large arrays whose memory is used again once their last view is gone.

The system hands out large blocks as untouched pages, and clearing those costs a moving-mesh loop
about as much as its arithmetic. Each topology therefore keeps the blocks of its earlier steps,
and they go when it goes.
"""

import math
import weakref
from typing import Any

import numpy as np

from isomass.support.memory import memory_limit

_LEAST = 2**18  # bytes; the allocator recycles smaller blocks by itself
_MOST = 12  # blocks of one size
_MOST_BYTES = 2**32


class BufferPool:
    """A store of memory blocks by size. It holds at most `limit` bytes, an eighth of the memory."""

    def __init__(self) -> None:
        self.limit = min(memory_limit() / 8, _MOST_BYTES)
        self.kept: dict[str, object] = {}  # what else is reused between steps: a solver's factors
        self._blocks: dict[int, list[np.ndarray]] = {}

    def empty(self, shape: int | tuple[int, ...]) -> np.ndarray:
        """Like `np.empty(shape)`."""
        size = shape if isinstance(shape, int) else math.prod(shape)
        if size * 8 < _LEAST:
            return np.empty(shape)
        try:
            block = self._blocks[size].pop()
        except (KeyError, IndexError):
            block = np.empty(size)
        owner = np.frombuffer(block.data)  # The base of every later view, so it outlives them.
        weakref.finalize(owner, _keep, weakref.ref(self), block).atexit = False
        return owner.reshape(shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return BufferPool, ()


def _keep(store: "weakref.ref[BufferPool]", block: np.ndarray) -> None:
    buffers = store()
    if buffers is not None:
        blocks = buffers._blocks.setdefault(len(block), [])
        held = sum(8 * size * len(each) for size, each in buffers._blocks.copy().items())
        if len(blocks) < _MOST and held + block.nbytes <= buffers.limit:
            blocks.append(block)
