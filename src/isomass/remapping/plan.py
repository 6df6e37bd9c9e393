"""A whole remap, as its steps: overlap, reconstruct, integrate and limit."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from isomass.limiters.closure import misses_by_round_off
from isomass.limiters.problem import LimiterProblem
from isomass.mesh.geometry import Geometry
from isomass.reconstruction.reconstructor import Reconstruction, SourceField
from isomass.remapping.integration import integrate_freely
from isomass.remapping.local import integrate_batch, integrate_locally
from isomass.remapping.options import Options
from isomass.remapping.overlaps import Overlaps
from isomass.remapping.records import Carrier, Integral, RemappedField, source_field
from isomass.remapping.weights import Weights
from isomass.support.arrays import NO_FLAGS, Floats, Indices, owners
from isomass.support.comm import NO_HALO
from isomass.support.memory import memory_limit

_BATCH_BYTES = 250  # of work space, for each source cell
_AMPLE = 2**26  # bytes that any batch may take


class FastPath(Protocol):
    """A quicker way to a plan's answer."""

    def remap(self, fields: list[SourceField]) -> list[RemappedField] | None:
        """Remap the `fields`, or return None to leave them to the general path."""


class RemapPlan:
    """The remap between the two meshes of `overlaps`. Each part is worked out on first use."""

    def __init__(self, overlaps: Overlaps, fast_path: FastPath | None = None) -> None:
        self.overlaps, self.fast_path = overlaps, fast_path
        self.source: Geometry = overlaps.source
        self.target: Geometry = overlaps.target
        self.options: Options = overlaps.options

    def remap(self, fields: list[SourceField]) -> list[RemappedField]:
        """Remap one field, or several that are linked. `tracers.py` takes the same steps."""
        if self.fast_path is not None and (remapped := self.fast_path.remap(fields)):
            return remapped
        weights = self.overlaps.weights(fields[0].valid)
        reconstructions = self.reconstruct(weights, fields)
        integrals = self.integrate(weights, reconstructions)
        return [self.limit(weights, integral) for integral in integrals]

    def remap_apart(self, fields: list[SourceField]) -> list[RemappedField]:
        """Remap up to `LANES` fields that are not linked. Those that make a batch share the passes
        over the cells and the pieces, and get the bits that they would get alone."""
        if self._is_batch(fields):
            weights = self.overlaps.weights(fields[0].valid)
            if weights.reconstructor.takes_batches and not weights.sweeping:
                integrals = integrate_batch(
                    weights, weights.reconstructor.reconstruct_batch(fields)
                )
                return [self.limit(weights, integral) for integral in integrals]
        return [self.remap([field])[0] for field in fields]

    def _is_batch(self, fields: list[SourceField]) -> bool:
        """Under MPI nothing is, as the ranks would have to agree on it. Nor is anything if the
        work space would dwarf the output, as from a large source to a far coarser target."""
        alone = self.overlaps.source_halo is NO_HALO and self.fast_path is None
        room = min(max(_AMPLE, 4 * _BATCH_BYTES * len(self.target)), memory_limit() / 8)
        roomy = _BATCH_BYTES * len(self.source) <= room
        if not (len(fields) > 1 and self.options.limiter.local and alone and roomy):
            return False
        masks = [NO_FLAGS if field.valid is None else field.valid for field in fields]
        return all(np.array_equal(masks[0], mask) for mask in masks[1:])

    def reconstruct(
        self, weights: Weights, fields: Sequence[SourceField], carrier: Carrier | None = None
    ) -> list[Reconstruction]:
        """Fit a polynomial and find bounds in each donor; for tracers, in each that has mass."""
        donors = weights.reconstructor if carrier is None else carrier.density.heavy
        return [donors.reconstruct(field) for field in fields]

    def integrate(
        self,
        weights: Weights,
        reconstructions: list[Reconstruction],
        carrier: Carrier | None = None,
        carries: bool = False,
    ) -> list[Integral]:
        """Take the means of the polynomials over each target cell's pieces.

        The local method limits the pieces as it goes. A density that `carries` tracers keeps them.
        """
        limiter = self.options.limiter
        if limiter.local:
            return integrate_locally(weights, reconstructions, carrier, carries)
        return [integrate_freely(weights, each, limiter, carrier) for each in reconstructions]

    def limit(
        self, weights: Weights, integral: Integral, carrier: Carrier | None = None
    ) -> RemappedField:
        """Bring an integral within its bounds and to its total, in place."""
        conserved, limiter = integral.field, self.options.limiter
        if carrier is not None:
            amounts = np.nan_to_num(carrier.density.values * conserved.values)
            conserved = source_field(amounts, self.source.volumes)
        budget = weights.budget(conserved, integral.mass_outside, integral.mass_inside)
        masses = weights.volumes if carrier is None else carrier.masses
        problem = self.pose(weights, integral, masses, budget.mass_inside)
        info = limiter.limit(problem)
        if limiter.bounded and not misses_by_round_off(problem, info):
            swept = self.options.geometry == "swept" and not limiter.local
            info.require_held(advice="use geometry='auto'" if swept else "widen them")
        arrays = [weights.mark_uncovered(a) for a in (problem.values, problem.lower, problem.upper)]
        totals = budget.mass_before, info.mass, budget.mass_outside
        return RemappedField(
            arrays[0], arrays[1], arrays[2], weights.coverage, *totals, info.passes
        )

    def pose(
        self, weights: Weights, integral: Integral, masses: Floats, totals: Floats
    ) -> LimiterProblem:
        """Return the limiter's problem. A cell that did not move is held at its value, unless the
        user's bounds shut out any such value. A cell that nothing covers takes no part."""
        (field, values, lower, upper), overlaps = integral[:4], self.overlaps
        unmoved, topology = overlaps.unmoved, self.target.topology
        kept = values[unmoved] = field.values[unmoved]
        if field.limits is None or not ((kept < lower[unmoved]) | (kept > upper[unmoved])).any():
            lower[unmoved] = upper[unmoved] = kept
        if weights.coverage is not None:
            bare = weights.volumes == 0
            values[bare] = lower[bare] = upper[bare] = 0
        return LimiterProblem(
            *(values, lower, upper, masses, totals, weights.components, overlaps.target_halo),
            tolerance=weights.tolerance,
            limits=field.limits,
            unmoved=unmoved,
            faces=lambda: topology.neighbours,
            links=lambda: [overlaps.pieces.pairs()[::-1], point_links(self.target)],
            corrections=integral.corrections,
            solver=self.options.solver,
            cache=topology.buffers.kept,
        )


def point_links(mesh: Geometry) -> tuple[Indices, Indices]:
    """Return the cell and the point of every corner."""
    return owners(mesh.topology.node_cells.offsets), mesh.topology.node_cells.nodes
