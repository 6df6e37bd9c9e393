"""Reading a VTK file of any kind, and the files that it names.

VTK's own readers are not used: on a cut-off file they return partial data, or end the process.
"""

import os
import re
from pathlib import Path

import numpy as np

from isomass.errors import InputError
from isomass.files.contents import Contents
from isomass.files.limits import DEEPEST_INDEX, MOST_BARE_POINTS, MOST_PIECES
from isomass.files.reading import first_bytes
from isomass.files.request import Request
from isomass.files.vtk.contents import contents_of
from isomass.files.vtk.dataset import REAL_NODES, TIMES, Dataset
from isomass.files.vtk.grids import place_image, require_room, stitched
from isomass.files.vtk.indexes import BLOCKS, PIECES, members_of, series_members
from isomass.files.vtk.legacy import read_legacy
from isomass.files.vtk.xml import STRUCTURED, UNSTRUCTURED, read_pieces
from isomass.files.vtk.xml_arrays import Document

_LEADS_TO_PIECES = f"type *= *.({'|'.join(PIECES)}|Collection)|file-series-version".encode()


def read_contents(path: Path, request: Request) -> Contents:
    """Read the contents of a VTK file, and of all those that it names."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # Coordinates are checked later.
            datasets = _Walk(request).datasets(path, 0, request.comm.size > 1, True)
            return contents_of(datasets, request)
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        raise InputError(f"it is damaged: its arrays do not fit together ({error})") from None


class _Walk:
    """Visits each file once, and keeps count of what the limits bound."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._is_index: dict[str, bool] = {}
        self._named = self._images = self._bare_points = 0

    def datasets(self, path: Path, depth: int, shared: bool, choose: bool) -> list[Dataset]:
        """Read a file and those that it names.

        `shared` says that other ranks open it too, and `choose` that no block holds it.
        """
        request, real = self._request, os.path.realpath(path)
        if self._is_index.get(real):
            raise InputError("the files name each other in a circle, or name one index twice")
        if real in self._is_index:
            request.note(f"{path.name} is named more than once, and was read once")
            return []
        if depth > DEEPEST_INDEX:
            raise InputError(f"its indexes are nested more than {DEEPEST_INDEX} deep")
        try:
            kind, datasets, members = self._parse(path, shared, choose)
            for dataset in datasets:
                self._complete(dataset)
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"it is cut off or damaged: {error} is missing or unknown") from None
        except (ValueError, LookupError, OverflowError) as error:
            raise InputError(f"it is cut off or damaged ({error})") from None
        self._is_index[real] = bool(members)
        self._named += len(members)
        _require_few(self._named)
        shared = shared and kind not in PIECES
        if shared and len(members) > 1:
            request.refuse_whole()
        for name in members if kind in BLOCKS else dict.fromkeys(members):
            request.files.append(member := path.parent / name.replace("\\", "/"))
            try:
                datasets += self.datasets(member, depth + 1, shared, choose and kind not in BLOCKS)
            except (InputError, OSError) as error:
                raise InputError(f"in {name}: {error}" if depth < 2 else str(error)) from None
        if len(set(members)) < len(members):
            request.note(f"{path.name} names a file more than once, which was read once")
        return stitched(datasets) if kind.endswith(STRUCTURED) else datasets

    def _parse(
        self, path: Path, shared: bool, choose: bool
    ) -> tuple[str, list[Dataset], list[str]]:
        """Return a file's type if it is XML, its datasets, and the names of its wanted members."""
        request, head = self._request, first_bytes(path)
        if shared and not re.search(_LEADS_TO_PIECES, head):
            request.refuse_whole()
        if head.startswith(b"\x89HDF"):
            from isomass.files.vtk.hdf import read_hdf

            return "", read_hdf(path, request, choose), []
        data, first = path.read_bytes(), head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1]
        if first == b"#":
            return "", [read_legacy(data, request)], []
        if first == b"{":
            return "", [], series_members(data, request)
        if len(data) > 8 * MOST_PIECES:
            text = data.partition(b"<AppendedData")[0]
            _require_few(text.count(b"<Piece") + text.count(b"<DataSet"))
        document = Document(data)
        kind = document.root.get("type", "")
        if kind in STRUCTURED + UNSTRUCTURED:
            return kind, read_pieces(document, kind, request), []
        return kind, [], members_of(document.root, kind, request, choose)

    def _complete(self, dataset: Dataset) -> None:
        """Place an image, now that its fields fit it, and take in the ghosts and the time."""
        request = self._request
        if dataset.image is not None:
            require_room(dataset)
            if not dataset.fields and not dataset.point_fields:
                self._count_bare(dataset)
            place_image(dataset)
        loose = set(dataset.loose)
        dataset.unify_ghosts()
        for name in loose - set(dataset.loose):
            request.account_for(name)
        for name, values in dataset.loose.items():
            request.expect(name)
            if name in TIMES and values is not None and values.size and request.comm.size == 1:
                time = float(values.flat[0])
                if request.step is None and np.isfinite(time):
                    request.choose_step([time])
                if request.step is not None and np.isclose(request.times[request.step], time):
                    request.account_for(name)
                    continue
            request.leave_out(name, "it lies on neither cells nor points")

    def _count_bare(self, image: Dataset) -> None:
        """Bound the images whose size no array confirms. A lone, upright one needs just axes."""
        self._images += 1
        self._bare_points += image.counts()[1]
        lone = self._images == 1 and self._named < 2 and not image.is_turned
        lone &= REAL_NODES not in image.loose
        if (sum(image.sizes) if lone else self._bare_points) > MOST_BARE_POINTS:
            raise InputError(
                f"its images declare over {MOST_BARE_POINTS:,} points, and hold no array that "
                "confirms it: if the size is right, save them with a field"
            )


def _require_few(count: int) -> None:
    if count > MOST_PIECES:
        raise InputError(f"it names more than {MOST_PIECES:,} pieces")
