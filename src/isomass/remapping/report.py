"""From the outcomes of single fields to the user's arrays: stacked, and in the user's order."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isomass.remapping.field import RemappedField, SourceField
from isomass.remapping.result import RemapResult
from isomass.remapping.routes import Route
from isomass.support.arrays import Floats, Indices, read_only


class Change(NamedTuple):
    """What a field conserves, per volume, before and after a move."""

    old: SourceField
    new: Floats


@dataclass(frozen=True)
class Report:
    """It makes the parts of a result that few callers want only when they are asked for."""

    outcomes: list[RemappedField]
    stack: tuple[int, ...]
    shape: tuple[int, ...]
    order: Indices | None  # of the target's cells
    route: Route | None = None  # with `changes`, only if the meshes share their cells
    changes: tuple[Change, ...] = ()

    def result(self, density: Floats | None = None) -> RemapResult:
        """The user's view of it."""
        names = ("mass_before", "mass_after", "mass_outside", "iterations")
        balance: Any = [[getattr(outcome, name) for outcome in self.outcomes] for name in names]
        balance = [np.reshape(part, self.stack) if self.stack else part[0] for part in balance]
        values = self.arrange([outcome.values for outcome in self.outcomes], self.stack)
        return RemapResult(values, density, balance, self)

    def arrange(self, rows: list[Floats], stack: tuple[int, ...]) -> Floats:
        """Flat fields as one array."""
        if self.order is None and len(rows) == 1:
            return rows[0].reshape(*stack, *self.shape)
        table = np.empty((len(rows), math.prod(self.shape)))
        for place, row in zip(table, rows, strict=True):
            place[slice(None) if self.order is None else self.order] = row
        return table.reshape(*stack, *self.shape)

    def __call__(self, name: str) -> Any:
        if name in ("lower", "upper", "coverage"):
            return self.arrange([outcome.whole(name) for outcome in self.outcomes], self.stack)
        if self.route is None:
            return None
        pairs = self.route.target.topology.neighbours
        if name == "faces":
            return read_only(pairs)
        pipeline = self.route.pipeline
        if not pipeline.swept.closed or any(old.valid is not None for old, _ in self.changes):
            return None
        from isomass.remapping.fluxes import face_fluxes

        fluxes = [face_fluxes(pipeline, *change) for change in self.changes]
        return np.reshape(fluxes, (*self.stack, len(pairs)))
