"""The promises, on random meshes, flows and fields."""

import numpy as np
import pytest
from advection.cases import SCHEMES, assert_balanced, at_nodes, eddy, wavy
from hypothesis import given, settings
from hypothesis import strategies as st

import isomass as im
from isomass.gallery.meshes import delaunay, voronoi

MESHES = [
    im.Mesh.grid((9, 7)),
    im.Mesh.grid((8, 8), periodic=(True, False)),
    wavy((8, 8)),
    delaunay(90),
    voronoi(50),
]


@st.composite
def problems(draw, divergence=0.0):
    """An eddy and a stream, with a field of noise that is flat in places."""
    mesh, rng = draw(st.sampled_from(MESHES)), np.random.default_rng(draw(st.integers(0, 10**6)))
    stream = rng.normal(size=2) * draw(st.sampled_from([(0, 0), (1, 0), (1, 1)]))
    strength = rng.normal()

    def flow(t, x, y):
        u, v = eddy(t, x, y)
        u = strength * u + divergence * np.sin(2 * np.pi * x)
        return u + stream[0] * np.cos(3 * t), strength * v + stream[1]

    nodal, scheme = draw(st.booleans()), draw(st.sampled_from(SCHEMES))
    timing = [{"cfl": 2}] if scheme == "forward" else [{}, {"steps": 1}, {"steps": 3}]
    return {
        "mesh": mesh,
        "values": np.clip(rng.normal(size=mesh.shape), 0, 1),
        "velocity": at_nodes(mesh, flow) if nodal else flow,
        "duration": rng.uniform(0.01, 0.1 if scheme == "forward" else 0.3),
        "scheme": scheme,
        **draw(st.sampled_from(timing)),
    }


@settings(max_examples=10)
@given(
    problems(), st.sampled_from([0.0, 0.4, 2.0]), st.sampled_from(["mvmt-local", "mvmt", "fvft"])
)
def test_incompressible_flow_keeps_constants_range_and_mass(problem, inflow, method):
    values = problem.pop("values")
    stack = np.stack([values, np.full_like(values, 0.7)])
    options = {"inflow": [inflow, 0.7], "method": method, "incompressible": True}
    result = im.advect(values=stack, **problem, **options)
    assert 0 <= result.values[0].min() <= result.values[0].max() <= max(values.max(), inflow)
    assert (result.values[1] == 0.7).all()
    assert_balanced(problem["mesh"], result)


@settings(max_examples=10)
@given(problems(divergence=0.5), st.sampled_from([0.0, 2.0]))
def test_compressible_flow_keeps_sign_and_mass(problem, inflow):
    result = im.advect(**problem, inflow=inflow)
    assert not result.incompressible
    assert result.values.min() >= 0
    assert result.mass_in >= 0 and result.mass_out >= -1e-15
    assert_balanced(problem["mesh"], result)


@settings(max_examples=10)
@given(problems(divergence=0.3) | problems(), st.sampled_from([0.0, 0.01, 1.0]))
def test_a_tracer_keeps_its_range_on_any_density(problem, floor):
    values = problem.pop("values")
    density, stack = floor + np.roll(values, 3), np.stack([values, np.full_like(values, 0.7)])
    result = im.advect(values=stack, **problem, density=density, inflow=[0.5, 0.7])
    assert 0 <= result.values[0].min() <= result.values[0].max() <= 1
    assert (result.values[1] == 0.7).all()
    assert result.density.min() >= 0
    assert_balanced(problem["mesh"], result)


@pytest.mark.parametrize("nodal", [False, True])
@pytest.mark.parametrize(
    ("size", "offset", "period", "unit"), [(2.0**-30, 0, 1e6, 1e-30), (16, 1e6, 1e-6, 1e30)]
)
def test_units_and_origins_do_not_matter(nodal, size, offset, period, unit):
    def flow(t, x, y):
        u, v = eddy(t, (x - offset) / size, (y - offset) / size)
        return (u + 0.3) * size / period, v * size / period

    plain, values = MESHES[2], np.random.default_rng(0).random((8, 8))
    scaled = plain.moved(offset + size * plain.points)
    flows = (lambda t, x, y: np.add(eddy(t, x, y), [[0.3], [0]]), flow)
    first, second = (
        im.advect(mesh, k * values, at_nodes(mesh, v) if nodal else v, 0.3 * time, inflow=k)
        for mesh, v, time, k in zip((plain, scaled), flows, (1, period), (1, unit), strict=True)
    )
    assert first.incompressible and second.incompressible
    np.testing.assert_allclose(second.values / unit, first, rtol=0, atol=1e-5)
