"""The quickest plan for two meshes that share their cells."""

from isomass.mesh.geometry import Geometry
from isomass.remapping.fast.fused import FusedKernel
from isomass.remapping.fast.patch import patch_of
from isomass.remapping.options import Options
from isomass.remapping.overlaps import Overlaps
from isomass.remapping.plan import FastPath, RemapPlan


def plan_of_move(source: Geometry, target: Geometry, options: Options) -> RemapPlan:
    """Return a plan with a patch or the fused kernel as its fast path, if either serves."""
    if target.topology is not source.topology:
        target = Geometry(source.topology, target.axes or target.points)
    if options.sharpen or source.topology.rings:
        return RemapPlan(Overlaps(source, target, options))
    fast_path: FastPath | None = patch_of(source, target, options, plan_of_move)
    if fast_path is None and FusedKernel.suits(source, options):
        fast_path = FusedKernel(source, target, options)
    return RemapPlan(Overlaps(source, target, options), fast_path)
