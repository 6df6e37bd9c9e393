"""Gmsh's views: from their sections in a file to fields at one time."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from isomass.files.contents import unique
from isomass.files.data import Fields
from isomass.files.limits import require_padding
from isomass.files.request import Request

_Moment = tuple[float, int]  # A time, and how many earlier steps of the view have it too.


@dataclass
class Section:
    """Values on some elements or nodes, at one step. `kind` is ElementData or NodeData."""

    kind: str
    name: str
    time: float
    step: int
    tags: np.ndarray
    values: np.ndarray


@dataclass
class _View:
    """The sections of one view, by step."""

    first: Section
    steps: dict[int, list[Section]] = field(default_factory=dict)

    def moments(self) -> dict[_Moment, list[Section]]:
        """Return the sections by their time, in the order of the steps."""
        seen: Counter[float] = Counter()
        moments = {}
        for step in sorted(self.steps):
            time = self.steps[step][0].time
            moments[time, seen[time]] = self.steps[step]
            seen[time] += 1
        return moments


def fields_of(
    sections: list[Section], tags: dict[str, np.ndarray], request: Request
) -> dict[str, Fields]:
    """Return the fields at the chosen time, over the `tags` of each kind of section."""
    views = _views(sections)
    widths = [(math.prod(v.first.values.shape[:-1]), len(tags[v.first.kind])) for v in views]
    require_padding(sum(map(math.prod, widths)), sum(each.values.size for each in sections))
    series = [list(view.moments()) for view in views if len(view.steps) > 1]
    moment = None
    if not series and any(view.first.time for view in views):
        # Views of one step each: the file has a time if those that give one agree.
        times = {view.first.time for view in views} - {0}
        series = [[(times.pop(), 0)]] if len(times) == 1 else []
        for view in views if not series else ():
            request.note(f"{view.first.name!r} has only one step, at time {view.first.time:g}")
    if series:
        alike = all(each == series[0] for each in series)
        moments = series[0] if alike else sorted({m for each in series for m in each})
        moment = moments[request.choose_step([time for time, _ in moments])]
    fields: dict[str, Fields] = {kind: {} for kind in tags}
    taken: dict[str, set[str]] = {kind: set() for kind in tags}
    for view in views:
        kind = view.first.kind
        name = unique(view.first.name, taken[kind])
        taken[kind].add(name)
        if name != view.first.name:
            request.note(f"a further view named {view.first.name!r} is the field {name!r}")
        chosen = view.steps[view.first.step]
        if moment is not None and len(view.steps) > 1:
            chosen = view.moments().get(moment, [])
            if not chosen:
                request.leave_out(name, f"it has no step at time {moment[0]:g}")
                continue
        elif moment is not None and view.first.time not in (0, moment[0]):
            request.note(f"{name!r} has only one step, at time {view.first.time:g}")
        fields[kind][name] = _gathered(chosen, tags[kind], name, request)
    return fields


def _views(sections: list[Section]) -> list[_View]:
    """Group the sections. One that would overwrite values of its name starts another view."""
    views: dict[tuple[object, ...], _View] = {}
    numbers: Counter[tuple[object, ...]] = Counter()  # Of the view that each step has come to.
    covered: dict[tuple[object, ...], set[int]] = {}  # Made only for a step with several sections.
    for section in sections:
        family = section.kind, section.name, section.values.shape[:-1]
        step = (*family, section.step)
        view = views.setdefault((*family, numbers[step]), _View(section))
        if earlier := view.steps.get(section.step):
            if step not in covered:
                covered[step] = set(earlier[0].tags.tolist())
            if covered[step].isdisjoint(tags := section.tags.tolist()):
                covered[step].update(tags)
            else:
                del covered[step]
                numbers[step] += 1
                view = views.setdefault((*family, numbers[step]), _View(section))
        view.steps.setdefault(section.step, []).append(section)
    return list(views.values())


def _gathered(sections: list[Section], tags: np.ndarray, name: str, request: Request) -> np.ndarray:
    """Return the values at `tags`, with NaN where there are none."""
    given = np.concatenate([section.tags for section in sections])
    values = np.concatenate([section.values for section in sections], axis=-1)
    if not np.isin(given, tags).all():
        request.note(f"left out the values of {name!r} on a part of the mesh that was not saved")
    result = np.full((*values.shape[:-1], len(tags)), np.nan)
    known, order = np.isin(tags, given), np.argsort(given, kind="stable")
    result[..., known] = values[..., order[np.searchsorted(given[order], tags[known])]]
    return result
