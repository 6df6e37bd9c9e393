"""Reading VTK files: the indexes of series, blocks and pieces, and the files that they name.

VTK's own readers are not used: on a cut-off file they return partial data, or end the process.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from isomass.errors import InputError
from isomass.files.contents import Contents
from isomass.files.reading import first_bytes
from isomass.files.request import Request
from isomass.files.vtk.contents import contents_of
from isomass.files.vtk.dataset import Dataset
from isomass.files.vtk.grids import stitched
from isomass.files.vtk.legacy import read_legacy
from isomass.files.vtk.xml import STRUCTURED, UNSTRUCTURED, read_pieces
from isomass.files.vtk.xml_arrays import Document

_BLOCKS = ("vtkMultiBlockDataSet", "vtkPartitionedDataSet", "vtkPartitionedDataSetCollection")
_DEEPEST = 8
_PIECES = ("PUnstructuredGrid", "PPolyData")
_LEADS_TO_PIECES = f"type *= *.({'|'.join(_PIECES)}|Collection)".encode()


def read_contents(path: Path, request: Request) -> Contents:
    """Read the contents of a VTK file, and of all those that it names."""
    return contents_of(_datasets(path, request, 0, request.comm.size > 1), request)


def _datasets(path: Path, request: Request, depth: int, shared: bool) -> list[Dataset]:
    """Read a file and those that it names. `shared` says that other ranks open it too."""
    if depth > _DEEPEST:
        raise InputError("the files name each other in a circle")
    try:
        head = first_bytes(path)
        if shared and not re.search(_LEADS_TO_PIECES, head):
            request.refuse_whole()
        if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"#"):
            return [read_legacy(path.read_bytes(), request)]
        document = Document(path.read_bytes())
        kind = document.root.get("type", "")
        if kind in STRUCTURED + UNSTRUCTURED:
            datasets, members = read_pieces(document, kind, request), []
        else:
            datasets, members = [], _members(document.root, kind, request)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it is cut off or damaged: {error} is missing or unknown") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"it is cut off or damaged ({error})") from None
    shared = shared and kind not in _PIECES
    if shared and len(members) > 1:
        request.refuse_whole()
    for name in members:
        request.files.append(path.parent / name.replace("\\", "/"))
        try:
            datasets += _datasets(request.files[-1], request, depth + 1, shared)
        except (InputError, OSError) as error:
            raise InputError(f"in {name}: {error}" if depth < 2 else str(error)) from None
    return stitched(datasets) if kind.endswith(STRUCTURED) else datasets


def _members(root: Element, kind: str, request: Request) -> list[str]:
    """Return the wanted files among those that an index names."""
    if kind[1:] in STRUCTURED + UNSTRUCTURED:
        names = [piece.attrib["Source"] for piece in root.iter("Piece") if piece.get("Source")]
        if kind[1:] in STRUCTURED:
            return names
        return [names[k] for k in request.choose_pieces(len(names))]
    if kind == "Collection":
        entries = [(float(e.get("timestep") or 0), e.attrib["file"]) for e in root.iter("DataSet")]
        times = sorted({time for time, _ in entries})
        chosen = times[request.choose_step(times)] if times else None
        return [name for time, name in entries if time == chosen]
    if kind in _BLOCKS:
        blocks = list(_blocks(root, ""))
        return [blocks[k][1] for k in request.choose_blocks([name for name, _ in blocks])]
    raise InputError(f"VTK files of type {kind!r} are not read: save it as a .vtu file")


def _blocks(element: Element, prefix: str) -> Iterator[tuple[str, str]]:
    """Yield the name and file of each leaf. The pieces of one block share its name."""
    pieces = element.tag in ("Piece", "Partitions")
    for number, child in enumerate(element):
        own = "" if pieces or child.tag in _BLOCKS else child.get("name") or str(number)
        name = "/".join(filter(None, (prefix, own)))
        if child.get("file"):
            yield name, child.attrib["file"]
        yield from _blocks(child, name)
