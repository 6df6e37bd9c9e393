"""Take long sums to a few units of round-off, with the same bits on any number of threads."""

import math
from collections.abc import Iterable

import numpy as np

from isomass.support.arrays import Floats, Indices
from isomass.support.jit import add, kernel_noalloc, kernel_reassoc
from isomass.support.threads import run_blocks

LONG_BLOCK = 2**17
"""Cells in a block of a kernel that does little for each."""

RUN = 512
"""Terms in a plain sum. Such sums are then added with compensation."""


def total(weights: Floats, values: Floats) -> float:
    """Return `sum(weights * values)`."""
    return math.fsum(run_blocks(_dot, len(values), weights, values, block=LONG_BLOCK))


def totals_by_component(weights: Floats, values: Floats, labels: Indices, count: int) -> Floats:
    """Sum `weights * values` by component. `labels` is empty if there is only one."""
    if len(labels) == 0:
        return np.array([total(weights, values)])
    sums = np.zeros((count, 2))
    _dot_by_component(weights, values, labels, sums)
    return sums.sum(axis=1)


def column_sums(parts: Iterable[tuple[float, ...]]) -> list[float]:
    """Add up the results of blocks."""
    return [math.fsum(column) for column in zip(*parts, strict=True)]


@kernel_reassoc
def short_dot(weights: Floats, values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += weights[i] * values[i]
    return result


@kernel_noalloc
def _dot(start: int, stop: int, weights: Floats, values: Floats) -> float:
    result = error = 0.0
    for i in range(start, stop, RUN):
        end = min(i + RUN, stop)
        result, error = add(result, error, short_dot(weights[i:end], values[i:end]))
    return result + error if np.isfinite(result) else np.nan


@kernel_noalloc
def _dot_by_component(weights: Floats, values: Floats, labels: Indices, sums: Floats) -> None:
    for i in range(len(values)):
        c = labels[i]
        sums[c, 0], sums[c, 1] = add(sums[c, 0], sums[c, 1], weights[i] * values[i])
