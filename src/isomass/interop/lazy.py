"""Jobs on Dask arrays: a task for each chunk, and one remapper for each process."""

import math
import pickle
import threading
import uuid
from typing import Any
from weakref import WeakKeyDictionary

import dask
import dask.array as da
import numpy as np
from dask.delayed import delayed
from dask.utils import parse_bytes

from isomass.interop.jobs import Ends, Job, blocks_of, in_order, remapped
from isomass.interop.table import Held
from isomass.remapping import Remapper

_KEPT = 2  # The remappers that a worker keeps between computations.

_tokens: WeakKeyDictionary[Remapper, str] = WeakKeyDictionary()
_opened: dict[str, Remapper] = {}
_lock = threading.Lock()


class Parcel:
    """Carries a remapper to the workers as bytes.

    Unpickling a remapper finds its overlaps again, which is slow. So the scheduler never does it,
    and each worker does it once, when a task calls `opened`.
    """

    def __init__(self, token: str, content: Remapper | bytes) -> None:
        self.token, self.content = token, content
        self._remapper = content if isinstance(content, Remapper) else None

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.content, Remapper):
            self.content = pickle.dumps(self.content)
        return Parcel, (self.token, self.content)

    def __dask_tokenize__(self) -> str:
        return self.token

    def opened(self) -> Remapper:
        with _lock:
            if self._remapper is None:
                assert isinstance(self.content, bytes)
                self._remapper = _opened.pop(self.token, None) or pickle.loads(self.content)
                _opened[self.token] = self._remapper
                for token in list(_opened)[:-_KEPT]:
                    del _opened[token]
            return self._remapper


def lazily(job: Job, remapper: Remapper, ends: Ends, held: Held) -> list[Any]:
    """Return a job's results as Dask arrays, along its leading dimensions and then the target's."""
    token = _tokens.setdefault(remapper, uuid.uuid4().hex)
    parcel = delayed(Parcel(token, remapper), name=f"remapper-{token}", traverse=False)
    ways = delayed(ends, name=f"arrangements-{dask.base.tokenize(ends)}", traverse=False)
    order, count = (*job.leading, *ends[0].dims), len(job.leading)
    arrays = []
    for each in job.inputs:
        array = held.chunked.get(each.name)
        if array is None:
            array = da.from_array(held.view[each.name].whole(), -1)
        arrays.append(in_order(array, each.dims, order))
    first = next(
        (a for a, v in zip(arrays, job.variables, strict=False) if v.name in held.chunked),
        arrays[0],
    )
    chunks = _leading_chunks(first.chunks[:count], job, ends)
    inputs: list[Any] = []
    for array in arrays:
        own = [c if sum(c) == n else -1 for c, n in zip(chunks, array.shape, strict=False)]
        inputs += [array.rechunk((*own, *[-1] * len(ends[0].dims))), tuple(range(len(order)))]
    new = {-1 - k: n for k, n in enumerate((len(job.forms), *ends[1].sizes))}
    axes = (-1, *range(count), *list(new)[1:])
    dtype = np.result_type(*(form.dtype for form in job.forms))
    stack = da.blockwise(
        _Task(job, dtype), axes, parcel, None, ways, None, *inputs,
        new_axes=new, concatenate=True, align_arrays=False, token="regrid",
        meta=np.empty((0,) * len(axes), dtype),
    )  # fmt: skip
    return [stack[k].astype(form.dtype) for k, form in enumerate(job.forms)]


def _leading_chunks(chunks: Any, job: Job, ends: Ends) -> list[tuple[int, ...]]:
    """Keep the user's chunks, but split those that grow too large once they span a whole mesh."""
    chunks = [*chunks[:-1], (sum(chunks[-1]),)] if job.linked else list(chunks)
    field = job.forms[0].dtype.itemsize * max(math.prod(end.sizes) for end in ends)
    most = parse_bytes(dask.config.get("array.chunk-size")) // field
    for k in range(len(chunks) - job.linked):
        step = max(most // max(math.prod(map(max, chunks[k + 1 :])), 1), 1)
        chunks[k] = tuple(min(step, n - s) for n in chunks[k] for s in range(0, n, step)) or (0,)
        most //= max(*chunks[k], 1)
    return chunks


class _Task:
    """Remaps a chunk of each input, and stacks the results."""

    def __init__(self, job: Job, dtype: np.dtype) -> None:
        self.job, self.dtype = job, dtype

    def __call__(self, parcel: Parcel, ends: Any, *chunks: np.ndarray) -> np.ndarray:
        job, remapper = self.job, parcel.opened()
        shape = chunks[0].shape[: len(job.leading)]
        stack = np.empty((len(job.forms), *shape, *ends[1].sizes), self.dtype)
        whole = [np.broadcast_to(each, chunks[0].shape) for each in chunks]
        size = max(math.prod(end.sizes) for end in ends) * len(chunks)
        for place in blocks_of(shape, size, int(job.linked)):
            stack[:, *place] = remapped(job, remapper, ends, [each[place] for each in whole])
        return stack
