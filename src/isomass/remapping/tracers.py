"""Values per unit mass: density times value is conserved, and the value keeps its bounds.

The density is remapped first. Its masses then weigh the tracers, which take the same steps.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from isomass.limiters.problem import FullError
from isomass.reconstruction.density import Density
from isomass.reconstruction.reconstructor import SourceField
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import Carrier, Integral, RemappedField, linked_groups
from isomass.remapping.weights import Weights
from isomass.support.arrays import NO_FLOATS


def carrier_of(plan: RemapPlan, weights: Weights, field: SourceField, caution: int = 0) -> Carrier:
    """Reconstruct and integrate a density. A `caution` of 1 tames its slopes, and 2 drops them."""
    own = weights.reconstructor.reconstruct_density(field)
    density = Density(weights.reconstructor, own, flat=caution == 2)
    own = own._replace(coefficients=density.tamed.copy()) if caution else own
    means = NO_FLOATS if plan.options.limiter.local else weights.means(density.tamed, own.values)
    return Carrier(density, plan.integrate(weights, [own], carries=True)[0], means)


def integrals_of(
    plan: RemapPlan, weights: Weights, fields: Sequence[SourceField], carrier: Carrier | None
) -> Iterator[Integral]:
    """Reconstruct and integrate the `fields`, a linked group at a time."""
    for group in linked_groups(fields, plan.options.linked):
        yield from plan.integrate(weights, plan.reconstruct(weights, group, carrier), carrier)


def remap_tracers(
    plan: RemapPlan, density: SourceField, tracers: Sequence[SourceField], caution: int = 0
) -> list[tuple[Integral, RemappedField]]:
    """Remap the density, and then tracers that have a value wherever it is above zero.

    A method that is not local may move mass where a tracer's bounds cannot follow. The density is
    then remapped with more `caution`, and at last with no slopes, which tracers are sure to fit.
    """
    weights = plan.overlaps.weights(density.valid)
    try:
        carrier = carrier_of(plan, weights, density, caution)
        first = plan.limit(weights, carrier.integral)
        carrier = carrier._replace(masses=np.nan_to_num(first.values) * weights.volumes)
        weights.target_halo.refresh(carrier.masses)
        integrals = integrals_of(plan, weights, tracers, carrier)
        rest = [(integral, plan.limit(weights, integral, carrier)) for integral in integrals]
        return [(carrier.integral, first), *rest]
    except FullError:
        if caution == 2 or plan.options.limiter.local:
            raise
    return remap_tracers(plan, density, tracers, caution + 1)
