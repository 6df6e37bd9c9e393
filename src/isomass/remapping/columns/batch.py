"""The user's arrays, checked, and cut into batches of columns."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.limiters.projection import bounds_of
from isomass.remapping.columns.survey import FAULTY, Side
from isomass.remapping.options import Options
from isomass.support.arrays import Flags, Floats, Indices
from isomass.support.checks import as_floats, first_index, whole_number


class Batch(NamedTuple):
    """Some columns. Fields have the shape (columns, linked fields, layers)."""

    source: Side
    target: Side
    values: Floats
    density: Floats | None  # with one field
    limits: Floats | None  # the user's two bounds, on the target

    def take(self, columns: Indices) -> "Batch":
        """Return some of the columns, each with its own row of edges."""
        return Batch(
            self.source.take(columns),
            self.target.take(columns),
            self.values[columns],
            None if self.density is None else self.density[columns],
            None if self.limits is None else self.limits[:, columns],
        )


class Answer(NamedTuple):
    """The parts of a `RemapResult`, with a first axis of columns and a second of linked fields."""

    values: Floats
    lower: Floats
    upper: Floats
    coverage: Floats
    density: Floats  # without layers if there is none
    masses: Floats  # before, after and outside
    iterations: Indices

    def put(self, columns: Indices, answer: "Answer") -> None:
        for name in self._fields:
            if getattr(self, name).size:
                getattr(self, name)[columns] = getattr(answer, name)

    def part(self, start: int, stop: int) -> "Answer":
        return Answer(*(array[start:stop] for array in self))  # type: ignore[arg-type]


class Columns:
    """Views of the arguments of `remap_columns`, broadcast to (*shape, linked fields, layers).

    `stack` is the shape of all axes but the layers', and `axis` counts from the end.
    """

    def __init__(
        self,
        edges: tuple[ArrayLike, ArrayLike],
        values: ArrayLike,
        density: ArrayLike | None,
        axis: int,
        options: Options,
    ) -> None:
        given = {"values": values, "source_edges": edges[0], "target_edges": edges[1]}
        given |= {} if density is None else {"density": density}
        arrays = {name: _numbers(array, name) for name, array in given.items()}
        rank = arrays["values"].ndim
        if rank == 0:
            raise InputError("values must have an axis of layers, but is one number")
        rank = max(array.ndim for array in arrays.values()) if rank == 1 else rank
        if (axis := whole_number(axis, "axis", -rank)) >= rank:
            raise InputError(f"axis is {axis}, but values has the shape {arrays['values'].shape}")
        self.axis = axis - rank if axis >= 0 else axis
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        try:
            last = {name: self._layers_last(array) for name, array in arrays.items()}
            self.stack = np.broadcast_shapes(*(array.shape[:-1] for array in last.values()))
        except ValueError:
            raise InputError(
                f"apart from the axis of layers, {axis}, the arrays must broadcast against each "
                f"other, but have the shapes {shapes}"
            ) from None
        self.layers, self.new_layers = (last[name].shape[-1] - 1 for name in list(given)[1:3])
        if min(self.layers, self.new_layers) < 1 or any(
            last[name].shape[-1] != self.layers for name in ("values", "density") if name in last
        ):
            raise InputError(
                f"along axis {axis} there must be at least two edges, and one more of the source's "
                f"than there are values, but the shapes are {shapes}"
            )
        self._linked = options.linked and bool(self.stack)
        self.shape = self.stack[:-1] if self._linked else self.stack
        self.count, self.fields = math.prod(self.shape), self.stack[-1] if self._linked else 1
        self._arrays = {name: self._spread(array) for name, array in last.items()}
        for name in list(last)[1:]:
            if self._linked and last[name].shape[-2:-1] not in ((), (1,)):
                raise InputError(
                    f"linked fields share their edges and their density, but {name} differs along "
                    "the last axis beside the layers"
                )
            self._arrays[name] = self._arrays[name][..., :1, :]
        self._limits = None if isinstance(options.bounds, str) else self._own_bounds(options)

    def batch(self, start: int, stop: int) -> Batch:
        """Return these columns. Raises InputError for edges that turn back."""
        source, target = (
            self._side(name, start, stop) for name in ("source_edges", "target_edges")
        )
        density, limits = self._arrays.get("density"), self._limits
        return Batch(
            source,
            target,
            self._rows(self._arrays["values"], start, stop),
            None if density is None else self._rows(density, start, stop),
            limits and np.array([self._rows(end, start, stop) for end in limits]),  # type: ignore[arg-type]
        )

    def arranged(self, array: Floats) -> Floats:
        """Return a field of an `Answer` with the user's axes."""
        return np.moveaxis(array.reshape(*self.stack, self.new_layers), -1, self.axis)

    def name(self, column: int) -> str:
        """Return how a message refers to a column."""
        index = tuple(int(i) for i in np.unravel_index(column, self.shape))
        return f"column {index[0] if len(index) == 1 else index}" if index else "the column"

    def refuse(self, faulty: Flags, start: int, name: str, fault: str, advice: str) -> None:
        """Raise InputError at the first `faulty` entry of the batch from column `start`."""
        if faulty.any():
            column, _, layer = np.unravel_index(faulty.argmax(), faulty.shape)
            place = f"layer {layer} of {self.name(start + int(column))}"
            raise InputError(f"{name} is {fault} in {place}: {advice}")

    def _layers_last(self, array: np.ndarray) -> np.ndarray:
        return array if array.ndim == 1 else np.moveaxis(array, self.axis, -1)

    def _spread(self, array: np.ndarray) -> np.ndarray:
        shape = (*self.stack, array.shape[-1])
        whole = array if array.shape == shape else np.broadcast_to(array, shape)
        return whole if self._linked else whole[..., None, :]

    def _own_bounds(self, options: Options) -> list[Floats]:
        ends = [None if end is None else as_floats(end, "bounds") for end in options.bounds]
        shape = (*self.stack, self.new_layers)
        try:
            ends = [self._layers_last(e) if e is not None and e.ndim else e for e in ends]
            common = np.broadcast_shapes(*(e.shape for e in ends if e is not None))
            np.broadcast_to(np.empty(common, bool), shape)
        except ValueError:
            raise InputError("bounds must be numbers, or broadcast against the result") from None
        return [self._spread(np.broadcast_to(e, shape)) for e in bounds_of(*ends, common)]  # type: ignore[call-arg,arg-type]

    def _rows(self, array: np.ndarray, start: int, stop: int) -> Floats:
        """Return columns as float64, with no copy if they lie so. Kernels take writable arrays."""
        if array.flags.c_contiguous:
            rows = array.reshape(self.count, *array.shape[-2:])[start:stop]
        else:
            index = np.unravel_index(np.arange(start, stop), self.shape or 1)
            rows = array[index[: array.ndim - 2]]
        rows = np.require(rows, np.float64, ["C", "A", "W"])
        return rows.reshape(stop - start, *array.shape[-2:])

    def _side(self, name: str, start: int, stop: int) -> Side:
        array = self._arrays[name]
        shared = not any(array.strides[:-2])  # One row of edges serves all columns.
        side = Side.of(self._rows(array, start, start + 1 if shared else stop)[:, 0])
        if (side.traits & FAULTY).any():
            row = int(np.argmax(side.traits & FAULTY))
            first, last = side.spans[row]
            fault, index = _fault(side.edges[row, first : last + 1])
            raise InputError(
                f"the {name} of {self.name(start + row)} {fault.format(first + index)}"
            )
        return side


def _numbers(array: ArrayLike, name: str) -> np.ndarray:
    """Return a plain array of reals as it is, to be converted a batch at a time."""
    if type(array) is np.ndarray and array.dtype.kind in "biuf":
        return array
    return as_floats(array, name)


def _fault(edges: Floats) -> tuple[str, int]:
    if not np.isfinite(edges).all():
        fault = "are not finite at index {}: only the ends of a column may be missing, as NaN"
        return fault, int(np.argmin(np.isfinite(edges)))
    steps = np.sign(np.diff(edges))
    index = first_index(steps * (np.sign(edges[-1] - edges[0]) or steps[np.argmax(steps != 0)]) < 0)
    assert isinstance(index, int)
    return "turn back at index {}: they must all rise or all fall", index + 1
