"""The files of a parallel Exodus run, named NAME.COUNT.RANK, as one mesh."""

import re
from contextlib import nullcontext
from pathlib import Path

from isomass.errors import InputError
from isomass.files.contents import Contents
from isomass.files.netcdf.exodus import is_exodus, read_blocks, read_step, time_of
from isomass.files.netcdf.opening import open_view
from isomass.files.netcdf.view import View
from isomass.files.reading import first_bytes
from isomass.files.request import Request

_NAME = re.compile(r"(.+)\.(\d{1,9})\.(\d{1,9})")


def read_run(path: Path, view: View, request: Request) -> Contents:
    """Read the file at `path`, which `view` shows, with any other parts of its run."""
    step = read_step(view, request)
    paths = _siblings(path, view, request)
    if not paths:
        return Contents(read_blocks(view, step, request))
    request.files += paths
    chosen = [paths[k] for k in request.choose_pieces(len(paths))]
    request.note(f"joined {len(chosen):,} of the {len(paths):,} parts of a parallel run")
    blocks = []
    for each in chosen:
        try:
            first_bytes(each)
            with nullcontext(view) if each == path else open_view(each) as part:
                if not is_exodus(part) or _run_of(part) != _run_of(view):
                    raise InputError("it belongs to another run")
                if step is not None and time_of(part, step) != time_of(view, step):
                    raise InputError(f"its step {step} is missing, or is at another time")
                blocks += read_blocks(part, step, request)
        except InputError as error:
            raise InputError(f"in the part {each.name}, {error}") from None
    return Contents(blocks)


def _run_of(view: View) -> list[int | None]:
    keys = ("num_dim", "num_processors", "num_elems_global", "num_nodes_global")
    return [view.sizes.get(key) for key in keys]


def _siblings(path: Path, view: View, request: Request) -> list[Path]:
    """Return all the files of the run in order, or none. A part that stays alone gets a note."""
    name = _NAME.fullmatch(path.name)
    count = view.sizes.get("num_processors", 0)
    whole = view.sizes.get("num_elems_global", 0) == view.sizes.get("num_elem", -1)
    if count < 2 or view.sizes.get("num_procs_file", 1) > 1 or (whole and not name):
        if not count and name and int(name[3]) < int(name[2]) > 1:
            request.note(f"by its name it is one of {name[2]} parts of a run: it is read alone")
        return []
    cause = "its name is not of the form NAME.COUNT.RANK"
    if name and int(name[3]) < int(name[2]) == count:
        paths: list[Path] = []
        for rank in range(count):
            widths = (len(name[3]), len(name[2]), 1)  # Ranks may be padded with zeros.
            tried = [path.with_name(f"{name[1]}.{name[2]}.{rank:0{width}}") for width in widths]
            paths += [each for each in tried if each.exists()][:1]
            if len(paths) <= rank:
                cause = f"{tried[0].name} is not beside it"
                break
        else:
            return paths
    request.note(f"it is one of {count:,} parts of a parallel run, and is read alone: {cause}")
    return []
