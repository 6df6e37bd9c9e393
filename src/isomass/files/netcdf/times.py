"""Which dimension of a dataset is time, and the times of its steps."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isomass.files.netcdf.values import coordinates_of
from isomass.files.netcdf.view import Variable, View
from isomass.files.request import Request

_NAME = re.compile(r"t|n?times?|time_\w+|\w+_time|time\d+", re.IGNORECASE)
_PLAIN_NAME = re.compile(r"t|n?times?|time_counter", re.IGNORECASE)
_DURATION = re.compile(
    r"|1|[mun]?s|h|d|a|((milli|micro|nano)?sec(ond)?|min(ute)?|hour|hr|day|week|month|year|yr)s?"
    r"|[kmg](a|yr)|.* (since|as) .*|.*(time|step|dimension).*|-|none|unknown"
)
_STEP_BYTES = 64  # What a step's time takes, once it is in a tuple.


class TimeAxis(NamedTuple):
    """A dimension of time, or "" for a single instant, and the variable with its times, if any."""

    dim: str
    times: Variable | None


def time_axes(
    view: View, fields: Sequence[Variable], besides: Sequence[str] = ()
) -> list[TimeAxis]:
    """Return the fields' axes of time, `besides` some dimensions, with the true one first."""
    users = Counter(dim for each in fields for dim in each.dims if dim not in besides)
    listed = set(view.named_by(fields, "coordinates"))
    best: dict[str, tuple[int, Variable | None]] = {}
    for dim in filter(_PLAIN_NAME.fullmatch, users):
        own = view.variables.get(dim)
        if not (own and own.is_coordinate and own.is_numeric):
            best[dim] = 1, None
    for variable in view.variables.values():
        dim = variable.dims[0] if variable.ndim == 1 else ""
        if variable.is_numeric and (dim in users or (variable.ndim == 0 and variable in listed)):
            rank = _evidence(variable)
            # A date beside each member of an ensemble does not make the members steps.
            own = view.variables.get(dim)
            if own and own is not variable and own.text("standard_name") and not _evidence(own):
                continue
            if rank < 4 and not (variable.is_coordinate or _PLAIN_NAME.fullmatch(dim)):
                rank *= bool(_PLAIN_NAME.fullmatch(variable.name) and variable.name != "T")
            if rank and 2 * rank + variable.is_coordinate > best.get(dim, (0,))[0]:
                best[dim] = 2 * rank + variable.is_coordinate, variable
    dims = sorted(best, key=lambda dim: (bool(dim), best[dim][0], users[dim]), reverse=True)
    return [TimeAxis(dim, best[dim][1]) for dim in dims]


def _evidence(variable: Variable) -> int:
    """Return how surely a variable holds the times at which the fields are valid, from 0 to 6."""
    standard, unit = variable.text("standard_name"), variable.unit.lower()
    if standard == "time":
        return 6
    if "T" in (variable.text("axis").upper(), variable.text("cartesian_axis").upper()):
        return 5
    named = bool(_PLAIN_NAME.fullmatch(variable.name))
    if " since " in unit:
        issued = "reference" in standard or re.search("ref|init", variable.name.lower())
        return 2 if issued else 4 if named or _NAME.fullmatch(variable.name) else 3
    other = variable.name.lower() == "t" and (standard or not _DURATION.fullmatch(unit))
    if named and not other:
        return 3
    return int(bool(unit and _NAME.fullmatch(variable.name) and _DURATION.fullmatch(unit)))


def choose_step(view: View, axis: TimeAxis, request: Request) -> int:
    """Offer the steps to the request, but for any at the end that were never given a time."""
    count = view.sizes.get(axis.dim, 1)
    view.require_room(f"the times along {axis.dim!r}", count, _STEP_BYTES * count)
    times = np.arange(count) if axis.times is None else coordinates_of(axis.times).ravel()
    known = np.flatnonzero(np.isfinite(times))
    if not len(known):
        request.note("its steps have no times, and are counted instead")
        times = np.arange(count)
    elif (unfinished := len(times) - 1 - known[-1]) > 0:
        request.note(f"left out {unfinished:,} steps at the end, whose time was never written")
        times = times[:-unfinished]
    return request.choose_step(times)
