"""The public remap."""

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol, Unpack

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.mesh import Mesh, geometry_of
from isomass.mesh.geometry import Geometry
from isomass.mesh.units import require_same_units
from isomass.overlap.zones.overlapping import zones_overlap
from isomass.reconstruction.boundary import BoundarySamples
from isomass.remapping.labelled import warn_of_labels
from isomass.remapping.options import Options, RemapOptions
from isomass.remapping.result import RemapResult
from isomass.remapping.serial import SerialRemapper, Vote
from isomass.remapping.vectors import remap_vectors
from isomass.support.arrays import Floats
from isomass.support.comm import SERIAL, Communicator

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Backend(Protocol):
    """What does a remapper's work: `SerialRemapper`, `PointRemapper` or `DistributedRemapper`."""

    source: Geometry
    target: Geometry
    options: Options

    def remap(self, values: ArrayLike, density: ArrayLike | None) -> RemapResult: ...

    def matrix(self) -> "csr_array": ...

    def voting(self, vote: Vote) -> Callable[[np.ma.MaskedArray], np.ma.MaskedArray]: ...


class Remapper:
    """The remap from `source` to `target`, which finds their overlaps once and serves many fields.

    Each side is a `Mesh`, or anything that `Mesh.of` takes. A remapper can be saved, pickled, and
    called from several threads at once.

    Keyword Args:
        method (str): The limiter. The default, "mvmt-local", keeps a source cell's mass in the
            cells that overlap it. "mvmt" spreads clipped mass over the mesh, and "fvft" changes
            the face fluxes least. These three keep the bounds exactly and the total to 1e-13.
            "fcr" and "van-leer" are classic limiters to compare with, and "none" limits nothing.
        degree (int): The degree of the polynomial that is fitted in each source cell: 0, 1 (the
            default) or 2. The order of accuracy is one more.
        bounds (str or pair): The range that each new value must keep: "local" (the default),
            "smooth" (wider at smooth peaks), "global", or a pair `(low, high)` of numbers, arrays
            on the target, or None.
        extensive (bool): Whether the values are amounts per cell, not densities.
        density (array): The `density` of calls that give none.
        linked (bool): Whether the fields along the last leading axis are limited together, so
            that linear relations among them hold: fractions still sum to 1.
        sharpen (bool): Whether a jump stays about a cell wide. Smooth fields are left alone.
        boundary (function): The field on the domain's boundary, as `f(x, y)`. Its values join the
            bounds and the fits of the cells there.
        location (str or pair): Where the values live: "cells" (the default); "points", for a
            value at each of `mesh.points`; or a pair, for the source and the target.
        min_coverage (float): A target cell of which a smaller share lies over valid values is
            NaN, and its mass counts as outside. The default is 0.
        independent (bool): Whether the target cells are separate zones that may overlap, each of
            which gets what it would get alone. For the zones of a GeoDataFrame or a file, the
            default is true if any two overlap.
        geometry (str): How overlaps are found. "auto" sweeps faces where the meshes share their
            cells and the move is small, and otherwise intersects cells. "swept" and "exact" ask
            for one way.
        solver (str): The solver of "fvft": "newton" (the default), or "coleman-li", which is that
            of Young, Ridzal and Bochev with a safeguard.
        progress (bool): Whether long work shows a progress bar.
        comm (mpi4py.MPI.Comm): With a communicator, each rank passes only its own cells and values.

    Raises:
        InputError: An option is bad, the meshes differ in dimension or do not overlap, a move
            inverts a cell, or the work is too large for memory.
    """

    __module__ = "isomass"  # Pickles name this path, which never moves.

    def __init__(
        self,
        source: Mesh | Any,
        target: Mesh | Any,
        *,
        density: ArrayLike | None = None,
        comm: object = None,
        **options: Unpack[RemapOptions],
    ) -> None:
        meshes_given = isinstance(source, Mesh) and isinstance(target, Mesh)
        if meshes_given:
            require_same_units(source._units, target._units)
        if comm is None and (not meshes_given or (source._site and target._site)):
            from isomass.interop.pairing import meshes_of

            source, target = meshes_of(source, target)
        self._density = copy.deepcopy(density)
        self._definition: tuple[Mesh, Mesh, Options] | None = None  # What `save` stores.
        self._backend: Backend
        if comm is None or comm is SERIAL:
            meshes = geometry_of(source, "source"), geometry_of(target, "target")
            chosen = Options.checked(options)
            if "independent" not in options and meshes[1].topology.may_overlap:
                chosen = replace(chosen, independent=zones_overlap(meshes[1]))
            if not (chosen.boundary is None or isinstance(chosen.boundary, BoundarySamples)):
                chosen = replace(chosen, boundary=BoundarySamples(chosen.boundary))
            self._definition = source, target, chosen
            if chosen.on_points:
                from isomass.remapping.points.backend import PointRemapper

                self._backend = PointRemapper(*meshes, chosen)
            else:
                self._backend = SerialRemapper.between(*meshes, chosen)
        elif hasattr(comm, "Allreduce") or isinstance(comm, Communicator):
            from isomass.distributed.remapper import DistributedRemapper

            self._backend = DistributedRemapper(source, target, comm, options)
        else:
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")

    def __call__(self, values: ArrayLike, density: ArrayLike | None = None) -> RemapResult:
        """Remap `values`, of shape `(..., *source.shape)`. NaN or a mask marks missing cells.

        With a `density` on the source, values are per unit mass: density times values is conserved,
        and values keep their bounds.

        Raises InputError for the wrong shape, infinite values, a negative density, and bounds that
        cannot hold the mass.
        """
        self._check_labels(values, density)
        return self._backend.remap(values, self._density if density is None else density)

    def vectors(self, east: ArrayLike, north: ArrayLike) -> tuple[Floats, Floats]:
        """Remap a horizontal vector, such as a wind, and return its components on the target.

        On the sphere it goes through its three Cartesian components, each kept and bounded as a
        field is, so the poles are nothing special. On a flat mesh the two are remapped as they are.
        Raises InputError if the components differ in shape, and with bounds or a boundary of your
        own.
        """
        self._check_labels(east, north)
        return remap_vectors(self._backend, east, north, self._density)

    def majority(self, labels: ArrayLike) -> np.ndarray:
        """Give each target cell the label that covers most of it; in a tie, the least such.

        `labels` has shape `(..., *source.shape)`, and may be masked. The result has their type, and
        is masked, or for reals NaN, where no label reaches. Raises InputError for the wrong shape.
        """
        from isomass.remapping.majority import remap_labels

        self._check_labels(labels)
        return remap_labels(self._backend, labels)

    def regrid(
        self, data: Any, *, vectors: Sequence[Any] | None = None, density: Any = None
    ) -> Any:
        """Remap an object that lies on the source, such as a Dataset, as `isomass.regrid` does."""
        from isomass.interop.regridding import regrid_with

        return regrid_with(self, data, vectors, density)

    def matrix(self) -> "csr_array":
        """Return the remap without its limiter, as a `scipy.sparse.csr_array`.

        It has a row for each target cell and a column for each source cell, both in C order, so it
        multiplies `values.ravel()`. The row of a cell that nothing covers is empty. The matrix
        leaves out `min_coverage`, `sharpen` and `boundary`, which are not linear in the values.
        """
        return self._backend.matrix()

    def write_weights(self, path: str | os.PathLike[str], valid: ArrayLike | None = None) -> None:
        """Write `matrix()` as a SCRIP file, which CDO and NCO both apply.

        For data with missing values, `valid` is true in the source cells that have one, and the
        weights are those of that mask. The file appears whole or not at all. Raises InputError
        for flat meshes, under MPI, and if it cannot be written.
        """
        from isomass.stored.weights import write_weights

        write_weights(self, path, valid)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the meshes, options, density and boundary values to `path`, for `isomass.load`.

        The file appears whole or not at all, under exactly that name. Raises InputError if it
        cannot be written, or if the remapper has a communicator.
        """
        from isomass.stored.archive import write_archive
        from isomass.stored.remappers import remapper_state

        write_archive(path, remapper_state(self))

    def _check_labels(self, *arrays: object) -> None:
        if self._definition and not self._definition[2].on_points:
            for array in arrays:
                warn_of_labels(array, self._definition[0])

    def __getstate__(self) -> dict[str, Any]:
        from isomass.stored.remappers import pickled_remapper

        return pickled_remapper(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from isomass.stored.remappers import unpickle_remapper

        unpickle_remapper(self, state)

    def __repr__(self) -> str:
        backend, options = self._backend, self._backend.options
        return (
            f"Remapper({len(backend.source):,} to {len(backend.target):,} cells, "
            f"method={options.method!r}, degree={options.degree})"
        )


def remap(
    source: Mesh,
    target: Mesh,
    values: ArrayLike,
    *,
    density: ArrayLike | None = None,
    comm: object = None,
    **options: Unpack[RemapOptions],
) -> RemapResult:
    """Carry cell `values` from `source` to `target`, conserving their total within local bounds.

    This is short for `Remapper(source, target, **options)(values, density)`. See `Remapper` for
    the options and the errors.
    """
    return Remapper(source, target, comm=comm, **options)(values, density)
