"""From a user's potential to even, finite samples with the zero offset first."""

import inspect
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.interaction.orbits import mirrored
from isomass.support.arrays import Floats
from isomass.support.checks import as_floats, first_index, grid_extent, grid_shape, require_finite
from isomass.support.memory import require_memory

Potential = Callable[..., ArrayLike]
Shape = int | Sequence[int]

_BYTES_PER_POINT = 320
_LARGEST = 1e290  # So that sums over the grid cannot overflow.
_NOISE = 1e-14  # The round-off of a potential in double precision, as a share of its size.
_CAP = "cap a singular potential, as in np.minimum(w, 100), or use np.maximum(r, core) for r"


def box(extent: ArrayLike | None, dim: int) -> Floats:
    """Return the rising ends `(dim, 2)` of the periodic box, by default the unit one."""
    return np.sort(grid_extent([(0, 1)] * dim if extent is None else extent, dim))


def sample(
    potential: Potential | ArrayLike, shape: Shape | None, extent: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Return the samples of a function or an array, exactly even, and the box."""
    if not callable(potential):
        values = as_floats(potential, "a potential that is no function")
        counts = grid_shape(values.shape if shape is None else shape)
        if values.shape != counts:
            raise InputError(f"the potential's samples have shape {values.shape}, not {counts}")
        _require_room(counts)
        require_finite(values, "the potential", _CAP)
        noise = 1e-5 if np.asarray(potential).dtype == np.float32 else _NOISE
        require_even(values, mirrored(values), lambda flags: f"index {first_index(flags)}", noise)
        return (values + mirrored(values)) / 2, box(extent, values.ndim)

    if shape is None:
        raise InputError("a potential given as a function needs a shape, such as 256 or (64, 64)")
    counts = grid_shape(shape)
    _require_room(counts)
    ends = box(extent, len(counts))
    # Half a period is as short one way as the other: sample both ends, and take their mean.
    axes = [
        np.arange(-(n // 2), n // 2 + 1) / n * side
        for n, side in zip(counts, np.ptp(ends, axis=1), strict=True)
    ]
    offsets = np.meshgrid(*axes, indexing="ij")
    values = evaluate(potential, offsets)
    require_even(values, np.flip(values), lambda flags: offset_name(offsets, flags))
    for axis, n in enumerate(counts):
        if n % 2 == 0:
            edge = (values.take([0], axis) + values.take([n], axis)) / 2
            values = np.concatenate([edge, values.take(np.arange(1, n), axis)], axis)
    values = np.fft.ifftshift(values)
    return (values + mirrored(values)) / 2, ends


def evaluate(potential: Potential, offsets: Sequence[Floats]) -> Floats:
    """Return the finite values of `potential` at `offsets`, one array per axis."""
    try:
        with np.errstate(all="ignore"):  # A singularity is reported below, with its place.
            found = potential(*(axis.copy() for axis in offsets))  # It may change them in place.
            values = as_floats(found, "what the potential returns")
    except TypeError:
        _require_arguments(potential, len(offsets))
        raise
    if values.shape not in ((), offsets[0].shape):
        raise InputError(
            f"the potential must return one value per offset, shape {offsets[0].shape}, "
            f"not {values.shape}"
        )
    values = np.broadcast_to(values, offsets[0].shape)
    if not np.isfinite(values).all():
        flags = ~np.isfinite(values)
        raise InputError(
            f"the potential must be finite, but is {values[first_index(flags)]} "
            f"at {offset_name(offsets, flags)}: {_CAP}"
        )
    return values


def require_even(
    values: Floats, opposite: Floats, place: Callable[[np.ndarray], str], noise: float = _NOISE
) -> None:
    """Refuse values at x and at -x that differ by more than round-off, or that could overflow."""
    size = np.abs(values).max()
    if size > _LARGEST:
        raise InputError(f"the potential reaches {size:.3g}, which is too large to sum: {_CAP}")
    odd = np.abs(values - opposite)
    if odd.max() > 1e-9 * np.ptp(values) + noise * size:
        worst = odd == odd.max()
        index = first_index(worst)
        raise InputError(
            f"the potential must be even, but is {values[index]:.12g} at {place(worst)} and "
            f"{opposite[index]:.12g} at the opposite offset: pass (w(x) + w(-x)) / 2, which gives "
            "the same energies. Samples start at the zero offset, and do not repeat it at the end"
        )


def offset_name(offsets: Sequence[Floats], flags: np.ndarray) -> str:
    """Return the first flagged offset, in words."""
    index = first_index(flags)
    return f"offset ({', '.join(f'{axis[index]:.6g}' for axis in offsets)})"


def _require_room(counts: tuple[int, ...]) -> None:
    work = f"a grid of {' x '.join(map(str, counts))} points"
    require_memory(_BYTES_PER_POINT * math.prod(counts), work, "choose a coarser grid")


def _require_arguments(potential: Potential, dim: int) -> None:
    try:
        inspect.signature(potential).bind(*range(dim))
    except TypeError:
        wanted = f"w({', '.join('xyz'[:dim])})"
        raise InputError(
            f"in {dim}D the potential must take one offset per axis: {wanted}"
        ) from None
    except ValueError:  # A built-in function without a signature.
        return
