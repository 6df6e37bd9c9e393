"""Meshes, flows and closed forms that the tests of advection share."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial import Delaunay

import isomass as im
from isomass.gallery.flows import swirl

SCHEMES = ("backward", "forward")


def l1(mesh, values, exact):
    return (np.abs(np.asarray(values) - exact) * mesh.volumes).sum()


def assert_balanced(mesh, result):
    """The balance holds, and its last term is the mass that is really there."""
    weights = mesh.volumes * (1 if result.density is None else result.density)
    axes = tuple(range(-len(mesh.shape), 0))
    terms = np.array([result.mass_before, result.mass_in, -result.mass_out, -result.mass_after])
    terms = np.array([*terms, result.mass_source])
    scale = np.abs(terms).sum(axis=0) + np.abs(result.values * weights).sum(axis=axes)
    assert np.all(np.abs(terms.sum(axis=0)) <= 1e-13 * scale)
    assert np.all(np.abs((result.values * weights).sum(axis=axes) + terms[3]) <= 1e-13 * scale)


def at_nodes(mesh, flow):
    return np.column_stack([np.broadcast_to(u, len(mesh.points)) for u in flow(0, *mesh.points.T)])


def spin(t, x, y, *z):
    """A turn about the middle of the unit box, in two or three dimensions."""
    return (0.5 - y, x - 0.5, 0.0)[: 2 + len(z)]


def eddy(t, x, y):
    """The swirl, held at full strength."""
    return swirl(0.0, x, y)


def carried(field, flow, duration):
    """The field after a 2D incompressible flow, by SciPy's integration of the paths."""

    def later(x, y):
        def slope(t, places):
            return np.ravel(flow(t, *places.reshape(2, -1)))

        path = solve_ivp(slope, (duration, 0), np.ravel([x, y]), t_eval=[0], rtol=1e-7, atol=1e-9)
        return field(*path.y.reshape(2, *np.shape(x)))

    return later


def order(errors):
    """The rate between the last two of meshes that are each twice as fine."""
    return np.log2(errors[-2] / errors[-1])


def bell(*x, centre=0.5, width=0.15):
    centre = np.broadcast_to(centre, len(x))
    return np.exp(-sum((each - c) ** 2 for each, c in zip(x, centre, strict=True)) / width**2)


def turned(field, angle, centre=0.5):
    """The field after an anticlockwise turn in the plane of the first two axes."""
    cos, sin = np.cos(angle), np.sin(angle)

    def later(x, y, *z):
        x, y = x - centre, y - centre
        return field(centre + cos * x + sin * y, centre - sin * x + cos * y, *z)

    return later


def quads(nodes):
    """The points and the cells of a lattice of nodes `(nx + 1, ny + 1, 2)`."""
    index = np.arange(nodes[..., 0].size).reshape(nodes.shape[:2])
    corners = [index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]]
    return nodes.reshape(-1, 2), np.stack(corners, axis=-1).reshape(-1, 4)


def annulus(rings, inner=0.3, outer=1.0):
    """With five times as many cells round it as across."""
    radii, angles = np.linspace(inner, outer, rings + 1), np.linspace(0, 2 * np.pi, 5 * rings + 1)
    return im.Mesh.from_nodes(np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles)))


def round_obstacle(rings, radius=0.25):
    """The square from -1 to 1, less a disc in its middle."""
    way = np.exp(2j * np.pi * np.arange(4 * rings + 1) / (4 * rings) + 0.25j * np.pi)
    reach = 1 / np.maximum(np.abs(way.real), np.abs(way.imag))
    nodes = radius * way * (reach / radius) ** np.linspace(0, 1, rings + 1)[:, None]
    return im.Mesh.from_nodes(nodes.real, nodes.imag)


def past_obstacle(t, x, y, radius=0.25):
    """Potential flow, whose stream function is y (1 - radius^2 / r^2)."""
    conjugate = 1 - radius**2 / (x + 1j * y) ** 2
    return conjugate.real, -conjugate.imag


def wavy(shape):
    """A curvilinear mesh of the unit box."""
    axes = np.meshgrid(*(np.linspace(0, 1, n + 1) for n in shape), indexing="ij")
    bump = 0.04 * np.prod(np.sin(2 * np.pi * np.array(axes)), axis=0)
    return im.Mesh.from_nodes(*(axis + bump for axis in axes))


def round_cylinder(width, radius=0.25):
    """Uneven triangles on the square from -1 to 1, less a disc in its middle."""
    nodes = np.array(np.meshgrid(*[np.linspace(-1, 1, round(2 / width) + 1)] * 2))
    inner = nodes[:, 1:-1, 1:-1]
    inner += np.random.default_rng(0).uniform(-width / 4, width / 4, inner.shape)
    points, count = nodes.reshape(2, -1).T, round(2.4 * np.pi * radius / width)
    rim = radius * np.exp(2j * np.pi * np.arange(count) / count)
    points = np.r_[points[np.hypot(*points.T) > radius + 0.6 * width], np.c_[rim.real, rim.imag]]
    cells = Delaunay(points).simplices
    return im.Mesh(points, cells[np.hypot(*points[cells].mean(axis=1).T) > radius])
