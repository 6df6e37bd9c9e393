"""The options of a remap, checked once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.limiters.table import DEFAULT_METHOD, LIMITERS, Limiter
from isomass.reconstruction.table import BOUNDS, OWN_BOUNDS, BoundsKind
from isomass.support.checks import real_number, require_choice

_FOR_CELLS = ("geometry", "boundary", "sharpen", "solver")


class CommonOptions(TypedDict, total=False):
    """The keywords that `Remapper` and `advect` share, for type checkers."""

    method: str
    degree: int
    geometry: Literal["auto", "swept", "exact"]
    bounds: str | Sequence[ArrayLike | None]
    boundary: Callable[..., ArrayLike] | None
    extensive: bool
    linked: bool
    sharpen: bool
    solver: str


class RemapOptions(CommonOptions, total=False):
    """The keywords of `Remapper`."""

    location: str | Sequence[str]
    min_coverage: float
    independent: bool
    progress: bool


@dataclass(frozen=True)
class Options:
    """The keywords of `Remapper`, with their defaults."""

    method: str = DEFAULT_METHOD
    degree: int = 1
    geometry: str = "auto"
    bounds: str | Sequence[ArrayLike | None] = "local"
    boundary: Callable[..., ArrayLike] | None = None
    extensive: bool = False
    linked: bool = False
    sharpen: bool = False
    solver: str = "newton"
    location: str | Sequence[str] = "cells"
    min_coverage: float = 0.0
    progress: bool = False
    independent: bool = False

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> "Options":
        """Return the `options`. Raises InputError for an unknown option or value."""
        known = list(cls.__annotations__)
        for name in options.keys() - set(known):
            raise InputError(f"there is no option {name!r}; there are {', '.join(known)}")
        chosen = cls(**options)
        method, solver, bounds = chosen.method, chosen.solver, chosen.bounds
        require_choice(method, "method", tuple(LIMITERS))
        require_choice(chosen.degree, "degree", (0, 1, 2))
        require_choice(chosen.geometry, "geometry", ("auto", "swept", "exact"))
        require_choice(chosen.extensive, "extensive", (False, True))
        require_choice(chosen.linked, "linked", (False, True))
        require_choice(chosen.sharpen, "sharpen", (False, True))
        if not 0 <= real_number(chosen.min_coverage, "min_coverage") <= 1:
            raise InputError(f"min_coverage must be from 0 to 1, not {chosen.min_coverage!r}")
        require_choice(chosen.independent, "independent", (False, True))
        if chosen.independent and (chosen.geometry == "swept" or chosen.limiter.corrects_fluxes):
            raise InputError("independent cells pass nothing through faces: use the default method")
        if chosen.sharpen and not chosen.limiter.local:
            raise InputError(
                f"method={method!r} has no pieces to sharpen: sharpen needs the default"
            )
        if chosen.linked and not (chosen.limiter.local or chosen.limiter.linear):
            raise InputError(f"method={method!r} limits each field alone: linked needs the default")
        solvers = {each: name for name, row in LIMITERS.items() for each in row.solvers}
        require_choice(solver, "solver", tuple(solvers))
        if solver not in chosen.limiter.solvers:
            raise InputError(f"solver={solver!r} is for method={solvers[solver]!r}, not {method!r}")
        if chosen.boundary is not None and not callable(chosen.boundary):
            raise InputError(f"boundary must be a function of position, not {chosen.boundary!r}")
        if isinstance(bounds, str):
            require_choice(bounds, "bounds, unless a pair (low, high),", tuple(BOUNDS))
        elif (
            not (isinstance(bounds, tuple | list) or np.ndim(options["bounds"])) or len(bounds) != 2
        ):
            wanted = f"one of {tuple(BOUNDS)} or a pair (low, high)"
            raise InputError(f"bounds must be {wanted}, not {bounds!r}")
        chosen._check_location()
        return chosen if type(chosen.degree) is int else replace(chosen, degree=int(chosen.degree))

    def _check_location(self) -> None:
        given = self.location
        for each in given if isinstance(given, tuple | list) and len(given) == 2 else [given]:
            require_choice(each, "location, or each of a pair,", ("cells", "points"))
        if not self.on_points:
            return
        from_points = self.locations[0] == "points"
        for wish, given_too in {
            f"method={self.method!r}": not (self.limiter.local or self.limiter.linear),
            "geometry='swept'": self.geometry == "swept",
            "sharpen": self.sharpen,
            "independent": self.independent and self.locations[1] == "points",
            "boundary": from_points and self.boundary is not None,
            "bounds='smooth'": from_points and self.bounds_kind.degree > 0,
        }.items():
            if given_too:
                raise InputError(f"{wish} is for fields on cells, not for location={given!r}")

    def at(self, location: tuple[str, str]) -> "Options":
        """Return the options for fields at a `location`, without those that only cells can have."""
        if "points" not in location or tuple(self.locations) == location:
            return replace(self, location=location)
        named = isinstance(self.bounds, str)
        usable = self.bounds_kind.degree == 0 if named else not any(map(np.ndim, self.bounds))  # type: ignore[arg-type]
        return replace(
            self,
            location=location,
            method=self.method if self.limiter.linear else DEFAULT_METHOD,
            bounds=self.bounds if usable else "local",
            **{name: getattr(Options, name) for name in _FOR_CELLS},
        )

    def require_cells(self, work: str) -> None:
        """Refuse a location on points for `work` that knows only cells."""
        if self.on_points:
            raise InputError(f"{work} takes fields on cells, not location={self.location!r}")

    @property
    def locations(self) -> Sequence[str]:
        """Where the field lives on the source, and where on the target."""
        return (self.location,) * 2 if isinstance(self.location, str) else self.location

    @property
    def on_points(self) -> bool:
        return "points" in self.locations

    @property
    def limiter(self) -> Limiter:
        return LIMITERS[self.method]

    @property
    def piece_degree(self) -> int:
        """The degree of the moments that pieces need."""
        return 2 if self.sharpen or self.on_points else self.degree

    @property
    def bounds_kind(self) -> BoundsKind:
        return BOUNDS[self.bounds] if isinstance(self.bounds, str) else OWN_BOUNDS
