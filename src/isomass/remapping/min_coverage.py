"""The option `min_coverage`: target cells that are barely covered hold no value."""

from collections.abc import Callable
from functools import partial

import numpy as np

from isomass.remapping.options import Options
from isomass.remapping.result import Details, RemapResult
from isomass.remapping.user_mesh import UserMesh
from isomass.support.arrays import Flags, Floats
from isomass.support.comm import SERIAL, Communicator


def falls_short(coverage: Floats, least: float) -> Flags:
    """Return where a coverage is below `least` by more than round-off."""
    return coverage < least * (1 - 1e-10)


def well_covered(
    result: RemapResult,
    options: Options,
    target: UserMesh,
    n_owned: int | None = None,
    comm: Communicator = SERIAL,
) -> RemapResult:
    """Return the result with NaN in cells that fall short, and their mass counted as outside.

    Under MPI a rank counts the first `n_owned` cells.
    """
    if not options.min_coverage:
        return result

    def totals(rows: Floats) -> Floats:
        return comm.sum(np.nansum(target.plain_rows(rows)[:, :n_owned], axis=1))

    volumes = target.mesh.volumes.reshape(target.mesh.topology.shape)
    return without_short(result, options, volumes, totals)


def without_short(
    result: RemapResult, options: Options, volumes: Floats, totals: Callable[[Floats], Floats]
) -> RemapResult:
    """Do that for cells or points with these `volumes`. `totals` sums each row of flat masses."""
    short = falls_short(result.coverage, options.min_coverage)
    masses, density = np.where(short, result.values, 0.0), result.density
    if not options.extensive:
        masses *= result.coverage * volumes
    if density is not None:
        masses *= density
        shared = tuple(range(short.ndim - density.ndim))
        density = np.where(short.all(axis=shared), np.nan, density)
    lost = totals(masses.reshape(-1, volumes.size)).reshape(np.shape(result.mass_after))[()]

    def blanked(name: str) -> Floats:
        return np.where(short, np.nan, getattr(result, name))

    details: Details = {name: partial(blanked, name) for name in ("lower", "upper")}
    details["coverage"], details["faces"] = (
        partial(getattr, result, name) for name in ("coverage", "faces")
    )
    if not short.any():
        details["fluxes"] = partial(getattr, result, "fluxes")
    balance = result.mass_before, result.mass_after - lost, result.mass_outside + lost
    return RemapResult(blanked("values"), density, (*balance, result.iterations), details)
