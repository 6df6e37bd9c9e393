"""Problems on whole meshes, and the check that ranks with parts of them get the serial answer."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np

import isomass as im
from isomass.mesh import geometry_of
from isomass.mesh.submesh import take_cells
from isomass.support.threads import thread_count, usable_cores

# The rank of each cell, from its centroid in the unit box. The target's axes are reversed.
SPLITS = {
    "slabs": lambda x, n: x[:, 0] * n,
    "blocks": lambda x, n: ((x[:, 0] > 0.4) + 2 * (x[:, -1] > 0.55)) % n,
    "scattered": lambda x, n: np.random.default_rng(len(x)).integers(n, size=len(x)),
}
PROBLEMS = {
    "triangles": ("2D", {}),
    "tetrahedra": ("3D", {}),
    "degree 0": ("2D", {"degree": 0}),
    "degree 2, smooth bounds": ("2D", {"degree": 2, "bounds": "smooth"}),
    "mvmt, global bounds": ("2D", {"method": "mvmt", "bounds": "global"}),
    "unlimited": ("2D", {"method": "none", "degree": 2}),
    "3D mvmt, degree 2": ("3D", {"method": "mvmt", "degree": 2}),
    "density": ("2D", {"density": True}),
    "amounts, own bounds": ("2D", {"extensive": True, "bounds": (0, None)}),
    "bounds that shut values out": ("2D", {"bounds": (0.1, 1.8)}),
    "linked": ("2D", {"linked": True, "degree": 2}),
    "sharpened": ("2D", {"sharpen": True}),
    "thickening layers": ("thickening", {}),
    "vanished layers": ("layers", {}),
    "boundary": ("2D", {"boundary": lambda x, y: 2 * x - y}),
    "hanging nodes": ("hanging", {}),
    "hexahedra to polyhedra": ("solids", {}),
    "separate bodies": ("bodies", {}),
    "slopes in long donors": ("long", {}),
    "ranks with None": ("2D", {"idle": None}),
    "ranks with an empty mesh": ("tiny", {"idle": "empty", "density": True}),
    "a spill over hanging nodes": ("hanging target", {"bounds": (0.1, 1.8)}),
}


def remembered(name, make):
    """What `make` gave in the first job, which has one rank."""
    path = Path(f"{name}.pickle")
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def boxes(corners):
    """Rectangles (x0, y0, x1, y1), with no point shared."""
    points = np.array(corners)[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 2)
    return im.Mesh(points, np.arange(len(points)).reshape(-1, 4))


def refined(n, seed):
    rng, corners = np.random.default_rng(seed), []
    for i, j in np.ndindex(n, n):
        k = rng.choice([1, 1, 2, 4])
        corners += [np.add([i, j] * 2, np.divide([a, b, a + 1, b + 1], k)) / n
                    for a, b in np.ndindex(k, k)]  # fmt: skip
    return boxes(corners)


def islands(n):
    keep = [(i, j) for i, j in np.ndindex(n, n) if i * 5 // n != 2 and j * 5 // n != 3]
    return boxes([np.divide([i, j, i + 1, j + 1], n) for i, j in keep])


def make_meshes(kind):
    from isomass.gallery.meshes import delaunay, voronoi

    if kind == "hanging":
        return refined(16, 0), refined(15, 1)
    if kind == "hanging target":
        return delaunay(3000), refined(5, 1)
    if kind == "bodies":
        return islands(25), islands(20)
    if kind == "layers":
        edges = np.sort(np.add.outer(np.arange(12) / 12, [0, 1e-10, 2e-10]), axis=None)
        grid = im.Mesh.from_axes(np.r_[edges, 1], np.linspace(0, 1, 15))
        return part(grid, np.arange(grid.n_cells)), voronoi(300)
    if kind == "thickening":
        grids = (
            im.Mesh.from_axes(np.linspace(0, 1, n), np.geomspace(0.01, 1, n)) for n in (15, 18)
        )
        return tuple(part(grid, np.arange(grid.n_cells)) for grid in grids)
    if kind == "long":
        return part(im.Mesh.grid((3, 80)), np.arange(240)), voronoi(200)
    if kind == "tiny":
        return boxes([[0, 0, 0.5, 1], [0.5, 0, 1, 1]]), boxes([[0.1, 0, 0.9, 1]])
    if kind == "solids":
        tetrahedra = delaunay(60, 3)
        corners = geometry_of(tetrahedra).topology.cells.nodes.reshape(-1, 4)
        faces = corners[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]]
        grid = im.Mesh.grid((6, 5, 4))
        return part(grid, np.arange(grid.n_cells)), im.Mesh.from_polyhedra(
            tetrahedra.points, faces.tolist()
        )
    if kind == "3D":
        return delaunay(600, 3), delaunay(400, 3, seed=1)
    target = voronoi(1200)
    return delaunay(3000), target.moved(0.9 * target.points - 0.02)


@cache
def problem(kind):
    """Two meshes, a rough field and a smooth one with a gap, or two slopes, and a density."""
    source, target = remembered(kind, lambda: make_meshes(kind))
    rng, (x, y, *_) = np.random.default_rng(0), source.centroids.T
    smooth = np.where(abs(x - 0.2 * y - 0.35) < 0.06, np.nan, 1 + np.sin(7 * x) * np.sin(6 * y))
    rough, density = rng.integers(2, size=(2, len(x)))
    fields = [x + 2 * y, 1 + y - x] if kind == "long" else [rough, smooth]
    fields = [*fields, 1.0 * (x + 0.3 * y > 0.6)] if kind == "2D" else fields
    return source, target, np.stack(fields), 1.0 + density


def part(mesh, cells):
    taken, used = take_cells(geometry_of(mesh).topology, cells.astype(np.int32))
    return im.Mesh(mesh.points[used], taken)


def split_problem(comm, kind="2D", split="slabs", idle=False):
    """This rank's meshes, and their cells in the whole ones. If `idle`, the first rank has no
    source cells and the last no target cells."""
    source, target = problem(kind)[:2]
    idle = idle and comm.size > 1
    n = comm.size - idle
    ours = np.clip(SPLITS[split](source.centroids, n).astype(int), 0, n - 1) + idle
    theirs = np.clip(SPLITS[split](target.centroids[:, ::-1], n).astype(int), 0, n - 1)
    ours, theirs = np.flatnonzero(ours == comm.rank), np.flatnonzero(theirs == comm.rank)
    return part(source, ours), part(target, theirs), ours, theirs


def serial_answer(name, split, comm):
    kind, options = PROBLEMS[name][0], dict(PROBLEMS[name][1])
    whole_source, whole_target, values, density = problem(kind)
    idle, weighed = options.pop("idle", False), options.pop("density", False)
    if options.get("linked"):
        values = np.where(np.isnan(values).any(axis=0), np.nan, values)
    fields = ("values", "lower", "upper", "coverage", "density")
    masses = ("mass_before", "mass_after", "mass_outside")

    def alone():
        given = density if weighed else None
        result = im.remap(whole_source, whole_target, values, density=given, **options)
        return {key: getattr(result, key) for key in fields + masses}

    serial = remembered(name, alone)
    source, target, ours, theirs = split_problem(comm, kind, split, idle is not False)
    meshes = [None if idle is None and not mesh.n_cells else mesh for mesh in (source, target)]
    given = None if meshes[0] is None else values[:, ours]
    result = im.Remapper(*meshes, comm=comm, **options)(given, density[ours] if weighed else None)

    extensive = options.get("extensive", False)
    weights = 1 if extensive else result.coverage * target.volumes
    after = np.nansum(result.values * weights * (result.density if weighed else 1), axis=1)
    after = comm.allreduce(after)
    weights = (1 if extensive else whole_source.volumes) * (density if weighed else 1)
    before = np.nansum(values * weights, axis=1)
    np.testing.assert_allclose(after + result.mass_outside, before, rtol=1e-13)
    for key in fields[: 4 + weighed]:
        expected = serial[key][..., theirs]
        assert getattr(result, key).shape == expected.shape
        np.testing.assert_allclose(getattr(result, key), expected, rtol=0, atol=1e-12, err_msg=key)
    for key in masses:
        np.testing.assert_allclose(
            getattr(result, key), serial[key], rtol=0, atol=1e-13 * before.max()
        )
    if options.get("method") != "none":
        assert not ((result.values < result.lower) | (result.values > result.upper)).any()


def shares(comm):
    """No rank holds a whole mesh, and a remap is one exchange to each of three places, and one
    for the limiter."""
    grids = im.Mesh.grid((90, 90)), im.Mesh.grid((80, 80))
    meshes = [part(grid, np.arange(comm.rank, grid.n_cells, comm.size)) for grid in grids]
    remapper = im.Remapper(*meshes, comm=comm)
    backend = remapper._backend
    before = dict(backend.comm.traffic)
    remapper(np.sin(9 * meshes[0].centroids[:, 0]))
    sent = {key: count - before[key] for key, count in backend.comm.traffic.items()}
    for side, grid in zip((backend.sources, backend.targets), grids, strict=True):
        assert 0.2 * grid.n_cells < side.n_owned < len(side.mesh) < 0.4 * grid.n_cells
    assert 0 < sent["messages"] <= 4 * (comm.size - 1)
    assert sent["collectives"] < 20


def hanging_halo(comm):
    """A target's hanging nodes deepen its halo only if mass may spill along its rings."""
    source, target, *_ = split_problem(comm, "hanging target")
    plain, spilling = (
        len(im.Remapper(source, target, comm=comm, bounds=bounds)._backend.targets.mesh)
        for bounds in ("local", (0, 1))
    )
    assert plain < spilling


def threads(comm):
    source, target, *_ = split_problem(comm, "tiny")
    im.Remapper(source, target, comm=comm)
    counts = comm.allgather(thread_count())
    assert max(1, usable_cores() - comm.size + 1) <= sum(counts) <= max(usable_cores(), comm.size)
