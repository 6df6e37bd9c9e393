"""The lesser and the greater of two numbers, for kernels.

Unlike `min` and `max`, each is a single instruction. If either number is NaN they give the second.
"""

from isomass.support.jit import inline


@inline
def lesser(one: float, other: float) -> float:
    return one if one < other else other


@inline
def greater(one: float, other: float) -> float:
    return one if one > other else other


@inline
def clamp(x: float, low: float, high: float) -> float:
    return lesser(greater(x, low), high)
