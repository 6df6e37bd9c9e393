"""The fast path of a moving 2D lattice. It gives the general path's answer, or none."""

import threading

import numpy as np

from isomass.limiters.closure import NEGLIGIBLE
from isomass.limiters.local import Clipped, give_back
from isomass.limiters.problem import CONSERVED, LimiterProblem, TargetCells
from isomass.mesh.geometry import Geometry
from isomass.reconstruction.boundary import Boundary
from isomass.reconstruction.reconstructor import SourceField
from isomass.remapping.fast.rows import Move, Output, remap_rows
from isomass.remapping.fast.stages import PLANES, ROWS, STRIP, WIDTH
from isomass.remapping.options import Options
from isomass.remapping.records import RemappedField
from isomass.support.arrays import INDEX, Floats
from isomass.support.threads import run_blocks

_scratch = threading.local()


class FusedKernel:
    """Takes the steps up to the limiter in one pass, with no set-up to speak of."""

    @staticmethod
    def suits(mesh: Geometry, options: Options) -> bool:
        """Return whether it may serve moves of this mesh."""
        return (
            mesh.space.allows_fused
            and options.limiter.fusable
            and options.bounds_kind.nearest
            and options.degree == 1
            and options.geometry != "exact"
            and mesh.topology.structured_boundary is not None
            and mesh.topology.has_volume is None
            and min(mesh.topology.shape) > 1
        )

    def __init__(self, source: Geometry, target: Geometry, options: Options) -> None:
        self.source, self.target, self.options = source, target, options
        self.volumes, self.fit = target.volumes, True
        self.boundary, sides = None, source.topology.structured_boundary
        if options.boundary is not None and sides is not None:
            self.boundary = Boundary(options.boundary, sides.faces, source)

    def remap(self, fields: list[SourceField]) -> list[RemappedField] | None:
        """Remap one field without missing values, unless a cell needs the general path."""
        field, *linked = fields
        if linked or field.valid is not None or not self.fit:
            return None
        topology, limiter, ghosts = self.source.topology, self.options.limiter, np.empty((0, 0))
        shape = nx, ny = topology.shape
        if self.boundary is not None:
            rows = [self.boundary.centres.T, *self.boundary.ghosts(field.place)]
            ghosts = np.ascontiguousarray(np.vstack(rows))
        nodes = self.source.points.reshape(nx + 1, -1), self.target.points.reshape(nx + 1, -1)
        given = self.volumes.reshape(shape), field.values.reshape(shape)
        move = Move(*nodes, topology.sign, *given, ghosts, limiter.local)
        means, lower, upper = (topology.buffers.empty(shape) for _ in range(3))
        out = Output(means, lower, upper, np.empty((nx, -(-ny // STRIP))))

        def remap(start: int, stop: int) -> Floats:
            trusted = topology.buffers.empty(((stop - start) * ny, 6))
            unfit, overdrawn, count = remap_rows(start, stop, move, out, _work(), trusted)
            if unfit or (overdrawn and (limiter.local or self.options.geometry == "auto")):
                self.fit = False
            return trusted[:count].copy()

        trusted = np.concatenate(run_blocks(remap, nx, block=max(256, 2**16 // ny)))
        if not self.fit:
            return None
        cells = TargetCells(means.ravel(), lower.ravel(), upper.ravel(), self.volumes)
        mass, passes = float(out.masses.sum()), 0
        if len(trusted):
            self._give_back(trusted, field.values, cells)
        if not limiter.local or abs(mass - field.mass) > NEGLIGIBLE * abs(mass):
            problem = LimiterProblem(*cells, np.array([field.mass]), tolerance=np.inf)
            passes, mass, shortfall, scale = limiter.limit(problem)
            if abs(shortfall) > CONSERVED * scale:
                return None
        return [RemappedField(*cells[:3], None, field.mass, mass, 0.0, passes)]

    def _give_back(self, trusted: Floats, values: Floats, cells: TargetCells) -> None:
        """Take the local limiter's second step. A face on the boundary has had nothing clipped."""
        (x, low, high, volumes), topology = cells, self.source.topology
        steps = np.array([-topology.shape[1], topology.shape[1], -1, 1, 0], INDEX)
        listed, (donors, sides) = trusted[:, 0].astype(INDEX), np.nonzero(trusted[:, 1:])
        targets, masses = listed[donors] + steps[sides], trusted[donors, 1 + sides][None]
        empty = (values[listed] == 0)[None]
        clipped = Clipped(
            donors.astype(INDEX), targets, masses, np.ones(empty.shape), empty & False, empty
        )
        rows = TargetCells(x[None], low[None], high[None], volumes)
        give_back(clipped, rows, topology.buffers.empty((2, 1, len(x))))
        x[targets] = np.minimum(np.maximum(x[targets], low[targets]), high[targets])


def _work() -> Floats:
    """Return this thread's rows in flight, which start on a cache line."""
    if not hasattr(_scratch, "rows"):
        size = ROWS * PLANES * WIDTH
        block = np.zeros(size + 8)
        _scratch.rows = block[-block.ctypes.data // 8 % 8 :][:size].reshape(ROWS, -1)
    return _scratch.rows
