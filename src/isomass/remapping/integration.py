"""The means of unlimited polynomials over the pieces, for the methods that limit on the target."""

from dataclasses import replace

import numpy as np

from isomass.limiters import projection
from isomass.limiters.problem import LimiterProblem
from isomass.limiters.table import Limiter
from isomass.reconstruction.reconstructor import Reconstruction
from isomass.remapping.records import Carrier, Integral, source_field
from isomass.remapping.weights import Weights
from isomass.support.arrays import Bounds, Floats, ratio


def integrate_freely(
    weights: Weights, donors: Reconstruction, limiter: Limiter, carrier: Carrier | None
) -> Integral:
    """Integrate a field. Only what a partly covered donor gives to the target is limited here, by a
    shift of its constant term in place."""
    if carrier is not None:
        return _integrate_tracer(weights, donors, limiter, carrier)
    cells, coefficients, corrections = weights.partial, donors.coefficients, None
    if limiter.corrects_fluxes:
        coefficients, corrections = donors.values[:, None].copy(), weights.corrections(donors)
    mass = donors.values[cells] * weights.reconstructor.mesh.volumes[cells]
    inside = free = weights.mass_covered(coefficients)
    if len(cells) and not limiter.linear:
        covered = weights.covered[:, 0]
        inside = _clipped(free, mass, covered, (donors.lower[cells], donors.upper[cells]))
        coefficients[cells, 0] += ratio(inside - free, covered, 0.0)
    means = weights.means(coefficients, donors.values)
    bounds = weights.bounds(donors)
    return Integral(donors.field, means, *bounds, mass - inside, corrections, mass_inside=inside)


def _integrate_tracer(
    weights: Weights, own: Reconstruction, limiter: Limiter, carrier: Carrier
) -> Integral:
    """A tracer's mean is the integral of its product with the density, over that of the density."""
    density, cells, volumes = carrier.density, weights.partial, weights.reconstructor.mesh.volumes
    values, coefficients, products, (least, most) = tracer = density.tracer(own)
    amounts, by_volume = density.values * values, weights.means(coefficients, values)
    means = ratio(weights.means(products, amounts), carrier.means, by_volume)

    mass = (amounts * volumes)[cells]
    covered = (density.values * volumes)[cells] - carrier.integral.mass_outside
    shares = ratio(
        weights.mass_covered(products), weights.mass_covered(density.tamed), values[cells]
    )
    low, high = (
        np.where(density.heavy.valid, end, values)[cells] for end in (own.lower, own.upper)
    )
    outside = mass - _clipped(covered * shares, mass, covered, (low, high))
    integral = Integral(own.field, means, *weights.bounds(own), outside)
    integral = integral.as_tracer(tracer, np.zeros(len(means), bool), means)
    if least == most and weights.reconstructor.boundary is None:
        means[:] = least  # The quotient has round-off.
    elif limiter.linear:  # The quotient keeps the total only if it is projected.
        totals = weights.budget(source_field(np.nan_to_num(amounts), volumes), outside).mass_inside
        endless = np.full(len(means), np.inf)
        problem = LimiterProblem(
            means, -endless, endless, carrier.masses, totals, weights.components
        )
        projection.limit(replace(problem, halo=weights.target_halo))
    return integral


def _clipped(inside: Floats, mass: Floats, covered: Floats, bounds: Bounds) -> Floats:
    """Clip the part `inside` of donors' `mass`, which lies in the weights `covered`.

    Its mean keeps the bounds, so that the target cells can hold it, and the rest keeps their sign.
    """
    with np.errstate(invalid="ignore"):
        inside = np.fmin(np.fmax(inside, bounds[0] * covered), bounds[1] * covered)
    inside = np.where(bounds[0] >= 0, np.minimum(inside, mass), inside)
    return np.where(bounds[1] <= 0, np.maximum(inside, mass), inside)
