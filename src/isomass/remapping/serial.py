"""The user's arrays, one field at a time: stacks, amounts per cell, tracers and own bounds."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.overlap.rectilinear import nests
from isomass.reconstruction.boundary import Place
from isomass.reconstruction.reconstructor import SourceField
from isomass.remapping import fluxes
from isomass.remapping.fast.choice import plan_of_move
from isomass.remapping.fast.slabs import slabs_of
from isomass.remapping.independent import IndependentOverlaps
from isomass.remapping.inputs import Inputs, Stack, require_one_space
from isomass.remapping.min_coverage import well_covered
from isomass.remapping.options import Options
from isomass.remapping.overlaps import Overlaps, require_room
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import RemappedField, linked_groups, source_field
from isomass.remapping.result import Details, RemapResult
from isomass.remapping.tracers import remap_tracers
from isomass.remapping.user_mesh import BROKEN, UserMesh
from isomass.support.arrays import NO_FLOATS, Floats
from isomass.support.cached import cached_property
from isomass.support.lanes import LANES
from isomass.support.threads import run_together

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array

Vote = Callable[["coo_array", np.ma.MaskedArray], np.ma.MaskedArray]


class SerialRemapper:
    """The back end of a `Remapper` in one process. Under MPI it serves a rank's working meshes."""

    def __init__(self, plan: RemapPlan, source: UserMesh, target: UserMesh) -> None:
        self.plan, self.options = plan, plan.options
        self.ours, self.theirs, self.source, self.target = source, target, source.mesh, target.mesh
        if plan.fast_path is None:
            plan.overlaps.weights(None)

    @classmethod
    def between(cls, source: Geometry, target: Geometry, options: Options) -> "SerialRemapper":
        """Plan the remap. Unrelated meshes are copied, with their cells sorted along a curve."""
        require_one_space(source.topology, target.topology)
        if options.geometry == "swept" and source.space.curved:
            raise InputError(
                "geometry='swept' is for flat meshes: on the sphere overlaps are exact"
            )
        shared = source.topology.has_cells_of(target.topology) and not options.independent
        if shared and source.broken is None and source.copies is None:
            if target.broken is not None:
                target.refuse(target.broken, f"{BROKEN} after the move")
            plan = plan_of_move(source, target, options)
            return cls(plan, UserMesh(source, source), UserMesh(target, target))
        if options.geometry == "swept" or options.limiter.corrects_fluxes:
            wish = (
                f"method={options.method!r}"
                if options.limiter.corrects_fluxes
                else "geometry='swept'"
            )
            raise InputError(f"{wish} needs meshes that share their cells, as mesh.moved gives")
        if not (source.dim == 3 and source.axes and target.axes):  # Those may go in slabs.
            require_room(source, target, options.piece_degree)
        ours, theirs = run_together(partial(UserMesh.of, source), partial(UserMesh.of, target))
        # Slopes move no mass if every donor lies in one target cell.
        planned = (
            replace(options, degree=0, sharpen=False)
            if nests(ours.plain, theirs.plain)
            else options
        )
        kind = IndependentOverlaps if options.independent else Overlaps
        overlaps = kind(ours.plain, theirs.plain, planned)
        backend = cls(RemapPlan(overlaps, slabs_of(overlaps)), ours, theirs)
        backend.options = options
        return backend

    def remap(self, values: ArrayLike, density: ArrayLike | None) -> RemapResult:
        """Check the user's arrays, and remap them."""
        inputs = Inputs.of(values, density, self.source, self.target, self.options)
        return well_covered(self.remap_inputs(inputs), self.options, self.theirs)

    def remap_inputs(self, inputs: Inputs) -> RemapResult:
        """Remap each field of a stack, or each linked group, and put the results together."""
        plan, stack, densities = self.plan, inputs.values.shape, None
        fields = self._fields(inputs.values, inputs.limits)
        changes: list[fluxes.Change] = []
        if inputs.density is not None:
            tracers, densities, changes = self._remap_tracers(list(fields), inputs)
        results = self._remap_fields(fields, changes) if inputs.density is None else iter(tracers)
        values, remapped = self._collected(results, stack)

        arrange = self.theirs.arranged
        details: Details = {
            name: partial(_detail, partial(arrange, stack, missing=missing), remapped, name)
            for name, missing in (("lower", np.nan), ("upper", np.nan), ("coverage", 0.0))
        }
        if plan.overlaps.shared:
            details["faces"] = partial(fluxes.faces_of, plan)
            details["fluxes"] = partial(fluxes.fluxes_of, plan, changes, stack)
        names = ("mass_before", "mass_after", "mass_outside", "iterations")
        columns = [[getattr(each, name) for each in remapped] for name in names]
        figures = [np.reshape(column, stack) if stack else column[0] for column in columns]
        density = None
        if densities is not None and inputs.density is not None:
            one = not inputs.density.shape and len(set(map(id, densities))) == 1
            density = arrange((), densities[:1]) if one else arrange(stack, densities)
        return RemapResult(values, density, figures, details)

    def matrix(self) -> "csr_array":
        """Return the unlimited remap, with rows and columns in the user's order."""
        from isomass.remapping.matrix import matrix_of, renumbered

        return renumbered(matrix_of(self.plan.overlaps), self.ours, self.theirs)

    def voting(self, vote: Vote) -> Callable[[np.ma.MaskedArray], np.ma.MaskedArray]:
        """Return a remap of flat masked integers by `vote(shares, labels)`."""
        return partial(vote, self._shares)

    @cached_property
    def _shares(self) -> "coo_array":
        from isomass.remapping.majority import shares_of
        from isomass.remapping.matrix import renumbered

        return renumbered(shares_of(self.plan.overlaps), self.ours, self.theirs).tocoo()

    def _remap_fields(
        self, fields: Iterator[SourceField], changes: list[fluxes.Change]
    ) -> Iterator[RemappedField]:
        """Remap one linked group or batch at a time. For a move, add what fluxes need to
        `changes`."""
        extensive, linked = self.options.extensive, self.options.linked
        batches = iter(lambda: list(islice(fields, LANES)), [])
        for group in linked_groups(fields, True) if linked else batches:
            sources = list(map(self._per_volume, group)) if extensive else group
            remapped = self.plan.remap(sources) if linked else self.plan.remap_apart(sources)
            if self.plan.overlaps.shared:
                changes += [(old, new.values) for old, new in zip(sources, remapped, strict=True)]
            yield from map(self._per_cell, group, sources, remapped) if extensive else remapped

    def _collected(
        self, results: Iterator[RemappedField], stack: tuple[int, ...]
    ) -> tuple[Floats, list[RemappedField]]:
        """Return the values as one array, and the rest of each result. Nothing is held twice."""
        if not stack:
            [only] = results
            return self.theirs.arranged((), [only.values]), [only]
        table, rest = np.empty((math.prod(stack), len(self.target))), []
        for row, result in zip(table, results, strict=True):
            self.theirs.scatter(result.values, row)
            rest.append(replace(result, values=NO_FLOATS))
        return table.reshape(*stack, *self.target.topology.shape), rest

    def _fields(self, stack: Stack, limits: Floats | None = None) -> Iterator[SourceField]:
        """Yield private copies of the fields, in the plan's order."""
        source = self.plan.source
        for k, index in enumerate(np.ndindex(stack.shape) if stack.shape else [()]):
            values, own = self.ours.gather(stack.rows[k]), None
            if limits is not None:
                low, high = (self.theirs.gather(end[k]) for end in limits)
                own = low, high
            try:
                field = source_field(values, source.volumes, Place(index, stack.shape), own)
            except OverflowError:
                stack.refuse_infinity(self.source)
                raise InputError(f"the total of {stack.name} overflows: scale it down") from None
            yield field

    def _per_volume(self, amounts: SourceField) -> SourceField:
        """Turn amounts per cell into a density."""
        volumes = self.plan.source.volumes
        field = source_field(
            amounts.values / np.where(volumes > 0, volumes, 1), volumes, amounts.place
        )
        if amounts.limits is None:
            return field
        covered = self.plan.overlaps.weights(field.valid).volumes
        covered = np.where(covered > 0, covered, 1)
        return field._replace(limits=(amounts.limits[0] / covered, amounts.limits[1] / covered))

    def _per_cell(
        self, amounts: SourceField, old: SourceField, new: RemappedField
    ) -> RemappedField:
        """Turn a remapped density back into amounts per cell."""
        plan, coverage, shared = self.plan, new.whole("coverage"), self.plan.overlaps.shared
        covered = (
            coverage * plan.target.volumes if shared else plan.overlaps.weights(old.valid).volumes
        )
        values, lower, upper = (
            a * covered for a in (new.values, new.whole("lower"), new.whole("upper"))
        )
        if shared:  # Dividing and multiplying would change the bits of an unmoved cell.
            same = (new.values == old.values) & (covered == plan.source.volumes)
            values[same] = amounts.values[same]
            np.minimum(lower, values, out=lower, where=same)
            np.maximum(upper, values, out=upper, where=same)
        if amounts.limits is not None and self.options.limiter.bounded:
            lower, upper = (np.where(covered > 0, end, values) for end in amounts.limits)
            values = np.clip(values, lower, upper)
        return replace(new, values=values, lower=lower, upper=upper, coverage=coverage, patch=None)

    def _remap_tracers(
        self, fields: list[SourceField], inputs: Inputs
    ) -> tuple[list[RemappedField], list[Floats], list[fluxes.Change]]:
        """Return the remapped tracers, the new density of each, and what each conserves.

        A missing tracer hides the mass that carries it, so each mask has a density of its own.
        """
        assert inputs.density is not None
        plan, volumes = self.plan, self.plan.source.volumes
        densities = list(self._fields(inputs.density))
        groups: dict[tuple[object, ...], tuple[Floats, list[int]]] = {}
        for k, row in enumerate(inputs.carriers()):
            hidden = np.isnan(fields[k].values) & (densities[row].values > 0)
            mark = hashlib.sha1(np.packbits(hidden).tobytes()).digest()
            key = row, *plan.overlaps.source_halo.comm.gather(mark)
            groups.setdefault(key, (np.where(hidden, np.nan, densities[row].values), []))[1].append(
                k
            )
        done = {}
        for density, members in groups.values():
            carrier, tracers = source_field(density, volumes), [fields[k] for k in members]
            (_, first), *rest = remap_tracers(plan, carrier, tracers)
            for k, (_, new) in zip(members, rest, strict=True):
                old = source_field(np.where(density == 0, 0.0, density * fields[k].values), volumes)
                done[k] = new, first.values, (old, new.values * first.values)
        rows = [done[k] for k in range(len(fields))]
        return [row[0] for row in rows], [row[1] for row in rows], [row[2] for row in rows]


def _detail(
    arrange: Callable[[list[Floats]], Floats], fields: list[RemappedField], name: str
) -> Floats:
    return arrange([field.whole(name) for field in fields])
