"""Meshes, fields and checks that the tests of remap share."""

import itertools
from functools import lru_cache

import numpy as np
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

import isomass as im
from isomass.mesh import cells_of


def linear(*x):
    return 1 + sum((k + 1) * axis for k, axis in enumerate(x))


def quadratic(*x):
    return linear(*x) ** 2 - 3 * x[0] ** 2


def wavy(*x):
    return 2 + np.prod([np.sin(5 * axis + k) for k, axis in enumerate(x)], axis=0)


def jump(*x):
    return 1.0 * (linear(*x) > linear(*[0.45] * len(x)))


def jittered(mesh, size, seed=0):
    """The unit box's mesh with its points moved by up to `size`, but not off the walls."""
    points = mesh.points
    steps = np.random.default_rng(seed).uniform(-size, size, points.shape)
    return mesh.moved(points + steps * ((points > 0) & (points < 1)))


def cell_lists(mesh):
    cells = cells_of(mesh)
    return [part.tolist() for part in np.split(cells.nodes, cells.offsets[1:-1])]


def loose(mesh, points=None):
    """The same cells with a topology of their own, which knows of no lattice."""
    return im.Mesh(mesh.points if points is None else points, cells_of(mesh))


def joined(*meshes):
    """Meshes side by side, each with its own points."""
    starts = np.cumsum([0] + [len(mesh.points) for mesh in meshes])
    cells = [
        [p + s for p in cell]
        for m, s in zip(meshes, starts, strict=False)
        for cell in cell_lists(m)
    ]
    return im.Mesh(np.vstack([mesh.points for mesh in meshes]), cells)


def chevrons(n, depth=0.8):
    """The unit square in n x n concave hexagons, which point along x, in mixed winding."""
    x, y = np.meshgrid(np.linspace(0, 1, n + 1), np.linspace(0, 1, 2 * n + 1), indexing="ij")
    x[1:-1, 1::2] += depth / n
    index = np.arange(x.size).reshape(x.shape)
    cells = [
        [*index[i + 1, 2 * j : 2 * j + 3], *index[i, 2 * j : 2 * j + 3][::-1]][:: (-1) ** (i + j)]
        for i, j in itertools.product(range(n), repeat=2)
    ]
    return im.Mesh(np.column_stack([x.ravel(), y.ravel()]), cells)


BOX_FACES = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


def mixed_solids(n, size):
    """The unit cube in warped hexahedra, six pyramids and a column of wedges, some mirrored."""
    grid = jittered(im.Mesh.grid((n, n, n)), size)
    points, cells = grid.points.tolist(), []
    for k, box in enumerate(cell_lists(grid)):
        if k == n**3 - 1:
            points.append(grid.points[box].mean(axis=0))
            cells += [[box[c] for c in face] + [len(points) - 1] for face in BOX_FACES]
        elif k < n:
            cells += [[box[c] for c in half] for half in [(0, 1, 2, 4, 5, 6), (0, 3, 2, 4, 7, 6)]]
        else:
            cells.append(box[4:] + box[:4] if k % 2 else box)
    return im.Mesh(points, cells)


def bent_polyhedra(n, size):
    """The unit cube in concave L-shaped polyhedra and boxes, with warped faces in any direction."""
    grid = jittered(im.Mesh.grid((2 * n, 2 * n, n)), size, seed=1)
    boxes, cells = np.reshape(cell_lists(grid), (n, 2, n, 2, n, 8)), []
    for i, j, k in itertools.product(range(n), repeat=3):
        four = boxes[i, :, j, :, k].reshape(4, 8)
        for group in (four[:3], four[3:]):
            faces = [tuple(box[list(face)]) for box in group for face in BOX_FACES]
            keys = [frozenset(face) for face in faces]
            cells.append([f for f, key in zip(faces, keys, strict=True) if keys.count(key) == 1])
    return im.Mesh.from_polyhedra(grid.points, cells)


def boxes(mesh):
    """The least and the greatest corner of each cell's box."""
    cells = cells_of(mesh)
    corners, starts = mesh.points[cells.nodes], cells.offsets[:-1]
    return np.minimum.reduceat(corners, starts), np.maximum.reduceat(corners, starts)


def meeting(ours, theirs, margin, periods):
    """A sparse matrix that says which of `ours` boxes come within `margin` of which of `theirs`."""
    (a, r), (b, s) = (((low + high) / 2, (high - low) / 2) for low, high in (ours, theirs))
    if periods is None:
        reach = r.max(axis=1) + s.max() + abs(margin)
        found = KDTree(b).query_ball_point(a, reach, p=np.inf)
        i, j = np.repeat(np.arange(len(a)), [*map(len, found)]), np.concatenate(found).astype(int)
        gaps = np.abs(a[i] - b[j])
    else:
        i, j = np.indices((len(a), len(b))).reshape(2, -1)
        gaps = np.abs((a[i] - b[j] + periods / 2) % periods - periods / 2)
    close = (gaps <= r[i] + s[j] + margin).all(axis=1)
    return csr_array((np.ones(close.sum()), (i[close], j[close])), shape=(len(a), len(b)))


@lru_cache(maxsize=32)
def neighbourhoods(source, target, periodic):
    """Target cells by the source cells that they may overlap, and those by the ones they touch."""
    periods = np.ptp(source.points, axis=0) if periodic else None
    ours, margin = boxes(source), 1e-14 * np.abs(source.points).max()
    return meeting(boxes(target), ours, -margin, periods), meeting(ours, ours, margin, periods)


def local_range(source, target, values, rings, periodic):
    """The range of the values round each target cell's valid donors, from the cells' boxes alone.

    On grids it is the local bounds themselves, and on other meshes a little wider.
    """
    overlaps, touches = neighbourhoods(source, target, periodic)
    values = np.ravel(values)
    near = overlaps.multiply(~np.isnan(values))
    if source.shape == target.shape:  # A sweep gives a cell the bounds of its old self.
        near = near + eye_array(source.n_cells)
    for _ in range(rings):
        near = near @ touches
    cells, seen = near.nonzero()
    low, high = np.full((2, target.n_cells), np.nan)
    np.fmin.at(low, cells, values[seen])
    np.fmax.at(high, cells, values[seen])
    return low.reshape(target.shape), high.reshape(target.shape)


def assert_promises(source, target, values, result, rings=1, periodic=False):
    """Check the bounds exactly, and the mass to 1e-13, from the arrays alone.

    The bounds must come from so many `rings` round the donors. Give None if they are not local.
    """
    if rings:
        low, high = local_range(source, target, values, rings, periodic)
        solid = (result.coverage > 0) & (target.volumes > 1e-14 * target.volumes.max())
        assert (low <= result.lower)[solid].all() and (result.upper <= high)[solid].all()
    covered = result.coverage > 0
    assert_array_equal(np.isnan(result.values), ~covered)
    assert (result.lower <= result.values)[covered].all()
    assert (result.values <= result.upper)[covered].all()
    masses = np.nan_to_num(values) * source.volumes
    after = (result.values * result.coverage * target.volumes)[covered].sum()
    allowed = 1e-13 * np.abs(masses).sum()
    assert abs(after + result.mass_outside - masses.sum()) <= allowed
    assert abs(after - result.mass_after) <= allowed
    assert abs(masses.sum() - result.mass_before) <= allowed


def order_of(sizes, errors):
    """The fitted power of the cell size."""
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]
