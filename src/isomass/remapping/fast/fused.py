"""The fast path of a moving 2D lattice. It gives the general path's answer, or none."""

import threading
from typing import Any

import numpy as np

from isomass.limiters import projection
from isomass.limiters.closure import NEGLIGIBLE, close_total
from isomass.limiters.local import Clipped, TargetCells, give_back
from isomass.limiters.problem import LimiterProblem
from isomass.mesh.geometry import Geometry
from isomass.reconstruction.boundary import Boundary
from isomass.remapping.fast.rows import Move, Output, remap_rows
from isomass.remapping.fast.stages import PLANES, ROWS, STRIP, WIDTH
from isomass.remapping.field import RemappedField, SourceField
from isomass.remapping.options import Options
from isomass.remapping.team import ALONE
from isomass.support.arrays import INDEX, Floats
from isomass.support.threads import run_blocks

_NO_GHOSTS = np.empty((0, 0))
_scratch = threading.local()


class Fused:
    """The remap of `remap_rows`, with no set-up to speak of."""

    @staticmethod
    def suits(mesh: Geometry, options: Options) -> bool:
        """Whether it may serve moves of this mesh."""
        return (
            options.method in ("mvmt-local", "mvmt")
            and (options.degree, options.kind) == (1, "local")
            and options.geometry != "exact"
            and mesh.topology.structured_boundary is not None
            and mesh.topology.has_volume is None
            and min(mesh.topology.shape) > 1
        )

    def __init__(self, source: Geometry, target: Geometry, options: Options) -> None:
        self.source, self.target, self.options = source, target, options.without_boundary()
        self.volumes, self.fit = target.volumes, True
        self.boundary, frame = None, source.topology.structured_boundary
        if options.boundary is not None and frame is not None:
            self.boundary = Boundary(options.boundary, frame.faces, source.points)

    def __call__(self, fields: list[SourceField]) -> list[RemappedField] | None:
        """None if the field has missing values, or the move or a stencil needs the general path."""
        field, *linked = fields
        if linked or field.valid is not None or not self.fit:
            return None
        topology, options = self.source.topology, self.options
        shape = nx, ny = topology.shape
        ghosts = _NO_GHOSTS
        if self.boundary is not None:
            ghosts = np.ascontiguousarray(
                np.vstack([self.boundary.centres.T, *self.boundary.at(field.place)])
            )
        nodes = self.source.points.reshape(nx + 1, -1), self.target.points.reshape(nx + 1, -1)
        cells = self.volumes.reshape(shape), field.values.reshape(shape)
        move = Move(*nodes, topology.sign, *cells, ghosts, options.local)
        means, lower, upper = (topology.buffers.empty(shape) for _ in range(3))
        out = Output(means, lower, upper, np.empty((nx, -(-ny // STRIP))))

        def remap(start: int, stop: int) -> Floats | None:
            trusted = topology.buffers.empty(((stop - start) * ny, 6))
            unfit, overdrawn, count = remap_rows(start, stop, move, out, _work(), trusted)
            unfit += overdrawn and (options.local or options.geometry == "auto")
            return None if unfit else trusted[:count].copy()

        trusted: list[Any] = run_blocks(remap, nx, block=max(256, 2**16 // ny))
        if any(rows is None for rows in trusted):
            self.fit = False
            return None
        means, lower, upper = means.ravel(), lower.ravel(), upper.ravel()
        estimate = LimiterProblem(means, lower, upper, self.volumes, np.array([field.mass]))
        mass, passes = float(out.masses.sum()), 0
        if options.local:
            self._give_back(np.concatenate(trusted), field.values, estimate)
        if not options.local or abs(mass - field.mass) > NEGLIGIBLE * abs(mass):
            closed = options.local and close_total(estimate, ALONE.sum, ALONE.extremes)
            passes, mass, shortfall, scale = closed or projection.project_in_place(estimate)
            if abs(shortfall) > projection.CONSERVED * scale:
                return None
        return [RemappedField(means, lower, upper, None, field.mass, mass, 0.0, passes)]

    def _give_back(self, trusted: Floats, values: Floats, estimate: LimiterProblem) -> None:
        """The second step of the local limiter. A face on the outline has had nothing clipped."""
        if len(trusted) == 0:
            return
        topology, count = self.source.topology, len(trusted)
        steps = np.array([-topology.shape[1], topology.shape[1], -1, 1, 0], INDEX)
        donors, sides = np.nonzero(trusted[:, 1:])
        cells = trusted[:, 0].astype(INDEX)
        targets = cells[donors] + steps[sides]
        shares, negligible = np.ones((1, count)), np.zeros((1, count), bool)
        masses = trusted[donors, 1 + sides][None]
        x, low, high = estimate.values, estimate.lower, estimate.upper
        give_back(
            Clipped(
                donors.astype(INDEX),
                targets,
                masses,
                shares,
                negligible,
                (values[cells] == 0)[None],
            ),
            TargetCells(x[None], low[None], high[None], self.volumes),
            topology.buffers.empty((2, 1, len(x))),
        )
        x[targets] = np.minimum(np.maximum(x[targets], low[targets]), high[targets])


def _work() -> Floats:
    """This thread's rows in flight, which start on a cache line."""
    if not hasattr(_scratch, "rows"):
        size = ROWS * PLANES * WIDTH
        block = np.zeros(size + 8)
        _scratch.rows = block[-block.ctypes.data // 8 % 8 :][:size].reshape(ROWS, -1)
    return _scratch.rows
