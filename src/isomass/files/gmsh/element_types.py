"""Gmsh's element types, of every order. Each lists its corners first."""

from isomass.errors import InputError

# For each dimension and number of corners: the complete types from order 1 upwards, and those
# with nodes on their edges alone from order 2 upwards.
_FAMILIES = {
    (1, 2): ((1, 8, 26, 27, 28, *range(62, 67)), ()),
    (2, 3): ((2, 9, 21, 23, 25, *range(42, 47)), (9, 20, 22, 24, *range(52, 57))),
    (2, 4): ((3, 10, 36, 37, 38, *range(47, 52)), (16, 39, 40, 41, *range(57, 62))),
    (3, 4): ((4, 11, 29, 30, 31, *range(71, 76)), (11, 137, 32, 33, *range(79, 84))),
    (3, 5): ((7, 14, *range(118, 125)), (19, *range(125, 132))),
    (3, 6): ((6, 13, 90, 91, *range(106, 111)), (18, *range(111, 118))),
    (3, 8): ((5, 12, *range(92, 99)), (17, *range(99, 106))),
}


def _table() -> dict[int, tuple[int, int, int]]:
    table = {15: (0, 1, 1)}
    for (dim, corners), (complete, hollow) in _FAMILIES.items():
        for n, code in enumerate(complete, 2):  # With n nodes along an edge.
            triangle = n * (n + 1) // 2
            solids = {4: triangle * (n + 2) // 3, 5: triangle * (2 * n + 1) // 3, 6: triangle * n}
            nodes = (solids if dim == 3 else {3: triangle}).get(corners, n**dim)
            table[code] = dim, corners, nodes
        edges = {4: 6, 5: 8, 6: 9, 8: 12}[corners] if dim == 3 else corners
        for inner, code in enumerate(hollow, 1):
            table[code] = dim, corners, corners + edges * inner
    return table


_TYPES = _table()


def shape_of(kind: int) -> tuple[int, int, int]:
    """Return an element type's dimension, and its numbers of corners and of nodes."""
    if kind not in _TYPES:
        raise InputError(f"it has elements of Gmsh type {kind}, which is not read")
    return _TYPES[kind]
