"""The remap phase of a moving-mesh code, for a cold gas in a shear flow.

`remap_gas` keeps mass, momentum and total energy, and makes no internal energy negative.
`remap_conserved`, which is what one tries first, keeps the same totals but fails in that.
"""

import numpy as np

import isomass as im
from isomass.gallery import fields, motions

STEPS = 100


def kinetic(velocity):
    """Per unit mass. The components of the velocity are along its first axis."""
    return np.sum(np.square(velocity), axis=0) / 2


def remap_conserved(old, new, density, velocity, energy):
    """Remap density, momentum and total energy as plain fields. Do not copy this one."""
    stack = [density, *(density * velocity), density * (energy + kinetic(velocity))]
    density, *momentum, total = im.remap(old, new, stack).values
    velocity = np.array(momentum) / density
    return density, velocity, total / density - kinetic(velocity)


def remap_gas(old, new, density, velocity, energy, degree=1):
    """Return the density, velocity and specific internal energy on the new mesh."""
    # 1. Carry the velocity and both energies with the mass.
    tracers = [*velocity, energy, kinetic(velocity)]
    result = im.remap(old, new, tracers, density=density, degree=degree)
    rho, u, (e, carried) = result.density, result.values[:-2], result.values[-2:]

    # 2. The kinetic energy that the new velocity lacks becomes heat.
    heated, mass = e + (carried - kinetic(u)), rho * new.volumes
    if degree == 0 or np.sum(mass * np.maximum(-heated, 0)) <= 1e-15 * np.sum(mass * carried):
        return rho, u, np.maximum(heated, 0)  # This clips only round-off.

    # 3. Raise cells below zero to it, with the heat just gained elsewhere or else with any.
    total = np.sum(mass * heated)
    for floor in (np.clip(heated, 0, e), 0):
        if np.sum(mass * floor) <= total:
            return rho, u, im.project(heated, floor, None, total, weights=mass)

    # 4. The whole gas has too little heat, so take this step at first order.
    return remap_gas(old, new, density, velocity, energy, degree=0)


def totals(mesh, density, velocity, energy):
    """Mass, each component of momentum, and total energy."""
    per_mass = np.array([np.ones(mesh.shape), *velocity, energy + kinetic(velocity)])
    return per_mass.reshape(len(per_mass), -1) @ (density * mesh.volumes).ravel()


def run(remap):
    """Follow a wave of the mesh, print how the gas fared, and return it on the last mesh."""
    start = mesh = im.Mesh.grid((48, 48))
    shear = mesh.average(lambda x, y: [np.sin(2 * np.pi * y), 0 * x])
    gas = mesh.average(fields.shock), shear, np.full(mesh.shape, 1e-6)
    before = totals(mesh, *gas)
    for step in range(1, STEPS + 1):
        # A real code takes its Lagrangian step here, and then chooses better places for the points.
        old, mesh = mesh, mesh.moved(motions.wave(start.points, step / STEPS))
        gas = remap(old, mesh, *gas)
    drift, negative = np.abs(totals(mesh, *gas) - before).max(), np.mean(gas[2] < 0)
    print(
        f"{remap.__name__}: the totals change by {drift:.0e}; "
        f"internal energy is negative in {negative:.0%} of the cells"
    )
    return gas


if __name__ == "__main__":
    plain, careful = run(remap_conserved), run(remap_gas)
