"""What release 0.1 offered still works, and what it stored still opens."""

import inspect
import json
import lzma
import pickle
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from released import cases

import isomass as im
from isomass.cli.main import group

HERE = Path(__file__).parent
INTERFACE = json.loads((HERE / "interface.json").read_text())
EXPECTED = dict(np.load(HERE / "expected.npz"))
MORE = dict(np.load(HERE / "more" / "expected.npz"))

# The limiter and the fits have been corrected since. On these few cells they may move a value by
# this share of the range.
CORRECTION = 0.1
ROUND_OFF = 1e-12


@pytest.fixture
def unpacked(tmp_path):
    def unpack(name):
        packed = HERE / "more" / f"{name.replace(' ', '-')}.pickle.xz"
        (tmp_path / "old").write_bytes(lzma.decompress(packed.read_bytes()))
        return tmp_path / "old"

    return unpack


@pytest.fixture(scope="module")
def instances():
    """An instance of each class of results, some of whose attributes only instances have."""
    line, potential = im.Mesh.grid(4), im.gallery.potentials.morse()
    return {
        "AdvectionResult": im.advect(line, np.ones(4), lambda t, x: [0 * x], 0.1),
        "GroundState": im.ground_state(potential, 8),
        "MeshData": im.read(HERE / "triangles.vtu"),
        "ParticleFlow": im.particle_flow(potential, [[0.1], [0.4]], duration=0.01),
        "RemapResult": im.remap(line, line, np.ones(4)),
        "TransportPlan": im.optimal_transport([3, 1, 1], [1, 1, 3], steps=4),
    }


@pytest.mark.parametrize(("name", "parameters"), INTERFACE["names"].items())
def test_every_name_takes_its_parameters_in_their_order(name, parameters, instances):
    first, *rest = name.split(".")
    assert first in im.__all__
    value = reduce(getattr, rest, instances.get(first, getattr(im, first)))
    if parameters:
        found = inspect.signature(value).parameters
        assert set(parameters) <= set(found)
        positional = [p for p in found if p != "self" and found[p].kind < found[p].KEYWORD_ONLY]
        kept = [p for p in parameters if p in positional]
        assert positional[: len(kept)] == kept
        for added in found.keys() - {"self", *parameters}:
            parameter = found[added]
            assert parameter.default is not parameter.empty or "*" in str(parameter)


@pytest.mark.parametrize(("name", "flags"), INTERFACE["flags"].items())
def test_every_command_takes_its_flags(name, flags):
    command = group.get_command(None, name)
    top = group.make_context("isomass", [name], resilient_parsing=True)
    parameters = command.get_params(command.make_context(name, [], top, resilient_parsing=True))
    assert set(flags) <= {flag for p in parameters for flag in (*p.opts, *p.secondary_opts)}


@pytest.mark.parametrize(
    ("name", "field"),
    [("triangles.vtu", "rho"), ("triangles.nc", "rho/dry"), ("raster.nc", "rain")],
)
def test_files_give_their_fields(name, field):
    data = im.read(HERE / name)
    assert_array_equal(data.fields[field], EXPECTED[field.split("/")[0]], strict=True)
    assert data.units == ({} if field == "rain" else {field: "kg m-2"})


def test_the_mesh_gives_its_volumes():
    assert_allclose(im.load(HERE / "mesh.pickle").volumes, EXPECTED["volumes"], rtol=ROUND_OFF)


def assert_as_released(remapper, result, expected, target):
    options = remapper._definition[2]
    volumes = 1 if options.extensive else result.coverage * target.volumes
    if result.density is None and not np.any(result.mass_outside):
        assert_allclose(
            *(np.nansum(np.asarray(v) * volumes) for v in (result, expected)), rtol=ROUND_OFF
        )
    change = CORRECTION * (np.nanmax(expected) - np.nanmin(expected)) * (options.degree > 0)
    assert_allclose(result.values, expected, rtol=ROUND_OFF, atol=change)


@pytest.mark.parametrize("name", ["remapper", "remapper-options", "remapper-moving"])
def test_the_remappers_give_their_results(name):
    remapper, values = im.load(HERE / f"{name}.pickle"), EXPECTED[f"{name} in"]
    source, target, options = remapper._definition
    result = remapper(values)
    assert_as_released(remapper, result, EXPECTED[f"{name} out"], target)
    assert_array_equal(result, im.remap(source, target, values, **vars(options)))


@pytest.mark.parametrize("name", cases.CASES)
def test_remappers_along_every_route_give_their_results(name, unpacked):
    remapper, (fresh, values) = im.load(unpacked(name)), cases.build(name)
    assert_array_equal(remapper(values), fresh(values))
    assert_as_released(remapper, remapper(values), MORE[name], cases.CASES[name][0]()[1])


@pytest.mark.parametrize("protocol", range(6))
def test_every_protocol_opens_and_is_refused_when_cut_off(protocol, unpacked):
    path, (fresh, values) = unpacked(f"protocol-{protocol}"), cases.build("masked density")
    assert_array_equal(im.load(path)(values), fresh(values))
    whole = path.read_bytes()
    for size in [*range(40), *range(40, len(whole), 397), len(whole) - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(im.InputError, match="cut off"):
            im.load(path)


def test_meshes_pickled_together_still_sweep(unpacked):
    contents = im.load(unpacked("meshes"))
    assert_array_equal(contents["pair"][1].points, cases.swayed(cases.fan())[1].points)
    im.Remapper(*contents["pair"], geometry="swept")
    solid, number, array = contents["others"]
    assert (solid.n_cells, number, array.tolist()) == (8, 3, [0, 1])


def test_a_result_serves_as_a_density_but_is_not_loaded_alone(unpacked):
    source, target = cases.swayed(cases.fan())
    values = source.average(cases.wavy)
    fresh = im.remap(source, target, values, density=values, method="mvmt")
    assert_allclose(im.load(unpacked("result-as-density"))(values), fresh, rtol=ROUND_OFF)
    with pytest.raises(im.InputError, match="a pickle of a RemapResult"):
        im.load(unpacked("result"))


@pytest.mark.parametrize("path", sorted(HERE.glob("*.pickle")), ids=lambda path: path.stem)
def test_plain_pickle_fails_loudly(path):
    with pytest.raises((im.InputError, ImportError, AttributeError, TypeError)):
        pickle.loads(path.read_bytes())
