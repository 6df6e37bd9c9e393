"""The sides that a sweep line meets, in order from below, as a treap (Seidel and Aragon,
*Randomized search trees*, 1996).

A table has a row for each side, and a last one, -1, that stands for none. Its child is the root.
"""

import numpy as np

from isomass.support.jit import inline, int64, kernel_noalloc

LOW, HIGH, PARENT, BELOW, ABOVE, WAY, TOTAL = range(7)
"""The columns: two children, the parent, the two neighbours, 1 or -1 for a side that runs forwards
or backwards, and the sum of that over the subtree."""


@inline
def _priority(side: int) -> int:
    mixed = (side * 0x2545F491) & 0x7FFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0x7FFFFFFF
    return ((mixed ^ (mixed >> 13)) * 0x297A2D39) & 0x7FFFFFFF


@kernel_noalloc
def _lift(tree: np.ndarray, side: int) -> None:
    """Rotate a side above its parent."""
    parent = tree[side, PARENT]
    top, branch = tree[parent, PARENT], int64(tree[parent, HIGH] == side)
    inner = tree[side, 1 - branch]
    tree[parent, branch], tree[inner, PARENT] = inner, parent
    tree[side, 1 - branch], tree[parent, PARENT] = parent, side
    tree[top, int64(tree[top, HIGH] == parent)], tree[side, PARENT] = side, top
    tree[side, TOTAL] = tree[parent, TOTAL]
    children = tree[tree[parent, LOW], TOTAL] + tree[tree[parent, HIGH], TOTAL]
    tree[parent, TOTAL] = tree[parent, WAY] + children


@inline
def _count(tree: np.ndarray, side: int, change: int) -> None:
    while side >= 0:
        tree[side, TOTAL] += change
        side = tree[side, PARENT]


@inline
def insert(tree: np.ndarray, side: int, parent: int, branch: int) -> None:
    """Add a side as the child `LOW` or `HIGH` of a `parent` that has none there."""
    beyond = tree[parent, BELOW + branch] if parent >= 0 else -1
    tree[side, LOW], tree[side, HIGH], tree[side, PARENT], tree[side, TOTAL] = -1, -1, parent, 0
    tree[side, BELOW + branch], tree[side, ABOVE - branch] = beyond, parent
    tree[parent, branch] = tree[parent, BELOW + branch] = tree[beyond, ABOVE - branch] = side
    _count(tree, side, tree[side, WAY])
    while tree[side, PARENT] >= 0 and _priority(side) > _priority(tree[side, PARENT]):
        _lift(tree, side)


@inline
def remove(tree: np.ndarray, side: int) -> None:
    """Take a side out."""
    while tree[side, LOW] >= 0 and tree[side, HIGH] >= 0:
        low, high = tree[side, LOW], tree[side, HIGH]
        _lift(tree, low if _priority(low) > _priority(high) else high)
    parent, child = tree[side, PARENT], max(tree[side, LOW], tree[side, HIGH])
    tree[parent, int64(tree[parent, HIGH] == side)], tree[child, PARENT] = child, parent
    _count(tree, parent, -tree[side, WAY])
    below, above = tree[side, BELOW], tree[side, ABOVE]
    tree[below, ABOVE], tree[above, BELOW] = above, below


@inline
def winding_above(tree: np.ndarray, side: int) -> int:
    """Return the winding number just above a side."""
    winding = tree[side, TOTAL] - tree[tree[side, HIGH], TOTAL]
    while tree[side, PARENT] >= 0:
        parent = tree[side, PARENT]
        if tree[parent, HIGH] == side:
            winding += tree[parent, TOTAL] - tree[side, TOTAL]
        side = parent
    return winding
