import numpy as np
import pytest
import shapely
from matplotlib.colors import Normalize
from pyvista import examples

import isomass as im
from isomass.cli.plots.figures import new_figure, pixels
from isomass.cli.plots.mesh import COLOURS, draw_cells, draw_steps
from isomass.cli.plots.section import Plane, best_plane, section


@pytest.mark.parametrize(
    "kind", ["Tetrahedron", "Pyramid", "Wedge", "Hexahedron", "HexagonalPrism"]
)
def test_section_agrees_with_vtk(kind, tmp_path):
    cell = getattr(examples.cells, kind)().rotate_vector((1, 2, 3), 40)
    cell.save(tmp_path / "a.vtu")
    centre = cell.points.mean(axis=0)
    corners, cells = section(im.read(tmp_path / "a.vtu").mesh, Plane(1, centre[1]))
    assert list(cells) == [0]
    assert shapely.Polygon(corners[0]).area == pytest.approx(
        cell.slice(normal="y", origin=centre).area, rel=1e-5
    )


def test_section_runs_along_the_variation():
    mesh = im.Mesh.grid((4, 4, 4))
    assert best_plane(mesh, mesh.centroids[..., 2]).axis != 2


@pytest.mark.parametrize("structured", [True, False])
def test_each_cell_is_drawn_in_its_own_colour(structured):
    mesh = im.Mesh.grid((3, 2))
    if not structured:
        mesh = im.Mesh([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0]], [[0, 4, 2, 3], [4, 1, 2]])
    figure = new_figure(2, 2)
    axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1))
    values = np.linspace(0, 1, mesh.n_cells)
    values[0] = np.nan
    draw_cells(axes, mesh, np.zeros(mesh.shape), Normalize(0, 1)).show(values.reshape(mesh.shape))
    picture = pixels(figure)[::-1]
    columns, rows = axes.transData.transform(mesh.centroids.reshape(-1, 2)).astype(int).T
    np.testing.assert_allclose(picture[rows, columns], 255 * COLOURS(values)[:, :3], rtol=0, atol=1)


def test_steps_are_sorted_and_break_at_gaps():
    mesh = im.Mesh([[0], [1], [2], [3]], [[3, 2], [0, 1]])
    line = draw_steps(new_figure(2, 2).add_subplot(), mesh, np.array([5, 7]))
    np.testing.assert_equal(line.get_xydata().T, [[0, 1, np.nan, 2, 3], [7, 7, np.nan, 5, 5]])
