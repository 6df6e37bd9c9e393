"""Bad input, and the edges of good input."""

import numpy as np
import pytest
from advection.cases import SCHEMES

import isomass as im
from isomass.gallery.flows import rotation

MESH = im.Mesh.grid((5, 4))
VALUES = np.random.default_rng(0).random((5, 4))
GOOD = {"mesh": MESH, "values": VALUES, "velocity": rotation, "duration": 0.5}


def spoiled(array, index, value=np.nan):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mesh": VALUES}, "Mesh"),
        ({"values": VALUES.T}, "transpose"),
        ({"values": [VALUES, spoiled(VALUES, (2, 1))]}, r"NaN at index \(1, 2, 1\).*must share"),
        ({"values": VALUES * np.nan}, "no sea"),
        ({"velocity": ([0, 1, 1], np.ones((3, 30, 2)))}, "must rise, but 1 follows 1"),
        ({"velocity": ([0, 0.4], np.ones((2, 30, 2)))}, "do not cover the run"),
        ({"velocity": ([0, 1], np.ones((3, 30, 2)))}, "2 times and 3 arrays"),
        (
            {"velocity": ([0, 1], np.ones((2, 7, 2)))},
            "time 0 fits neither the points nor the cells",
        ),
        ({"source": np.ones((4, 5))}, "source has shape"),
        ({"source": np.ones((2, 5, 4))}, "source is a stack"),
        ({"source": lambda x, y: x}, r"source\(t, x, y\)"),
        ({"radius": 2}, "radius is for a mesh on the sphere"),
        ({"events": [np.nan]}, "events"),
        ({"values": spoiled(VALUES, (2, 1), np.inf)}, "not finite"),
        ({"velocity": np.ones((30, 3))}, r"\(30, 2\), not \(30, 3\)"),
        ({"velocity": np.ones((2, 30))}, "transpose it"),
        ({"velocity": spoiled(np.ones((5, 4, 2)), (2, 1))}, r"not in the cell \(2, 1\)"),
        ({"velocity": spoiled(np.ones((30, 2)), (7, 1))}, r"velocity .* nan at index \(7, 1\)"),
        ({"velocity": None}, "velocity"),
        ({"velocity": "U"}, "velocity"),
        ({"velocity": lambda x, y: (x, y)}, r"velocity\(t, x, y\)"),
        ({"velocity": lambda t, x, y: (x, y, x)}, "2 components in 2D, not 3"),
        ({"velocity": lambda t, x, y: None}, "2 components"),
        ({"velocity": lambda t, x, y: (x[:3], y)}, "shape of x"),
        ({"velocity": lambda t, x, y: (x, np.where(x > 0.5, np.nan, y))}, "NaN .* the point"),
        ({"velocity": lambda t, x, y: (np.inf if t > 0.3 else 1, 0)}, "infinite at time 0.[3-5]"),
        ({"duration": -1}, "duration must not be negative"),
        ({"duration": np.nan}, "duration must be a finite number"),
        ({"steps": -3}, "steps must be a whole number of at least 1, not -3"),
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "steps"),
        ({"steps": 3, "cfl": 1}, "either steps or cfl, not both"),
        ({"cfl": 0}, "cfl must be above zero"),
        ({"cfl": 1e-300}, "steps: check the units"),
        ({"duration": 1e30, "steady": True}, "steps: check the units"),
        ({"scheme": "upwind"}, "'backward', 'forward'"),
        ({"scheme": "forward", "geometry": "exact"}, "forward scheme sweeps"),
        ({"incompressible": "yes"}, "incompressible"),
        ({"steady": "no"}, "steady"),
        ({"frames": -1}, "frames"),
        ({"frames": 10**14}, "fewer"),
        ({"inflow": np.nan}, "inflow must be finite"),
        ({"inflow": [1, 2]}, r"inflow is a stack of shape \(2,\)"),
        ({"inflow": lambda x, y: x}, r"inflow\(t, x, y\)"),
        ({"inflow": lambda t, x, y: x * np.nan}, "inflow must be finite"),
        ({"density": -VALUES}, "density is negative"),
        ({"density": spoiled(VALUES, (0, 0))}, "density is not finite"),
        ({"values": [VALUES] * 2, "density": [VALUES] * 2}, "density must be one field"),
        ({"density": VALUES, "inflow_density": -1}, "inflow_density must not be negative"),
        ({"inflow_density": 1}, "needs a density"),
        ({"density": VALUES, "method": "fcr"}, "takes no density"),
        ({"method": "best"}, "method"),
        ({"dt": 0.1}, "no option 'dt'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(im.InputError, match=message):
        im.advect(**{**GOOD, **change})


@pytest.mark.parametrize("name", ["velocity", "inflow"])
def test_an_error_inside_a_function_is_the_callers_own(name):
    with pytest.raises(TypeError, match="has no len"):
        im.advect(**{**GOOD, name: lambda t, x, y: len(t)})


@pytest.mark.parametrize("options", [{}, {"steps": 0}, {"cfl": 1}, {"extensive": True}])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_duration_of_zero_returns_the_field_unchanged(scheme, options):
    result = im.advect(MESH, VALUES, rotation, 0, scheme=scheme, frames=2, **options)
    assert np.array_equal(result, VALUES)
    assert not np.shares_memory(result.values, VALUES)
    assert np.array_equal(result.frames, [VALUES, VALUES])
    assert (result.steps, result.mass_in, result.mass_out) == (0, 0, 0)
    assert "steps=0" in repr(result)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("velocity", [np.zeros((30, 2)), lambda t, x, y: (0, 0)])
def test_a_fluid_at_rest_changes_nothing(scheme, velocity):
    assert np.array_equal(im.advect(MESH, VALUES, velocity, 5, scheme=scheme, inflow=7), VALUES)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [(1,), (1, 1), (1, 1, 1)])
def test_a_single_cell_is_flushed(scheme, shape):
    mesh = im.Mesh.grid(shape)
    result = im.advect(
        mesh, np.ones(shape), np.ones(mesh.points.shape), 20, scheme=scheme, inflow=3
    )
    assert result.values.item() == pytest.approx(3)


def test_an_empty_stack_comes_back_empty():
    assert im.advect(MESH, np.empty((0, 5, 4)), rotation, 1).values.shape == (0, 5, 4)


def test_a_function_that_changes_its_arguments_does_no_harm():
    def careless(t, x, y):
        x -= 0.5
        y -= 0.5
        return -y, x

    assert np.array_equal(im.advect(**{**GOOD, "velocity": careless}), im.advect(**GOOD))


@pytest.mark.parametrize("source", [3.0, lambda t, x, y: 3.0, 3.0 * MESH.volumes])
def test_only_an_array_of_sources_holds_amounts(source):
    result = im.advect(MESH, VALUES, lambda t, x, y: (0, 0), 0.5, source=source, extensive=True)
    np.testing.assert_allclose(result.values, VALUES + 1.5 / 20, rtol=1e-13)


@pytest.mark.parametrize("unit", ["h", "ns"])
def test_a_timedelta_is_no_duration(unit):
    with pytest.raises(im.InputError, match="plain number"):
        im.advect(MESH, VALUES, rotation, np.timedelta64(1, unit))


def test_two_components_on_two_by_two_cells():
    mesh, ones = im.Mesh.grid((2, 2)), np.ones((2, 2))
    for velocity in ([ones, 0 * ones], np.stack([ones, 0 * ones], axis=-1)):
        values = im.advect(mesh, ones, velocity, 0.25).values
        np.testing.assert_allclose(values, [[0.5, 0.5], [1, 1]], rtol=1e-12)


@pytest.mark.parametrize("squeeze", [0.0, 0.01])
def test_round_off_in_single_precision_is_no_divergence(squeeze):
    def flow(t, x, y):
        x, y = np.float32(np.pi * x), np.float32(np.pi * y)
        return np.sin(x) * (np.cos(y) + squeeze), -np.cos(x) * np.sin(y)

    result = im.advect(im.Mesh.grid((24, 24)), np.ones((24, 24)), flow, 0.1, steady=True)
    assert result.incompressible == (squeeze == 0)
