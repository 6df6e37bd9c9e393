"""The options of a remap, checked once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isomass.errors import InputError
from isomass.support.checks import require_choice

OPTIMISING = ("mvmt-local", "mvmt", "fvft")
METHODS = (*OPTIMISING, "fcr", "van-leer", "none")
BOUNDS = ("local", "smooth", "global")


@dataclass(frozen=True)
class Options:
    """See `Remapper`."""

    method: str = "mvmt-local"
    degree: int = 1
    geometry: str = "auto"
    bounds: Any = "local"
    boundary: Callable[..., Any] | None = None
    extensive: bool = False
    linked: bool = False
    solver: str = "newton"
    progress: bool = False

    @classmethod
    def checked(cls, **options: Any) -> "Options":
        """Raises InputError for an unknown option or value."""
        known = list(cls.__annotations__)
        for name in options.keys() - set(known):
            raise InputError(f"there is no option {name!r}; there are {', '.join(known)}")
        chosen = cls(**options)
        require_choice(chosen.method, "method", METHODS)
        require_choice(chosen.degree, "degree", (0, 1, 2))
        require_choice(chosen.geometry, "geometry", ("auto", "swept", "exact"))
        require_choice(chosen.extensive, "extensive", (False, True))
        require_choice(chosen.linked, "linked", (False, True))
        if chosen.linked and chosen.method not in ("mvmt-local", "none"):
            raise InputError(
                f"method={chosen.method!r} limits each field alone: linked needs the default"
            )
        require_choice(chosen.solver, "solver", ("newton", "coleman-li"))
        if chosen.solver != cls.solver and chosen.method != "fvft":
            raise InputError(
                f"solver={chosen.solver!r} is for method='fvft', not {chosen.method!r}"
            )
        if chosen.boundary is not None and not callable(chosen.boundary):
            raise InputError(f"boundary must be a function of position, not {chosen.boundary!r}")
        bounds = chosen.bounds
        if isinstance(bounds, str):
            require_choice(bounds, "bounds, unless a pair (low, high),", BOUNDS)
        elif not (isinstance(bounds, tuple | list) or np.ndim(bounds)) or len(bounds) != 2:
            raise InputError(
                f"bounds must be one of {BOUNDS} or a pair (low, high), not {bounds!r}"
            )
        object.__setattr__(chosen, "degree", int(chosen.degree))
        return chosen

    def without_boundary(self) -> "Options":
        """For those who hold its samples: the function itself may not be picklable."""
        return self if self.boundary is None else replace(self, boundary=None)

    @property
    def local(self) -> bool:
        """Whether each donor is limited among its own pieces."""
        return self.method == "mvmt-local"

    @property
    def kind(self) -> str:
        """The kind of bounds: one of `BOUNDS`, or "pair"."""
        return self.bounds if isinstance(self.bounds, str) else "pair"
