"""Face fluxes that turn the old masses into the new, on meshes that share cells and boundary.

They are the nearest such fluxes to the swept regions' own. For `fvft` those are its unknowns;
for MVMT the paper leaves their recovery open.
"""

import numpy as np

from isomass.overlap.swept import Swept
from isomass.reconstruction.reconstructor import SourceField
from isomass.remapping.plan import RemapPlan
from isomass.support.arrays import EPSILON, Floats, Indices, read_only

Change = tuple[SourceField, Floats]
"""What a field conserves, per volume, before and after a move."""


def faces_of(plan: RemapPlan) -> Indices:
    """Return the two cells of each inner face."""
    return read_only(plan.target.topology.neighbours)


def fluxes_of(plan: RemapPlan, changes: list[Change], stack: tuple[int, ...]) -> Floats | None:
    """Return the mass that passes each face; None if the boundary moved or a value is missing."""
    if not plan.source.space.allows_sweeps:
        return None
    if not plan.overlaps.swept.closed or any(old.valid is not None for old, _ in changes):
        return None
    return np.reshape([_fluxes(plan, *change) for change in changes], (*stack, len(faces_of(plan))))


def _fluxes(plan: RemapPlan, field: SourceField, new: Floats) -> Floats:
    from isomass.linalg.laplacian import FluxSolver, incidence

    weights, swept = plan.overlaps.weights(None), plan.overlaps.swept
    pairs = plan.target.topology.neighbours
    [donors], inner = plan.reconstruct(weights, [field]), swept.cells[:, 1] >= 0
    if plan.options.limiter.corrects_fluxes and isinstance(weights.overlap, Swept):
        [integral] = plan.integrate(weights, [donors])
        plan.limit(weights, integral)  # It limits the corrections in place.
        assert integral.corrections is not None
        targets = swept.fluxes(field.values[:, None])[inner] + integral.corrections[1]
    else:
        targets = np.nan_to_num(swept.fluxes(donors.coefficients)[inner])
    fluxes = np.concatenate([targets, np.zeros(len(pairs) - len(targets))])

    masses = new * plan.target.volumes
    gains = masses - field.values * plan.source.volumes - incidence(pairs, len(new)) @ fluxes
    moving = np.ones(len(new), bool)
    moving[plan.overlaps.unmoved] = False
    # Only mass that went from one moving region to another has to pass through unmoved cells.
    for used in (moving[pairs].all(axis=1), np.ones(len(pairs), bool)):
        change, missed = FluxSolver(pairs[used], len(new)).fluxes(gains, np.zeros(used.sum()))
        if used.all() or np.abs(missed).max() <= 64 * EPSILON * np.abs(masses).max():
            break
    fluxes[used] += change
    return fluxes
