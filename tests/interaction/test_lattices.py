"""Crystals: the lattices of a grid against brute force, and ground states that are known."""

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from interaction.references import assert_certified, energy_of, opposite, random_potential

import isomass as im
from isomass.interaction import recovery
from isomass.interaction.sublattices import Cell, diagonalised, lattice_sums, sublattices
from isomass.interaction.tabu import place_masses


@pytest.fixture(autouse=True, scope="module")
def crystals_alone():
    """Leave out the random guesses, which could find a crystal by luck."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recovery, "_guesses", lambda *_: iter(()))
        yield


def only(kept):
    """Switch off the other kinds of crystal, which could stand in for the one under test."""
    others = {"_bravais", "_rounded", "_with_basis", "_with_defects"} - {kept}
    return mock.patch.multiple(recovery.Crystals, **dict.fromkeys(others, lambda *_: iter(())))


def spanned(generators, shape):
    """The indicator of the subgroup that `generators` span."""
    members = np.zeros(shape, bool)
    members.flat[0] = True
    for generator in generators:
        steps = np.arange(np.lcm.reduce(shape))[:, None, None] * np.array(generator)
        members[tuple(((np.argwhere(members) + steps) % shape).T)] = True
    return members


def all_subgroups(shape):
    found = {spanned([], shape).tobytes(): []}
    for _ in shape:
        for generators, point in itertools.product(list(found.values()), np.ndindex(shape)):
            found.setdefault(spanned([*generators, point], shape).tobytes(), [*generators, point])
    return found


def lattice_gas(excluded, shape, **options):
    extent = [(0, n) for n in shape]
    return im.ground_state(lambda *x: 1.0 * excluded(np.array(x).round()), shape, extent, **options)


@pytest.mark.parametrize("shape", [(1, 1, 12), (1, 6, 4), (4, 2, 4), (2, 3, 6)])
def test_every_lattice_is_listed_once_with_its_sum_and_its_cell(shape):
    lattices, values = sublattices(shape), random_potential(shape, 0)
    members = [spanned(lattice, shape) for lattice in lattices]
    assert sorted(each.tobytes() for each in members) == sorted(all_subgroups(shape))
    sums = [values[each].sum() for each in members]
    np.testing.assert_allclose(lattice_sums(values, lattices), sums, rtol=0, atol=1e-12)
    for lattice, each in zip(lattices, members, strict=True):
        cell = Cell(lattice, shape)
        basis = np.random.default_rng(1).dirichlet(np.ones(cell.orders.prod())).reshape(cell.orders)
        density = cell.repeated(basis)
        assert np.array_equal(density == density.flat[0], each)
        on_cell = energy_of(basis, cell.averaged(np.fft.fftn(values).real))
        assert on_cell == pytest.approx(energy_of(density, values), abs=1e-12)


@given(st.lists(st.integers(-40, 40), min_size=9, max_size=9))
def test_diagonalising_keeps_the_lattice(entries):
    lattice = np.reshape(entries, (3, 3))
    if volume := round(abs(np.linalg.det(lattice))):
        orders, change = diagonalised(lattice)
        assert orders.prod() == volume
        assert not (lattice @ change % orders).any()


@settings(max_examples=8)
@given(st.sampled_from([(36,), (6, 8), (9, 6), (4, 4, 3)]), st.integers(0, 10**6))
def test_no_lattice_of_the_grid_beats_the_result(shape, seed):
    potential = random_potential(shape, seed)
    potential.flat[0] *= 3
    with only("_bravais"):
        state = im.ground_state(potential)
    for lattice in sublattices((1,) * (3 - len(shape)) + shape):
        members = spanned(lattice[3 - len(shape) :, 3 - len(shape) :], shape)
        assert state.energy <= potential[members].mean() / 2 + state.tolerance


@pytest.mark.parametrize(
    ("reach", "shape", "ball"),
    [(2, (20, 20), 5), (2, (35, 15), 5), (4, (13, 26), 13), (2, (7, 14, 7), 7)],
)
@only("_bravais")
def test_perfect_lee_codes_are_certified(reach, shape, ball):
    """Balls of half the reach tile these boxes, along a lattice that has no mirror."""
    state = lattice_gas(lambda x: np.abs(x).sum(axis=0) <= reach, shape)
    assert state.optimal
    assert state.energy == pytest.approx(ball / 2 / np.prod(shape), rel=1e-12)
    assert_certified(state, state.potential)


@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ([(0, 1, 4, 5, 16, 17, 20, 21)], (192,)),
        ([(0, 1, 4, 5), (0, 2)], (16, 24)),
        ([(0, 2), (0, 3), (0, 2)], (8, 12, 8)),
    ],
)
@only("_with_basis")
def test_tilings_that_need_a_basis_are_certified(axes, shape):
    tile = np.array(list(itertools.product(*axes)))
    overlaps = np.zeros(shape)
    overlaps[tuple(((tile[:, None] - tile) % shape).T)] = 1.0
    state = im.ground_state(overlaps)
    assert state.optimal
    assert state.energy == pytest.approx(len(tile) / 2 / overlaps.size, rel=1e-12)
    assert energy_of(state.density, overlaps) == pytest.approx(state.energy, rel=1e-12)


@only("_rounded")
def test_clusters_form_a_lattice_that_the_grid_does_not_hold():
    """Against triangular lattices of 2 to 6 rows, rounded to sides that are prime."""
    shape = np.array([29, 23])
    state = im.ground_state(
        lambda x, y: np.exp(-((np.hypot(x, y) / 0.2) ** 4)), shape, [(0, 1), (0, 0.87)], tol=1e-4
    )
    for columns, rows in itertools.product(range(2, 8), (2, 4, 6)):
        i, j = np.indices((columns, rows)).reshape(2, -1)
        sites = (np.column_stack([(i + j / 2) / columns, j / rows]) * shape).round().astype(int)
        pairs = state.potential[tuple(((sites[:, None] - sites) % shape).T)]
        assert state.energy <= pairs.mean() / 2


@pytest.mark.parametrize(("shape", "most"), [((7, 9), 9 * 3), ((11, 5), 11 * 2)])
@only("_with_defects")
def test_a_chequerboard_on_odd_sides_has_the_fewest_defects(shape, most):
    """Odd cycles m <= n have at most n (m - 1) / 2 points that are not neighbours."""
    state = lattice_gas(lambda x: np.abs(x).sum(axis=0) <= 1, shape)
    assert state.energy == pytest.approx(1 / (2 * most), rel=1e-9)


def test_tabu_search_solves_the_queens_on_a_torus():
    i, j = np.indices((13, 13))
    attacks = 1.0 * ((i == 0) | (j == 0) | (i == j) | (i + j == 13))
    assert np.array_equal(attacks, opposite(attacks))
    density = place_masses(attacks[None], 13, 1 / 13, 30, 3000, np.random.default_rng(0))[0]
    assert energy_of(density, attacks) == pytest.approx(1 / 26, rel=1e-12)
