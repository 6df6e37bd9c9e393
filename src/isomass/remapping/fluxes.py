"""Face fluxes that turn the old masses into the new, on meshes that share cells and outline.

They are the nearest such fluxes to the swept regions' own. For `fvft` those are its unknowns;
for MVMT the paper leaves their recovery open.
"""

import numpy as np

from isomass.linalg.laplacian import FluxSolver, incidence
from isomass.overlap.swept import Swept
from isomass.remapping.field import SourceField
from isomass.remapping.plan import RemapPlan
from isomass.support.arrays import EPSILON, Floats


def face_fluxes(pipeline: RemapPlan, field: SourceField, new: Floats) -> Floats:
    """The mass that passes between each pair of `topology.neighbours`. `new` are the new means."""
    setup, swept, pairs = pipeline.plain, pipeline.swept, pipeline.target.topology.neighbours
    draft = pipeline.draft(field, setup, setup.donors(field))
    inner = swept.cells[:, 1] >= 0
    if pipeline.options.method == "fcr" and isinstance(setup.overlap, Swept):
        targets = swept.fluxes(field.values[:, None])[inner] + pipeline.correct(setup, draft)
    else:
        targets = np.nan_to_num(swept.fluxes(draft.polynomials.coefficients)[inner])
    fluxes = np.concatenate([targets, np.zeros(len(pairs) - len(targets))])

    masses = new * pipeline.target.volumes
    gains = masses - field.values * pipeline.source.volumes - incidence(pairs, len(new)) @ fluxes
    moving = np.ones(len(new), bool)
    moving[pipeline.still] = False
    # Only mass that went from one moving region to another has to pass through still cells.
    for used in (moving[pairs].all(axis=1), np.ones(len(pairs), bool)):
        change, missed = FluxSolver(pairs[used], len(new)).fluxes(gains, np.zeros(used.sum()))
        if used.all() or np.abs(missed).max() <= 64 * EPSILON * np.abs(masses).max():
            break
    fluxes[used] += change
    return fluxes
