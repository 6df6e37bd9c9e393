"""Closer bounds than boxes spare candidates, and lose no piece."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import isomass as im
from isomass.gallery.meshes import delaunay
from isomass.mesh import geometry_of
from isomass.mesh.boxtree import BoxTree
from isomass.overlap import search
from isomass.overlap.oriented import orient_cells, orient_nodes


def fan(n, seed, hub=(0.3, -7.0)):
    """Uneven triangles with unshared points, and one cell that spans over half a turn."""
    angles = np.sort(np.random.default_rng(seed).uniform(seed, seed + 2.5, n))
    rim = hub + np.column_stack([np.cos(angles), np.sin(angles)])
    wide = hub + np.array([(np.cos(t), np.sin(t)) for t in seed + np.linspace(3, 6, 4)])
    cells = [[hub, rim[k], rim[k + 1]] for k in range(n - 1)] + [[hub, rim[-1], *wide, rim[0]]]
    ends = np.cumsum([0, *map(len, cells)])
    return im.Mesh(np.vstack(cells), [list(range(*ends[k : k + 2])) for k in range(n)])


def globe(n, seed):
    """A fan at each pole, with thin cells between them."""
    lon = np.linspace(0, 360, n + 1) + 37.1 * seed
    return im.Mesh.on_sphere(*np.meshgrid(lon, [-90, -20 - seed, 35 + seed, 90], indexing="ij"))


@pytest.mark.parametrize("make", [fan, globe])
def test_two_fans_on_one_hub_are_matched_by_angle(make, monkeypatch):
    def overlap():
        source, target = make(400, 1), make(430, 2)
        found = search.Search(geometry_of(source), geometry_of(target), np.zeros(2))
        count = len(found.candidates(0, np.prod(target.shape))[1].donors)
        return count, im.Remapper(source, target, degree=0).matrix().toarray()

    count, weights = overlap()
    monkeypatch.setattr(search, "hubs_of", lambda *_: ())
    monkeypatch.setattr(search, "_is_slanted", lambda _: False)
    by_boxes, expected = overlap()
    assert count < 3 * np.count_nonzero(expected) < by_boxes / 3
    assert_allclose(weights, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_oriented_boxes_hold_thin_slanted_cells_closely(dim):
    plain, rng = delaunay(200, dim), np.random.default_rng(dim)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    mesh = geometry_of(im.Mesh(plain.points * [1, 1e-6, 1e-3][:dim] @ turn + 5, plain.cells))
    tree = BoxTree(mesh.boxes).arrays
    cells = orient_cells(mesh, tree.order)
    corners = mesh.points[plain.cells[tree.order]]
    spans = [(k, k + 1) for k in range(len(mesh))] + tree.spans.tolist()
    for box, (first, stop) in zip([*cells, *orient_nodes(tree, cells)], spans, strict=True):
        assert (np.abs((corners[first:stop] - box[dim]) @ box[:dim].T) <= box[dim + 1]).all()
    assert (
        2**dim * cells[:, dim + 1].prod(axis=1) < 4 ** (dim - 1) * mesh.volumes[tree.order]
    ).all()
