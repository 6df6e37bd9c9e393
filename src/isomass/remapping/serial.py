"""The user's values, one field at a time: stacks, amounts per cell, tracers and own bounds."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.remapping.field import Place, RemappedField, SourceField
from isomass.remapping.inputs import Inputs, Stack
from isomass.remapping.local import linked_groups
from isomass.remapping.options import OPTIMISING
from isomass.remapping.report import Change, Report
from isomass.remapping.result import RemapResult
from isomass.remapping.routes import Route
from isomass.remapping.tracers import carry
from isomass.support.arrays import Floats, Indices


class Stacks:
    """Takes fields on the user's meshes along a route."""

    def __init__(self, source: Geometry, target: Geometry, route: Route) -> None:
        self.source, self.target, self.route = source, target, route

    def __call__(self, values: Any, density: Any) -> RemapResult:
        return self.run(Inputs.of(values, density, self.source, self.target, self.route.options))

    def run(self, inputs: Inputs) -> RemapResult:
        """Remap checked inputs."""
        route, fields = self.route, self._fields(inputs.values, inputs.limits)
        densities: list[Floats] = []
        if inputs.density is not None:
            pairs, densities = self._carry(fields, self._fields(inputs.density), inputs.carriers())
        else:
            groups = linked_groups(fields, route.options.linked)
            move = self._count if route.options.extensive else self._move
            pairs = [pair for group in groups for pair in move(group)]
        stack = inputs.values.shape
        report = Report(
            [pair[0] for pair in pairs], stack, self.target.topology.shape, route.orders[1]
        )
        if route.shared:
            report = replace(report, route=route, changes=tuple(pair[1] for pair in pairs))
        if inputs.density is None:
            return report.result()
        if densities and not inputs.density.shape and all(row is densities[0] for row in densities):
            densities, stack = densities[:1], ()
        return report.result(report.arrange(densities, stack))

    def matrix(self) -> Any:
        """See `Remapper.matrix`."""
        from isomass.remapping.matrix import operator_of

        matrix = operator_of(self.route.pipeline)
        columns, rows = self.route.orders
        matrix = matrix if rows is None else matrix[np.argsort(rows)]
        matrix = matrix if columns is None else matrix[:, np.argsort(columns)]
        matrix.sort_indices()
        return matrix

    def _fields(self, stack: Stack, limits: Floats | None = None) -> list[SourceField]:
        """Private copies, in the route's order."""
        route, fields = self.route, []
        for k, index in enumerate(np.ndindex(stack.shape) if stack.shape else [()]):
            values, own = _ordered(stack.rows[k], route.orders[0], route.source), None
            if limits is not None:
                low, high = (_ordered(end[k], route.orders[1], route.target) for end in limits)
                own = low, high
            try:
                fields.append(
                    SourceField.of(values, route.source.volumes, Place(index, stack.shape), own)
                )
            except OverflowError:
                stack.refuse_infinity(self.source)
                raise InputError(f"the total of {stack.name} overflows: scale it down") from None
        return fields

    def _move(self, fields: list[SourceField]) -> list[tuple[RemappedField, Change]]:
        pairs = zip(fields, self.route(fields), strict=True)
        return [(new, Change(old, new.values)) for old, new in pairs]

    def _count(self, group: list[SourceField]) -> list[tuple[RemappedField, Change]]:
        """Remap amounts per cell as densities."""
        fields = [self._as_density(counts) for counts in group]
        triples = zip(group, fields, self.route(fields), strict=True)
        return [self._as_amounts(*triple) for triple in triples]

    def _as_density(self, counts: SourceField) -> SourceField:
        limits, volumes = counts.limits, self.route.source.volumes
        field = SourceField.of(
            counts.values / np.where(volumes > 0, volumes, 1), volumes, counts.place
        )
        if limits is None:
            return field
        weights = self.route.pipeline.setup(field.valid).cover.weights
        weights = np.where(weights > 0, weights, 1)
        return replace(field, limits=(limits[0] / weights, limits[1] / weights))

    def _as_amounts(
        self, counts: SourceField, field: SourceField, means: RemappedField
    ) -> tuple[RemappedField, Change]:
        route, limits, volumes = self.route, counts.limits, self.route.source.volumes
        coverage = means.whole("coverage")
        weights = coverage * route.target.volumes
        if not route.shared:
            weights = route.pipeline.setup(field.valid).cover.weights
        values, lower, upper = (
            part * weights for part in (means.values, means.whole("lower"), means.whole("upper"))
        )
        if route.shared:  # Dividing and multiplying would change the bits of a still cell.
            same = (means.values == field.values) & (weights == volumes)
            values[same] = counts.values[same]
            np.minimum(lower, values, out=lower, where=same)
            np.maximum(upper, values, out=upper, where=same)
        if limits is not None and route.options.method in OPTIMISING:
            lower, upper = (np.where(coverage > 0, end, np.nan) for end in limits)
            values = np.clip(values, lower, upper)
        amounts = replace(
            means, values=values, lower=lower, upper=upper, coverage=coverage, patch=None
        )
        return amounts, Change(field, means.values)

    def _carry(
        self, fields: list[SourceField], densities: list[SourceField], carriers: np.ndarray
    ) -> tuple[list[tuple[RemappedField, Change]], list[Floats]]:
        """Remap tracers, and give each one's new density.

        A missing tracer hides the mass that carries it, so each mask has a density of its own.
        """
        pipeline, volumes = self.route.pipeline, self.route.source.volumes
        groups: dict[Any, tuple[Floats, list[int]]] = {}
        for k, field in enumerate(fields):
            density = densities[carriers[k]].values
            hidden = np.isnan(field.values) & (density > 0)
            marks = pipeline.team.gather(hashlib.sha1(np.packbits(hidden).tobytes()).digest())
            groups.setdefault((carriers[k], *marks), (np.where(hidden, np.nan, density), []))[
                1
            ].append(k)
        pairs: list[Any] = [None] * len(fields)
        news: list[Any] = [None] * len(fields)
        for density, members in groups.values():
            carrier, tracers = SourceField.of(density, volumes), [fields[k] for k in members]
            if pipeline.options.local:
                first, *rest = pipeline.locally(tracers, carrier)
            else:
                first, *rest = (each.outcome for each in carry(pipeline, carrier, tracers))
            for k, outcome in zip(members, rest, strict=True):
                amounts = np.where(density == 0, 0.0, density * fields[k].values)
                news[k] = first.values
                pairs[k] = (
                    outcome,
                    Change(SourceField.of(amounts, volumes), outcome.values * news[k]),
                )
        return pairs, news


def _ordered(row: Floats, order: Indices | None, mesh: Geometry) -> Floats:
    copy = mesh.topology.buffers.empty(len(row))
    if order is None:
        copy[:] = row
    else:
        row.take(order, out=copy, mode="clip")
    return copy
