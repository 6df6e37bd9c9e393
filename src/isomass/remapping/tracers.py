"""Values per unit mass: density times value is conserved, and the value keeps its bounds.

The local method limits a tracer among the pieces of the density. The others remap the density
first. The value in a receiver is then the integral of the product over that of the density,
limited with the receivers' new masses as weights.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isomass.errors import InputError
from isomass.limiters import projection
from isomass.linalg.sums import total
from isomass.reconstruction.density import Density, ratio
from isomass.remapping.field import RemappedField, SourceField
from isomass.remapping.options import Options
from isomass.remapping.plan import Draft, RemapPlan
from isomass.remapping.weights import share_out
from isomass.support.arrays import Floats


class Carried(NamedTuple):
    """A remapped field, and what each partly covered donor left outside."""

    outcome: RemappedField
    left: Floats


def require_carriable(options: Options) -> None:
    """Refuse options that make no sense with a density."""
    if options.extensive:
        raise InputError("extensive values are amounts, not per unit mass: give no density")
    if options.method in ("fcr", "van-leer"):
        raise InputError(f"the baseline {options.method!r} takes no density: use the default")


def carry(
    pipeline: RemapPlan, density: SourceField, tracers: Sequence[SourceField]
) -> list[Carried]:
    """Remap the density, and then tracers that have a value wherever it is above zero.

    The projection may move mass where a tracer's bounds cannot follow. If it has, go back to a
    density with limited slopes, and at last to one with none, which tracers are sure to fit.
    """
    for caution in (0, 1):
        with suppress(projection.FullError):
            return _Carrier(pipeline, density, caution).all(tracers)
    return _Carrier(pipeline, density, 2).all(tracers)


class _Carrier:
    """A density, remapped within local bounds."""

    def __init__(self, pipeline: RemapPlan, density: SourceField, caution: int) -> None:
        self.pipeline, self.setup = pipeline, pipeline.setup(density.valid)
        self.density = rho = Density(self.setup.donors, density.values, flat=caution == 2)
        setup, used = self.setup, rho.polynomials
        self.means = setup.means(rho.tamed, rho.values)
        used = used._replace(coefficients=rho.tamed.copy()) if caution else used
        draft = pipeline.draft(density, setup, used)
        self.carried = Carried(pipeline.finish(density, setup, draft), draft.balance.left)
        self.masses = np.nan_to_num(self.carried.outcome.values) * setup.cover.weights
        pipeline.team.refresh("target", self.masses)
        self.covered = setup.taken(used.coefficients)

    def all(self, tracers: Sequence[SourceField]) -> list[Carried]:
        return [self.carried, *map(self._one, tracers)]

    def _one(self, field: SourceField) -> Carried:
        pipeline, setup, rho = self.pipeline, self.setup, self.density
        tracer, density = rho.tracer(field), rho.values
        own, values, slopes, products, (least, most) = tracer
        amounts = density * values
        means = ratio(setup.means(products, amounts), self.means, setup.means(slopes, values))

        cells, volumes = setup.cover.partial, pipeline.source.volumes
        taken = self.covered * ratio(setup.taken(products), setup.taken(rho.tamed), values[cells])
        ends = (np.where(rho.heavy.valid, end, values)[cells] for end in (own.lower, own.upper))
        taken = share_out(values[cells], (density * volumes)[cells], self.covered, taken, *ends)
        amounts = np.nan_to_num(amounts)
        balance = setup.balance(amounts, total(volumes, amounts), taken)

        field = replace(field, values=values)
        estimate = replace(
            pipeline.estimate(field, setup, means, own, balance), weights=self.masses
        )
        lone = ~(estimate.lower <= estimate.upper)
        tracer.fill_empty(lone, means, means, estimate.lower, estimate.upper)
        if least == most and setup.donors.boundary is None:
            means[:] = least  # The quotient has round-off.
        elif pipeline.options.method == "none":  # It keeps the total only if projected.
            endless = np.full(len(means), np.inf)
            projection.project_in_place(
                replace(pipeline.owned(estimate), lower=-endless, upper=endless), pipeline.team.sum
            )
        return Carried(pipeline.finish(field, setup, Draft(estimate, balance, own)), balance.left)
