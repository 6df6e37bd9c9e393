"""The user's arrays, one field at a time: stacks, amounts per cell, tracers and own bounds."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.submesh import along_curve
from isomass.reconstruction.boundary import Place
from isomass.reconstruction.reconstructor import SourceField
from isomass.remapping import fluxes
from isomass.remapping.fast.choice import plan_of_move
from isomass.remapping.inputs import Inputs, Stack, require_one_space
from isomass.remapping.options import Options
from isomass.remapping.overlaps import Overlaps, require_room
from isomass.remapping.plan import RemapPlan
from isomass.remapping.records import RemappedField, linked_groups, source_field
from isomass.remapping.result import Details, RemapResult
from isomass.remapping.tracers import remap_tracers
from isomass.support.arrays import Floats, Indices
from isomass.support.threads import run_together

if TYPE_CHECKING:
    from scipy.sparse import coo_array, csr_array

Vote = Callable[["coo_array", np.ma.MaskedArray], np.ma.MaskedArray]


class UserMesh(NamedTuple):
    """A mesh as the user gave it, and for each cell of the plan's copy its index there, if any."""

    mesh: Geometry
    order: Indices | None = None


class SerialRemapper:
    """The back end of a `Remapper` in one process. Under MPI it serves a rank's working meshes."""

    def __init__(self, plan: RemapPlan, source: UserMesh, target: UserMesh) -> None:
        self.plan, self.options = plan, plan.options
        (self.source, self.source_order), (self.target, self.target_order) = source, target
        if plan.fast_path is None:
            plan.overlaps.weights(None)

    @classmethod
    def between(cls, source: Geometry, target: Geometry, options: Options) -> "SerialRemapper":
        """Plan the remap. Unrelated meshes are copied, with their cells sorted along a curve."""
        require_one_space(source.topology, target.topology)
        if source.topology.has_cells_of(target.topology):
            return cls(plan_of_move(source, target, options), UserMesh(source), UserMesh(target))
        if options.geometry == "swept" or options.limiter.corrects_fluxes:
            wish = (
                f"method={options.method!r}"
                if options.limiter.corrects_fluxes
                else "geometry='swept'"
            )
            raise InputError(f"{wish} needs meshes that share their cells, as mesh.moved gives")
        require_room(source, target, options.degree)
        ours, theirs = run_together(partial(_sorted, source), partial(_sorted, target))
        plan = RemapPlan(Overlaps(ours[0], theirs[0], options))
        return cls(plan, UserMesh(source, ours[1]), UserMesh(target, theirs[1]))

    def remap(self, values: ArrayLike, density: ArrayLike | None) -> RemapResult:
        """Check the user's arrays, and remap them."""
        return self.remap_inputs(Inputs.of(values, density, self.source, self.target, self.options))

    def remap_inputs(self, inputs: Inputs) -> RemapResult:
        """Remap each field of a stack, or each linked group, and put the results together."""
        plan, fields, stack = (
            self.plan,
            self._fields(inputs.values, inputs.limits),
            inputs.values.shape,
        )
        densities = None
        if inputs.density is not None:
            remapped, densities, changes = self._remap_tracers(fields, inputs)
        else:
            sources = list(map(self._per_volume, fields)) if self.options.extensive else fields
            groups = linked_groups(sources, self.options.linked)
            remapped = [each for group in groups for each in plan.remap(group)]
            changes = [(old, new.values) for old, new in zip(sources, remapped, strict=True)]
            if self.options.extensive:
                remapped = list(map(self._per_cell, fields, sources, remapped))

        arrange = partial(_arranged, self.target.topology.shape, self.target_order)
        details: Details = {
            name: partial(_detail, partial(arrange, stack), remapped, name)
            for name in ("lower", "upper", "coverage")
        }
        if plan.overlaps.shared:
            details["faces"] = partial(fluxes.faces_of, plan)
            details["fluxes"] = partial(fluxes.fluxes_of, plan, changes, stack)
        names = ("mass_before", "mass_after", "mass_outside", "iterations")
        columns = [[getattr(each, name) for each in remapped] for name in names]
        figures = [np.reshape(column, stack) if stack else column[0] for column in columns]
        values, density = arrange(stack, [each.values for each in remapped]), None
        if densities is not None and inputs.density is not None:
            one = not inputs.density.shape and len(set(map(id, densities))) == 1
            density = arrange((), densities[:1]) if one else arrange(stack, densities)
        return RemapResult(values, density, figures, details)

    def matrix(self) -> "csr_array":
        """Return the unlimited remap, with rows and columns in the user's order."""
        from isomass.remapping.matrix import matrix_of

        matrix, columns, rows = matrix_of(self.plan.overlaps), self.source_order, self.target_order
        matrix = matrix if rows is None else matrix[np.argsort(rows)]
        matrix = matrix if columns is None else matrix[:, np.argsort(columns)]
        matrix.sort_indices()
        return matrix

    def voting(self, vote: Vote) -> Callable[[np.ma.MaskedArray], np.ma.MaskedArray]:
        """Return a remap of flat masked integers by `vote(matrix, labels)`."""
        return partial(vote, self.matrix().tocoo())

    def _fields(self, stack: Stack, limits: Floats | None = None) -> list[SourceField]:
        """Return private copies of the fields, in the plan's order."""
        source, target, fields = self.plan.source, self.plan.target, []
        for k, index in enumerate(np.ndindex(stack.shape) if stack.shape else [()]):
            values, own = _ordered(stack.rows[k], self.source_order, source), None
            if limits is not None:
                low, high = (_ordered(end[k], self.target_order, target) for end in limits)
                own = low, high
            try:
                fields.append(source_field(values, source.volumes, Place(index, stack.shape), own))
            except OverflowError:
                stack.refuse_infinity(self.source)
                raise InputError(f"the total of {stack.name} overflows: scale it down") from None
        return fields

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
        plan, volumes, densities = self.plan, self.plan.source.volumes, self._fields(inputs.density)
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


def _sorted(mesh: Geometry) -> tuple[Geometry, Indices | None]:
    return (mesh, None) if mesh.topology.structured or mesh.dim == 1 else along_curve(mesh)


def _ordered(row: Floats, order: Indices | None, mesh: Geometry) -> Floats:
    copy = mesh.topology.buffers.empty(len(row))
    if order is None:
        copy[:] = row
    else:
        row.take(order, out=copy, mode="clip")
    return copy


def _arranged(
    shape: tuple[int, ...], order: Indices | None, stack: tuple[int, ...], rows: list[Floats]
) -> Floats:
    """Return flat fields as one array, in the user's order."""
    if order is None and len(rows) == 1:
        return rows[0].reshape(*stack, *shape)
    table = np.empty((len(rows), math.prod(shape)))
    for place, row in zip(table, rows, strict=True):
        place[slice(None) if order is None else order] = row
    return table.reshape(*stack, *shape)


def _detail(
    arrange: Callable[[list[Floats]], Floats], fields: list[RemappedField], name: str
) -> Floats:
    return arrange([field.whole(name) for field in fields])
