"""A read-only view of a dataset: all that the CF, UGRID and Exodus readers see of it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import text_of
from isomass.support.memory import require_memory

Index = tuple[int | slice, ...]
Steps = Mapping[str, int]  # One position along each of some dimensions.

_WORKING_BYTES = 24  # For each value, while it is unpacked and put in order.


@dataclass(frozen=True, eq=False)
class Variable:
    """An array with named dimensions and attributes, whose values are read on demand.

    `load` takes an entry for each dimension, and returns the values as they are stored: packed,
    and with their fill values. `unwritten` is what it returns where nothing was ever stored.
    """

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, Any]
    load: Callable[[Index], np.ndarray]
    unwritten: float | None = None
    release: Callable[[], None] | None = None  # Frees what was kept to make loading quick.

    @property
    def ndim(self) -> int:
        """The number of dimensions."""
        return len(self.dims)

    @property
    def is_numeric(self) -> bool:
        """Whether it holds integers or reals."""
        return self.dtype.kind in "biuf"

    @property
    def is_coordinate(self) -> bool:
        """Whether it is a coordinate variable: one that is named for its only dimension."""
        return self.dims == (self.name,)

    @property
    def unit(self) -> str:
        """The unit, under its proper name or a common misspelling."""
        return self.text("units") or self.text("unit") or self.text("Units")

    def whole(self) -> np.ndarray:
        """Return all the values, as they are stored."""
        return self.load((slice(None),) * self.ndim)

    def count(self, at: Iterable[str] = ()) -> int:
        """Return the number of values at one position along the dimensions `at`."""
        return math.prod(n for dim, n in zip(self.dims, self.shape, strict=True) if dim not in at)

    def text(self, key: str) -> str:
        """Return an attribute as text, or nothing."""
        value = self.attrs.get(key, "")
        words = value if isinstance(value, list | tuple) else [value]
        return " ".join(text_of(w) if isinstance(w, bytes) else str(w) for w in words).strip()

    def names(self, *keys: str) -> list[str]:
        """Return the names that these attributes list."""
        return [word for key in keys for word in self.text(key).replace(",", " ").split()]


@dataclass(frozen=True, eq=False)
class View:
    """The variables of a dataset, the sizes of its dimensions, and its own attributes.

    `hidden` names the groups and variables that the view cannot show. `most_bytes` is the most
    that the dataset's stored bytes can hold, beyond which a declared size is false.
    """

    variables: Mapping[str, Variable]
    sizes: Mapping[str, int]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    hidden: tuple[str, ...] = ()
    most_bytes: float = math.inf
    unlimited: tuple[str, ...] = ()  # The dimensions that can grow.

    def __getitem__(self, name: str) -> Variable:
        """Return a variable that the dataset refers to. Raises InputError if it is not there."""
        if name not in self.variables:
            raise InputError(f"it refers to a variable {name!r} that it does not hold")
        return self.variables[name]

    def named_by(self, users: Iterable[Variable], *keys: str) -> list[Variable]:
        """Return the variables that these attributes of `users` list, and that are there."""
        names = dict.fromkeys(name for user in users for name in user.names(*keys))
        return [self.variables[name] for name in names if name in self.variables]

    def require_room(self, what: str, count: int, n_bytes: int) -> None:
        """Refuse to read `count` values of `n_bytes` in all, if they cannot be there or fit."""
        if n_bytes > self.most_bytes:
            raise InputError(
                f"it is damaged, or was never filled: it declares {n_bytes:,} bytes for {what}, "
                f"and a file of its size may expand to {int(self.most_bytes):,}"
            )
        require_memory(_WORKING_BYTES * count, f"reading {what}", "cut out a part of the file")
