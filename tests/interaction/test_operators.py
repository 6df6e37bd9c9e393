"""The pieces under the solvers, each against dense linear algebra."""

import numpy as np
import pytest
from interaction.references import opposite, random_potential

from isomass.interaction.levels import coarsened, offer_refined
from isomass.interaction.mehrotra import mehrotra
from isomass.interaction.minres import minres
from isomass.interaction.normal import NormalEquations, circulant_block
from isomass.interaction.orbits import Orbits, mirrored, symmetries
from isomass.interaction.relaxation import Relaxation
from isomass.interaction.thesis import preconditioner_inverse

RANDOM = np.random.default_rng(0)
SQUARE, CUBE = random_potential((6, 6), 1), random_potential((5, 5, 5), 2)
CYCLED = CUBE + CUBE.transpose(1, 2, 0) + CUBE.transpose(2, 0, 1)
SAMPLES = {
    "even": (random_potential((8,), 0), 5),
    "odd, by FFT": (random_potential((301,), 0), 151),
    "skew": (random_potential((5, 4), 0), 11),
    "diagonal": (SQUARE + SQUARE.T, 13),
    "mirrors": (SQUARE + mirrored(SQUARE, [0]), 16),
    "quarter turn": (SQUARE + mirrored(SQUARE.T, [0]), 11),
    "third of a turn": (CYCLED, 23),
}


def dense_transform(orbits):
    return np.array([orbits.transform(unit) for unit in np.eye(orbits.size)])


@pytest.mark.parametrize("name", SAMPLES)
def test_orbits_carry_the_fourier_transform(name):
    values, count = SAMPLES[name]
    orbits = Orbits(values.shape, symmetries(values))
    assert orbits.size == count
    vector = orbits.fold(values)
    np.testing.assert_allclose(orbits.unfold(vector), values, rtol=0, atol=1e-13)
    modes = np.fft.fftn(values, norm="ortho")
    np.testing.assert_allclose(orbits.unfold(orbits.transform(vector)), modes, rtol=0, atol=1e-12)

    matrix, weights = dense_transform(orbits), RANDOM.random(count)
    kept = np.arange(count)[::2]
    block = np.tril(circulant_block(orbits, kept, weights))
    expected = np.tril((matrix * weights @ matrix)[np.ix_(kept, kept)])
    np.testing.assert_allclose(block, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize(("rank", "most_steps"), [(41, 2), (5, 15)])
def test_normal_equations_take_few_steps(rank, most_steps):
    orbits = Orbits((80,), [])
    spatial, modal, right = 1 + RANDOM.random((3, 41))
    spatial[[3, 9, 10, 30]] *= [1e2, 1e3, 1e4, 1e5]
    modal[0] = 0
    normal = NormalEquations(orbits, spatial, modal, rank)
    solution = normal.solve(right, np.full(41, 1e-9))
    matrix = dense_transform(orbits)
    np.testing.assert_allclose(
        (matrix * spatial @ matrix + np.diag(modal)) @ solution, right, rtol=1e-8
    )
    assert normal.steps <= most_steps


def test_minres_solves_an_indefinite_system_in_as_many_steps_as_it_has_rows():
    matrix, (scales, right) = RANDOM.normal(size=(12, 12)), 0.5 + RANDOM.random((2, 12))
    matrix, products = matrix + matrix.T, []

    def product(vector):
        products.append(vector)
        return matrix @ vector

    solution = minres(product, lambda vector: scales * vector, right, 1e-9)
    np.testing.assert_allclose(matrix @ solution, right, rtol=0, atol=1e-9)
    assert len(products) <= 12 + 3


def test_preconditioners_invert_the_printed_matrices():
    z, theta = 0.1 + RANDOM.random((2, 7))
    p1 = np.diag(np.append(1 + theta, np.ones(4)))
    coupling = 0.1 * np.eye(11, k=7)
    printed = {
        "P1": p1,
        "P2": np.diag(np.append(1 / z, np.ones(4))),
        "P3": p1 + coupling + coupling.T,
        "none": np.eye(11),
    }
    right = RANDOM.random(11)
    for name, matrix in printed.items():
        np.testing.assert_allclose(
            matrix @ preconditioner_inverse(name, z, theta)(right), right, rtol=1e-12
        )


@pytest.mark.parametrize("n", [256, 257])
def test_refining_a_solution_loses_the_square_of_the_spacing(n):
    def loss(n):
        w = np.cos(2 * np.pi * np.arange(n) / n) + 0.3 * np.cos(6 * np.pi * np.arange(n) / n)
        w = np.exp(w + opposite(w)) - 9 * np.exp(-np.abs(np.fft.fftfreq(n)) / 0.05)
        fine = Relaxation(w - w.mean(), Orbits((n,), []))
        coarse = coarsened(fine)
        for iterate in mehrotra(coarse):
            coarse.offer(iterate)
        offer_refined(coarse, fine)
        return fine.gap

    assert 0 < loss(n) < loss(n // 4 + n % 2) / 3
