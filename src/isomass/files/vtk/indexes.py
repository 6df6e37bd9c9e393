"""The files that an index names: the steps of a series, blocks and pieces."""

import json
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from isomass.errors import InputError
from isomass.files.limits import DEEPEST_BLOCK, LONGEST_NAME
from isomass.files.request import Request

BLOCKS = ("vtkMultiBlockDataSet", "vtkPartitionedDataSet", "vtkPartitionedDataSetCollection")
PIECES = ("PUnstructuredGrid", "PPolyData")
GRID_PIECES = ("PImageData", "PRectilinearGrid", "PStructuredGrid")


def members_of(root: Element, kind: str, request: Request, choose: bool) -> list[str]:
    """Return the wanted files of an XML index. `choose` offers its blocks to the user."""
    for section in ("PCellData", "PPointData", "FieldData", "PFieldData"):
        for element in root.iterfind(f".//{section}/*"):
            request.expect(element.get("Name") or "unnamed")
    if kind in PIECES + GRID_PIECES:
        names = [piece.attrib["Source"] for piece in root.iter("Piece") if piece.get("Source")]
        return [names[k] for k in request.choose_pieces(len(names))] if kind in PIECES else names
    if kind == "Collection":
        entries = [(float(e.get("timestep") or 0), e.attrib["file"]) for e in root.iter("DataSet")]
        return _at_chosen_time(entries, request)
    if kind in BLOCKS:
        blocks = list(_blocks(root, "", 0))
        chosen = request.choose_blocks([n for n, _ in blocks]) if choose else range(len(blocks))
        return [blocks[k][1] for k in chosen]
    raise InputError(f"VTK files of type {kind[:40]!r} are not read: save it as a .vtu file")


def series_members(data: bytes, request: Request) -> list[str]:
    """Return the wanted file of ParaView's .series file, which is JSON."""
    try:
        entries = [(float(each["time"]), str(each["name"])) for each in json.loads(data)["files"]]
    except (TypeError, RecursionError):
        raise InputError("it is damaged: it does not list files with names and times") from None
    return _at_chosen_time(entries, request)


def step_among(times: Sequence[float], request: Request) -> int:
    """Return the step to read of one file or block. The first to have steps makes the choice."""
    if len(times) and request.step is None:
        return request.choose_step(times)
    if len(times) < 2 or request.step is None:
        return 0
    if tuple(times) == request.times:
        return request.step
    if (time := request.times[request.step]) not in times:
        raise InputError(f"one of its parts has time steps of its own, and none at time {time:g}")
    return times.index(time)


def block_name(prefix: str, own: str, depth: int) -> str:
    """Return the name of a block within another, unless that goes past the limits."""
    if depth > DEEPEST_BLOCK:
        raise InputError(f"its blocks are nested more than {DEEPEST_BLOCK} deep")
    if len(prefix) + len(own) > LONGEST_NAME:
        raise InputError(f"the name of a block has more than {LONGEST_NAME:,} letters")
    return "/".join(filter(None, (prefix, own)))


def _at_chosen_time(entries: list[tuple[float, str]], request: Request) -> list[str]:
    times = sorted({time for time, _ in entries})
    if not all(abs(time) < float("inf") for time in times):
        raise InputError("it is damaged: the time of a step is not finite")
    chosen = times[step_among(times, request)] if times else None
    return [name for time, name in entries if time == chosen]


def _blocks(element: Element, prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    """Yield the name and file of each leaf. The pieces of one block share its name."""
    pieces = element.tag in ("Piece", "Partitions")
    for number, child in enumerate(element):
        own = "" if pieces or child.tag in BLOCKS else child.get("name") or str(number)
        name = block_name(prefix, own, depth)
        if child.get("file"):
            yield name, child.attrib["file"]
        yield from _blocks(child, name, depth + 1)
