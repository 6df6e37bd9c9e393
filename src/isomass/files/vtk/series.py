"""Writing a series of frames on one mesh, as a .pvd file that ParaView plays."""

from collections.abc import Iterable, Mapping
from html import escape

from numpy.typing import ArrayLike

from isomass.errors import InputError
from isomass.files.data import MeshData, layout_for
from isomass.files.outgoing import checked_fields, checked_units, ordered_cells, ordered_fields
from isomass.files.output import PathLike, check_output, whole_file
from isomass.files.vtk.writer import VtuWriter, write_xml
from isomass.mesh import Mesh, geometry_of
from isomass.support.checks import real_number

_Fields = Mapping[str, ArrayLike]


def write_series(
    path: PathLike,
    mesh: Mesh,
    frames: Iterable[tuple[float, _Fields] | tuple[float, _Fields, _Fields]],
    *,
    units: Mapping[str, str] | None = None,
    like: MeshData | None = None,
) -> None:
    """Write `NAME.pvd`, and each frame `(time, {name: array})` as `NAME_frames/00000.vtu` onwards.

    A frame may have point fields as a third member.
    Frames are written as they come, and nothing appears until the last is whole. `units` and
    `like` are as for `write`. Raises InputError for a bad path or frame, or for no frames.
    """
    path = check_output(path, (".pvd",))
    geometry_of(mesh)
    layout, units = layout_for(mesh, like), checked_units(units)
    writer = VtuWriter(layout.in_space(mesh.points), ordered_cells(mesh, layout), mesh.dim)
    folder = f"{path.stem}_frames"
    with whole_file(path) as draft:
        (draft.parent / folder).mkdir()
        entries = []
        for number, (time, fields, *rest) in enumerate(frames):
            name = f"{folder}/{number:05}.vtu"
            moment = real_number(time, "a frame's time")
            ordered = ordered_fields(mesh, layout, checked_fields(fields, mesh.shape))
            on_points = checked_fields(rest[0], (len(mesh.points),), "point") if rest else {}
            writer.write(draft.parent / name, ordered, on_points, units)
            entries.append(f'<DataSet timestep="{moment!r}" file="{escape(name)}"/>')
        if not entries:
            raise InputError(f"cannot write {path}: there are no frames")
        write_xml(draft, "Collection", entries)
