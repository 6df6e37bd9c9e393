"""The choice of steps, frames, stacks, options, memory and interruption."""

import tracemalloc

import numpy as np
import pytest
from advection.cases import SCHEMES, assert_balanced, bell, carried, eddy, l1, turned

import isomass as im
from isomass.gallery.fields import combo
from isomass.gallery.flows import rotation
from isomass.remapping import overlaps

MESH = im.Mesh.grid((20, 20))
START = MESH.average(combo)


@pytest.fixture
def intersections(monkeypatch):
    calls, real = [], overlaps.intersect
    monkeypatch.setattr(overlaps, "intersect", lambda *given: calls.append(1) or real(*given))
    return calls


def test_a_steady_flow_is_intersected_once_for_all_steps_and_fields(intersections):
    once = im.advect(MESH, [START, 1 - START], eddy, 0.5, steps=6, steady=True)
    assert len(intersections) == 1
    again = im.advect(MESH, [START, 1 - START], eddy, 0.5, steps=6)
    assert len(intersections) == 1 + 6
    np.testing.assert_allclose(once, again, rtol=0, atol=1e-3)


def test_steps_follow_the_bending_of_cells_and_not_the_speed():
    mesh = im.Mesh.grid((20, 20), periodic=True)

    def steps(speed, shear):
        def flow(t, x, y):
            return speed + shear * np.sin(2 * np.pi * y), 0

        return im.advect(mesh, START, flow, 1.0, steady=True).steps

    assert steps(1000, 0) == 1
    assert 1 < steps(0, 0.5) < steps(0, 2) / 2
    assert steps(30, 2) < 1.5 * steps(0, 2)


def test_a_thick_layer_of_cells_steps_as_its_plane_does():
    layer = im.Mesh.grid((20, 20, 1))
    flat = im.advect(MESH, START, eddy, 0.5, steady=True)
    thick = im.advect(
        layer, START[..., None], lambda t, x, y, z: (*eddy(t, x, y), 0), 0.5, steady=True
    )
    assert flat.steps > 3
    assert abs(thick.steps - flat.steps) <= 1


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("steady", [False, True])
def test_a_step_that_would_tangle_is_split(scheme, steady):
    def flow(t, x, y):
        return eddy(t, x, y) if scheme == "backward" else (np.sin(2 * np.pi * x), 0)

    result = im.advect(MESH, START, flow, 2.0, steps=1, steady=steady, scheme=scheme)
    assert result.steps > 1
    assert result.values.min() >= 0
    assert_balanced(MESH, result)


def test_a_flow_that_tangles_any_step_is_reported():
    points = np.array([0, 0.5, 0.5 + 1e-9, 1])
    with pytest.raises(im.ConvergenceError, match="tangles the mesh at time 0"):
        im.advect(
            im.Mesh.from_axes(points), np.ones(3), [0, 1, -1, 0], 1.0, steps=1, scheme="forward"
        )


def test_an_explicit_method_that_overflows_is_reported():
    mesh = im.Mesh.grid(8, periodic=True)
    options = {"scheme": "forward", "method": "none", "cfl": 50}
    with pytest.raises(im.ConvergenceError, match=r"blew up.*'none'.*shorter steps"):
        im.advect(mesh, np.eye(8)[0], np.ones(9), 2000.0, **options)


def test_a_velocity_that_jumps_in_time_is_followed():
    mesh = im.Mesh.grid(50, periodic=True)
    start = mesh.average(bell)
    result = im.advect(mesh, start, lambda t, x: 1.0 if t < 0.35 else -1.0, 0.5)
    assert l1(mesh, result, np.roll(start, 10)) < 2e-3


def test_the_velocity_is_asked_for_no_time_outside_the_run():
    times = []
    im.advect(MESH, START, lambda t, x, y: times.append(t) or rotation(t, x, y), 0.7, inflow=1)
    assert (min(times), max(times)) == (0, 0.7)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("steady", [False, True])
def test_frames_are_the_field_at_their_times_and_change_nothing(scheme, steady):
    def field(x, y):
        return bell(x, y, centre=(0.35, 0.5))

    start, options = MESH.average(field), {"scheme": scheme, "steady": steady}
    plain = im.advect(MESH, start, rotation, 1.3, **options)
    filmed = im.advect(MESH, start, rotation, 1.3, frames=4, **options)
    assert plain.frames.shape == (0, 20, 20)
    assert np.array_equal(plain.values, filmed.values)
    assert (plain.steps, plain.mass_out) == (filmed.steps, filmed.mass_out)
    assert np.array_equal(filmed.frames[[0, -1]], [start, plain.values])
    np.testing.assert_allclose(filmed.times, np.arange(4) * 1.3 / 3, rtol=1e-12)
    for time, frame in zip(filmed.times, filmed.frames, strict=True):
        assert l1(MESH, frame, MESH.average(turned(field, time))) < 6e-3


def test_a_single_frame_is_the_end():
    result = im.advect(MESH, START, eddy, 0.2, frames=1, steady=True)
    assert result.times.tolist() == [0.2]
    assert np.array_equal(result.frames, [result.values])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_field_of_a_stack_moves_as_it_would_alone(scheme):
    stack, inflow = np.random.default_rng(0).random((2, 2, 20, 20)), np.array([[0, 1], [2, -1]])
    options = {"scheme": scheme, "steady": True}
    together = im.advect(MESH, stack, rotation, 0.4, inflow=inflow, **options)
    for index in np.ndindex(2, 2):
        alone = im.advect(MESH, stack[index], rotation, 0.4, inflow=inflow[index], **options)
        np.testing.assert_allclose(together.values[index], alone, rtol=0, atol=1e-12)
        assert together.mass_out[index] == pytest.approx(alone.mass_out)


def test_extensive_values_are_amounts_in_each_cell():
    mesh = im.Mesh.from_axes(np.linspace(0, 1, 16) ** 1.5, np.linspace(0, 1, 12))
    start = mesh.average(combo)
    dense = im.advect(mesh, start, eddy, 0.3, steady=True)
    amounts = im.advect(mesh, start * mesh.volumes, eddy, 0.3, steady=True, extensive=True)
    np.testing.assert_allclose(amounts.values / mesh.volumes, dense, rtol=0, atol=1e-12)
    assert amounts.mass_after == pytest.approx(amounts.values.sum(), rel=1e-14)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("mvmt", "fvft", "fcr", "van-leer", "none")),
        *({"bounds": bounds} for bounds in ("smooth", "global", (0, 1), (0, None))),
        *({"degree": degree} for degree in (0, 1, 2)),
        *({"geometry": geometry} for geometry in ("auto", "swept")),
        {"boundary": lambda x, y: 0 * x},
    ],
    ids=lambda options: "-".join(str(each)[:12] for each in next(iter(options.items()))),
)
def test_every_option_of_the_remap_is_taken(scheme, options, wound):
    start, exact = wound
    result = im.advect(MESH, start, eddy, 0.15, scheme=scheme, steady=True, **options)
    assert l1(MESH, result, exact) < (0.3 if options.get("degree") == 0 else 0.1) * l1(
        MESH, start, exact
    )
    assert (result.values.min() < -1e-9) == (options.get("method") == "none")
    assert_balanced(MESH, result)


@pytest.fixture(scope="module")
def wound():
    def field(x, y):
        return bell(x, y, centre=(0.3, 0.5))

    return MESH.average(field), MESH.average(carried(field, eddy, 0.15))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_ceiling_holds_under_compression_until_the_mass_cannot_fit(scheme):
    mesh, options = im.Mesh.grid(20), {"bounds": (0, 1.2), "scheme": scheme}
    result = im.advect(mesh, np.ones(20), lambda t, x: np.sin(2 * np.pi * x), 0.1, **options)
    assert result.values.max() == 1.2
    assert_balanced(mesh, result)
    with pytest.raises(im.InputError, match="bounds cannot hold the mass"):
        im.advect(mesh, np.ones(20), lambda t, x: 1 - x, 1.0, inflow=1, **options)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_memory_does_not_grow_with_the_steps(scheme):
    mesh, start = im.Mesh.grid(5000, periodic=True), np.linspace(0, 1, 5000)
    im.set_threads(1)  # The peak of several depends on whether their scratch arrays coincide.

    def peak(steps):
        tracemalloc.start()
        im.advect(mesh, start, lambda t, x: 1e-4 * (1 + t), 1.0, steps=steps, scheme=scheme)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    im.advect(mesh, start, lambda t, x: 1e-4, 1.0, steps=1, scheme=scheme)  # Fill the caches.
    assert peak(12) - peak(3) < 4 * start.nbytes  # Nine more steps, and not half a field for each.


def test_ctrl_c_passes_through_and_spares_the_input():
    def inflow(t, x, y):
        if t > 1:
            raise KeyboardInterrupt
        return 0.0

    start = START.copy()
    with pytest.raises(KeyboardInterrupt):
        im.advect(MESH, start, rotation, 1e6, inflow=inflow, steady=True, progress=True)
    assert np.array_equal(start, START)


def test_the_answer_has_the_same_bits_on_any_number_of_threads():
    mesh, results = im.Mesh.grid((70, 70)), []
    for threads in (1, 3):
        im.set_threads(threads)
        results.append(im.advect(mesh, mesh.average(combo), rotation, 0.5, steady=True).values)
    assert np.array_equal(*results)
