"""The quickest route that gives a pair of meshes the general path's answer."""

from typing import Any

from isomass.errors import InputError
from isomass.mesh.geometry import Geometry
from isomass.mesh.submesh import along_curve
from isomass.remapping.fast.fused import Fused
from isomass.remapping.fast.patch import Patch, patch_of
from isomass.remapping.field import RemappedField, SourceField
from isomass.remapping.options import Options
from isomass.remapping.plan import RemapPlan, require_room
from isomass.remapping.team import ALONE, Team
from isomass.support.arrays import Indices
from isomass.support.cached import cached_property
from isomass.support.threads import run_together


class Route:
    """Between meshes that share their cells: a patch, the fused kernel or the general path.
    Between others: the general path, on copies whose cells are sorted along a curve.

    `orders` gives for each cell of `source` and `target` its index in the user's mesh, or None.
    The meshes of a `team` come sorted.
    """

    def __init__(
        self, source: Geometry, target: Geometry, options: Options, team: Team = ALONE
    ) -> None:
        require_one_dimension(source.dim, target.dim)
        self.options, self.team = options, team
        self.shared = team.alone and source.topology.has_cells_of(target.topology)
        self.orders: tuple[Indices | None, Indices | None] = (None, None)
        self.shortcut: Patch | Fused | None = None
        if self.shared:
            if target.topology is not source.topology:
                target = Geometry(source.topology, target.axes or target.points)
            self.shortcut = patch_of(source, target, options, Route)
            if self.shortcut is None and Fused.suits(source, options):
                self.shortcut = Fused(source, target, options)
        elif options.geometry == "swept" or options.method == "fcr":
            wish = "method='fcr'" if options.method == "fcr" else "geometry='swept'"
            raise InputError(f"{wish} needs meshes that share their cells, as mesh.moved gives")
        elif team.alone:
            require_room(source, target, options.degree)
            both = run_together(lambda: _sorted(source), lambda: _sorted(target))
            (source, first), (target, second) = both
            self.orders = first, second
        self.source, self.target = source, target
        if self.shortcut is None:
            _ = self.pipeline

    @cached_property
    def pipeline(self) -> RemapPlan:
        pipeline = RemapPlan(self.source, self.target, self.options, self.team)
        pipeline.require_overlap()
        return pipeline

    def __call__(self, fields: list[SourceField]) -> list[RemappedField]:
        """Remap fields that are linked, or one."""
        outcomes = None if self.shortcut is None else self.shortcut(fields)
        return outcomes or self.pipeline(fields)

    def __getstate__(self) -> dict[str, Any]:
        """The boundary function may be a lambda, and its samples are all that is needed."""
        if self.options.boundary is not None:
            self.options = self.pipeline.options
        return self.__dict__


def require_one_dimension(source: int, target: int) -> None:
    """Refuse meshes of different dimension."""
    if source != target:
        raise InputError(
            f"the source mesh is {source}D and the target {target}D: remap needs meshes of one "
            "dimension"
        )


def _sorted(mesh: Geometry) -> tuple[Geometry, Indices | None]:
    return (mesh, None) if mesh.topology.structured or mesh.dim == 1 else along_curve(mesh)
